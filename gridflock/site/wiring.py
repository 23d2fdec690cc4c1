"""Checks that the devices and the lines of a site make one network."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gridflock.devices import Device
from gridflock.devices.connection import REACTIVE_KEYS
from gridflock.errors import suggest
from gridflock.network.feeder import Feeder
from gridflock.network.table import NetworkTable
from gridflock.site import graph
from gridflock.site.validation import key_error


def wire(
    path: Path, table: NetworkTable, devices: Mapping[str, Device], former: str | None
) -> Feeder:
    buses = table.buses
    for name, device in devices.items():
        _check_device(path, name, device, buses)
    feeder = Feeder(table, _slack_bus(path, table, devices[former].bus if former else None))
    joined = graph.from_links(buses, [(line.start, line.end) for line in table.lines])
    cut_off = [bus for part in graph.parts(joined) if feeder.slack_bus not in part for bus in part]
    if cut_off:
        named = ", ".join(map(repr, cut_off[:6])) + (", ..." if cut_off[6:] else "")
        raise key_error(
            path,
            ("network", "lines"),
            f"no line leads to bus {named} from the grid-former at bus "
            f"{feeder.slack_bus!r}; add the missing line, or correct a bus's name",
        )
    try:
        _ = feeder.impedance
    except np.linalg.LinAlgError:
        line = min(table.lines, key=lambda line: line.x_ohm)
        message = f"{line.name} cancels the lines beside it, and no current can flow; check x_ohm"
        raise key_error(path, ("network", "lines"), message) from None
    return feeder


def _slack_bus(path: Path, table: NetworkTable, formers_bus: str | None) -> str:
    bus, key = formers_bus or table.slack_bus, ("network", "slack_bus")
    if bus is None:
        cure = "add a generator, a battery or a grid connection; in one agent's file, add slack_bus"
        raise key_error(path, ("network",), f"no device can hold the voltage; {cure}")
    if table.slack_bus not in (None, bus):
        raise key_error(path, key, f"the grid-former is at bus {bus!r}; remove this key")
    if bus not in table.buses:
        raise key_error(path, key, f"unknown bus {bus!r}; {suggest(bus, table.buses)}")
    return bus


def _check_device(path: Path, name: str, device: Device, buses: tuple[str, ...]) -> None:
    def refuse(key: str, message: str) -> None:
        raise key_error(path, ("devices", name, key), message)

    if device.bus is None:
        refuse("bus", f'missing; with a [network], each device needs one, like bus = "{buses[0]}"')
    elif device.bus not in buses:
        refuse("bus", f"unknown bus {device.bus!r}, on no line; {suggest(device.bus, buses)}")
    for key in REACTIVE_KEYS:
        if device.is_demand and getattr(device, key) is not None:
            refuse(key, "only a source has this limit; remove it, and give a load demand_kvar")
    least_kw = getattr(device, "min_kw", 0.0)
    if device.max_kva is not None and least_kw > device.max_kva:
        refuse("max_kva", f"{device.max_kva:g} is below min_kw ({least_kw:g}); raise it")
