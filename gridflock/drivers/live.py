"""`gridflock check --live`: one reading of every real device. No set-point is written."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from time import monotonic

from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.session import unique_id
from gridflock.drivers import plausible
from gridflock.drivers.base import DriverError, Reading
from gridflock.drivers.registry import GuardedDriver, driver_table, open_driver
from gridflock.drivers.table import DriverTable
from gridflock.errors import InputError
from gridflock.site import Site


@dataclass(frozen=True)
class Finding:
    driver: str
    control: bool
    values: dict[str, object] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """Each fails the check."""
    notes: list[str] = field(default_factory=list)


async def check_live(
    site: Site, names: Sequence[str], brokers: Sequence[BrokerAddress], wait_s: float
) -> dict[str, Finding]:
    """Read the named devices, or else all that have a driver, at the same time."""
    names = names or [name for name, device in site.devices.items() if device.driver is not None]
    cure = "add a [devices.NAME.driver] table"
    if not names:
        raise InputError(f"{site.path}: no device has a driver to read; {cure}")
    configs = {name: site.agent(name) for name in names}
    for name, config in configs.items():
        if config.device.driver is None:
            raise InputError(f"{site.path}: devices.{name} has no driver to read; {cure}")
    tables = {name: driver_table(site.devices[name], name, site.path) for name in configs}
    on_broker = [name for name, table in tables.items() if any(table.topics())]
    if on_broker and not brokers:
        raise InputError(f"{on_broker[0]} is read through the site's broker; give --broker URL")
    spans = {name: plausible.span_of(site, name) for name in configs}

    async with AsyncExitStack() as stack:
        connection = Connection(brokers, unique_id("check")) if on_broker else None
        drivers = {name: open_driver(configs[name], site.path, connection) for name in configs}
        if connection:
            await stack.enter_async_context(connection)
        for driver in drivers.values():
            stack.push_async_callback(driver.close)
        found = await asyncio.gather(
            *(_examine(drivers[name], tables[name], spans[name], wait_s) for name in configs)
        )

    findings = dict(zip(configs, found, strict=True))
    powers = {name: each.values.get("power_kw") for name, each in findings.items()}
    measured = {name: power for name, power in powers.items() if isinstance(power, int | float)}
    if measured.keys() == site.devices.keys() and not any(each.problems for each in found):
        for name, doubt in plausible.doubt_balance(measured, spans).items():
            findings[name] = replace(findings[name], problems=[doubt])
    return findings


async def _examine(
    driver: GuardedDriver, table: DriverTable, span: plausible.Span, wait_s: float
) -> Finding:
    finding = Finding(table.type, table.control, notes=table.cautions())
    try:
        reading = await _first_reading(driver, wait_s, table.listens)
    except DriverError as error:
        return replace(finding, problems=[str(error)])
    problems = [*driver.gaps(), *plausible.doubts(reading, span)]
    try:
        await driver.rehearse()
    except DriverError as error:
        (problems if table.control else finding.notes).append(f"control would fail: {error}")
    measured = {key: getattr(reading, key) for key in ("power_kw", "reactive_kvar", "voltage_pu")}
    values = {key: value for key, value in measured.items() if value is not None}
    return replace(finding, values=values | reading.state | reading.series, problems=problems)


async def _first_reading(driver: GuardedDriver, wait_s: float, listens: bool) -> Reading:
    deadline = monotonic() + wait_s
    while True:
        last = not listens or monotonic() >= deadline
        try:
            async with asyncio.timeout(wait_s):
                reading = await driver.read()
            if last or not driver.gaps():
                return reading
        except TimeoutError:
            raise DriverError(f"no reading within {wait_s:g} s") from None
        except DriverError:
            if last:
                raise
        await asyncio.sleep(0.05)
