"""The Modbus driver. It looks at a register before it writes, to spare the device's flash."""

from math import isfinite
from time import monotonic

from gridflock.devices import Device
from gridflock.drivers.base import Driver, DriverError, Reading, Setpoint
from gridflock.drivers.modbus import codec
from gridflock.drivers.modbus.link import Link, Refused
from gridflock.drivers.modbus.table import ModbusTable, ModbusTarget, ReadRegister, WrittenRegister
from gridflock.drivers.points import SWITCH, Pacer, as_reading, terms


class ModbusDriver(Driver):
    def __init__(self, table: ModbusTable, device: Device) -> None:
        self._table, self._device, self._link = table, device, Link(table)
        self._pacers = {quantity: Pacer(target) for quantity, target in table.write.items()}
        self._written: dict[WrittenRegister, list[int]] = {}  # where it cannot be read back
        self._gaps: list[str] = []

    async def read(self) -> Reading:
        values, self._gaps = {}, []
        try:
            async with self._link.turn():
                for quantity, given in self._table.read.items():
                    parts = [await self._measure(quantity, point) for point in terms(given)]
                    if None not in parts:
                        values[quantity] = sum(part or 0.0 for part in parts)
        except DriverError:
            self._written.clear()  # the device may be restarting
            raise
        if not values:
            raise DriverError(self._gaps[0])
        return as_reading(values, self._device)

    def gaps(self) -> list[str]:
        return self._gaps

    async def write(self, setpoint: Setpoint) -> None:
        async with self._link.turn():
            for quantity, target in self._table.write.items():
                wanted = target.wanted(quantity, setpoint, self._device)
                if wanted is not None:
                    await self._set(quantity, target, wanted)
            # Last, so that the device does not wake to a set-point from long ago.
            for enable in self._table.enable:
                if not await self._holds(enable, words := enable.encode(enable.value)):
                    await self._put(enable, words)

    async def close(self) -> None:
        self._link.close()

    async def _measure(self, quantity: str, point: ReadRegister) -> float | None:
        try:
            words = await self._link.read(point.address, point.width, point.table)
        except Refused as refusal:
            self._gaps.append(f"{quantity}: {refusal}")
            return None
        raw = codec.decode(words, point.type, point.word_order)
        if raw == point.missing or not isfinite(raw):
            self._gaps.append(f"{quantity}: {point.table} {point.address} holds no value ({raw:g})")
            return None
        return raw * point.factor(quantity, self._device)

    async def _set(self, quantity: str, target: ModbusTarget, wanted: float) -> None:
        pacer, now = self._pacers[quantity], monotonic()
        value = pacer.choose(wanted, now)
        if quantity == SWITCH:
            words = target.encode(target.on if value else target.off)
        else:
            words = target.encode(value / target.factor(quantity, self._device))
        if not pacer.needs_refresh(now):
            if await self._holds(target, words):
                pacer.value = value
                return
            if pacer.too_soon(now):
                raise DriverError(
                    f"{self._link.name}: {target.table} {target.address} does not hold {words}; "
                    "waiting for min_interval to write it again"
                )
        pacer.sent(value, now)
        await self._put(target, words)

    async def _holds(self, register: WrittenRegister, words: list[int]) -> bool:
        if not register.read_back:
            return self._written.get(register) == words
        return await self._link.read(register.address, len(words), register.table) == words

    async def _put(self, register: WrittenRegister, words: list[int]) -> None:
        self._written.pop(register, None)
        single = len(words) == 1 and register.function != 16
        await self._link.write(register.address, words, register.table, single)
        if register.read_back:
            await self._link.verify(register.address, words, register.table)
        else:
            self._written[register] = words
