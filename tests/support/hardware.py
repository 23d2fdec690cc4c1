"""Stand-ins for real devices: pymodbus servers, and SunSpec maps from the published models."""

import asyncio
import json
import struct
import threading
from functools import partial
from importlib.resources import files
from pathlib import Path

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gridflock.broker.embedded import free_port
from gridflock.drivers import Setpoint
from gridflock.drivers.registry import open_driver
from gridflock.site import load_site

BATTERY = (
    'kind = "battery"\ncapacity_kwh = 40\nmax_charge_kw = 10\nmax_discharge_kw = 10\nsoc = 0.5'
)
SOLAR = 'kind = "solar"\nmax_kw = 10\navailable_kw = 6'
LOAD = 'kind = "load"\ndemand_kw = 4'
GRID = 'kind = "grid"\nmax_import_kw = 50\nmax_export_kw = 50\nimport_price = 0.3'


def table(name, device, driver):
    return f"[devices.{name}]\n{device}\n[devices.{name}.driver]\n{driver}\n"


def driver_for(folder, device, driver, connection=None):
    """The driver of a site's only device, opened as an agent opens it."""
    path = Path(folder) / "site.toml"
    path.write_text('name = "s"\n' + table("it", device, driver))
    return open_driver(load_site(path).agent("it"), path, connection)


def setpoint(power_kw, **more):
    return Setpoint(1, "agreed", power_kw, **more)


class Registers:
    """One unit's memory. `refuse` answers writes with an exception; `ignore` only acknowledges."""

    def __init__(self, start=0, count=64):
        self.start, self.words = start, [0] * count
        self.writes = []  # function, address, words
        self.refuse = self.ignore = False
        self.before_read = lambda: None

    def put(self, address, layout, *values):
        data = struct.pack(">" + layout, *values)
        at = address - self.start
        self.words[at : at + len(data) // 2] = struct.unpack(f">{len(data) // 2}H", data)

    def get(self, address, layout):
        at, count = address - self.start, struct.calcsize(">" + layout) // 2
        return struct.unpack(">" + layout, struct.pack(f">{count}H", *self.words[at:][:count]))[0]

    async def serve(self, function, _start, address, _count, served, values):
        if values is None:
            self.before_read()
            served[: len(self.words)] = self.words
        elif self.refuse:
            return ExcCodes.ILLEGAL_VALUE
        else:
            self.writes.append((function, address, list(values)))
            if function == 5:
                self.words[address // 16] = int(values[0]) << address % 16
            elif not self.ignore:
                self.words[address - self.start : address - self.start + len(values)] = values
        return None


class Server:
    """A pymodbus server on a thread, for units 1, 2..., on loopback or on a serial port."""

    def __init__(self, *units, serial=None, framer=FramerType.SOCKET):
        self.port, self._units = free_port(), units
        self.where = f'host = "127.0.0.1"\nport = {self.port}\ntimeout = "5s"'
        self._new = partial(ModbusTcpServer, address=("127.0.0.1", self.port), framer=framer)
        if serial:
            self._new = partial(ModbusSerialServer, port=serial, baudrate=9600)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def start(self):
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()

    def stop(self):
        """Drop every connection, and refuse new ones."""
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result()

    async def _start(self):
        devices = [
            SimDevice(
                number,
                SimData(unit.start, values=list(unit.words), datatype=DataType.REGISTERS),
                use_bit_addressing=True,
                action=unit.serve,
            )
            for number, unit in enumerate(self._units, 1)
        ]
        self._server = self._new(devices)
        await self._server.serve_forever(background=True)


def published(model):
    """A model's points, by name, as the SunSpec Alliance defines them, each with its offset."""
    text = (files("sunspec2") / "models" / "json" / f"model_{model}.json").read_text("utf-8")
    group, points, offset = json.loads(text)["group"], {}, 0
    for prefix, each in [("", group), *((g["name"] + ".", g) for g in group.get("groups", []))]:
        for point in each["points"]:
            points[prefix + point["name"]] = point | {"offset": offset}
            offset += point["size"]
    return points


class SunSpecMap(Registers):
    """`map[103, "W"]` is a raw value. Every point that is not given is "not implemented"."""

    def __init__(self, models, base=40000):
        super().__init__(base, 2)
        self.put(base, "4s", b"SunS")
        self.places = {}
        for model, given in ({1: {}} | models).items():
            points, address = published(model), base + len(self.words)
            for name, point in points.items():
                self.places[model, name] = base + len(self.words), point["type"]
                self.words += _not_implemented(point["type"], point["size"])
            length = base + len(self.words) - address - 2
            for name, value in (given | {"ID": model, "L": length}).items():
                self[model, name] = value
        self.words += [0xFFFF, 0]

    def __getitem__(self, key):
        address, kind = self.places[key]
        return self.get(address, _LAYOUTS.get(kind, "H"))

    def __setitem__(self, key, value):
        address, kind = self.places[key]
        self.put(address, _LAYOUTS.get(kind, "H"), value)

    def written(self):
        """The name of the first point of each write, in order."""
        names = {address: name for (_, name), (address, _) in self.places.items()}
        return [names[address] for _, address, _ in self.writes]


_LAYOUTS = {"int16": "h", "sunssf": "h", "int32": "i", "uint32": "I", "float32": "f"}


def _not_implemented(kind, size):
    if kind in ("string", "acc16", "acc32", "acc64"):
        return [0] * size
    if kind in ("int16", "int32", "int64", "sunssf", "pad", "float32"):
        return [0x7FC0 if kind == "float32" else 0x8000] + [0] * (size - 1)
    return [0xFFFF] * size


def pv_inverter(**more):
    """10 kW, giving 6 kW, with the controls of model 123."""
    limit = {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
    measured = {"W": 600, "W_SF": 1, "St": 4}
    return SunSpecMap({103: measured, 121: {"WMax": 1000, "WMax_SF": 1}, 123: limit}, **more)
