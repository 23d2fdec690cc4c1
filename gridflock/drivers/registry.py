"""From a device's `driver` table to its driver."""

from pathlib import Path
from pkgutil import resolve_name

from gridflock.broker.connection import Connection
from gridflock.devices import Device
from gridflock.drivers.base import Driver, DriverError, Reading, Setpoint
from gridflock.drivers.table import Context, DriverTable, Misfit
from gridflock.errors import suggest
from gridflock.site import AgentConfig, Site
from gridflock.site.validation import key_error, show, validate

# Named rather than imported, so that an agent loads only its own driver.
_BUILT_IN = {
    "mqtt": "gridflock.drivers.mqtt:MqttTable",
    "modbus": "gridflock.drivers.modbus:ModbusTable",
    "sunspec": "gridflock.drivers.sunspec:SunSpecTable",
}


class GuardedDriver(Driver):
    """Any real driver, as the agent sees it: it fails only by DriverError, and in shadow mode
    no set-point reaches it."""

    def __init__(self, driver: Driver, *, shadow: bool) -> None:
        self._driver, self.shadow = driver, shadow

    async def read(self) -> Reading:
        try:
            return await self._driver.read()
        except DriverError:
            raise
        except Exception as error:
            raise DriverError(f"the driver failed to read: {error!r}") from error

    async def write(self, setpoint: Setpoint) -> None:
        if self.shadow:
            return
        try:
            await self._driver.write(setpoint)
        except DriverError:
            raise
        except Exception as error:
            raise DriverError(f"the driver failed to write: {error!r}") from error

    def gaps(self) -> list[str]:
        """Why the last reading left values out, if the driver has a method `gaps` to say."""
        return list(getattr(self._driver, "gaps", list)())

    async def rehearse(self) -> None:
        """Raise DriverError if the driver can tell, without writing, that control would fail."""
        if rehearse := getattr(self._driver, "rehearse", None):
            await rehearse()

    async def close(self) -> None:
        await self._driver.close()


def driver_types() -> dict[str, str]:
    """Every type and where its table's class is, with the `gridflock.drivers` entry points."""
    from importlib.metadata import entry_points

    return {each.name: each.value for each in entry_points(group="gridflock.drivers")} | _BUILT_IN


def driver_table(device: Device, name: str, site_path: Path) -> DriverTable:
    """A device's table, checked."""
    key, raw = ("devices", name, "driver"), device.driver or {}
    try:
        table = validate(_table_class(raw.get("type")), raw, site_path, key)
        table.check(device)
    except Misfit as misfit:
        raise key_error(site_path, key + misfit.key, str(misfit)) from None
    return table


def check_drivers(site: Site) -> None:
    """Raise InputError unless every driver's table is valid. No device is contacted."""
    for name, device in site.devices.items():
        if device.driver is not None:
            driver_table(device, name, site.path)


def open_driver(
    config: AgentConfig, site_path: Path, connection: Connection | None
) -> GuardedDriver:
    """Call it before entering the connection. No device is contacted until the first read."""
    table = driver_table(config.device, config.name, site_path)
    try:
        driver = table.open(Context(config.name, config.device, site_path.parent, connection))
    except Misfit as misfit:
        key = ("devices", config.name, "driver", *misfit.key)
        raise key_error(site_path, key, str(misfit)) from None
    return GuardedDriver(driver, shadow=not table.control)


def mqtt_topics(device: Device) -> tuple[list[str], list[str]]:
    """What a checked device's driver reads and writes on the site's broker, for an ACL.

    In shadow mode the topics of set-points are left out, so the broker enforces it too.
    """
    if device.driver is None:
        return [], []
    return _table_class(device.driver.get("type")).model_validate(device.driver).topics()


def _table_class(name: object) -> type[DriverTable]:
    if name is None:
        raise Misfit(("type",), "missing; add the key type, one of: " + ", ".join(driver_types()))
    place = _BUILT_IN.get(str(name)) or driver_types().get(str(name))
    if place is None:
        raise Misfit(("type",), f"unknown type {show(name)}; {suggest(str(name), driver_types())}")
    try:
        found = resolve_name(place)
    except (ImportError, AttributeError, ValueError) as error:
        cure = "repair or reinstall the package that provides it"
        raise Misfit(("type",), f"cannot load {place} ({error}); {cure}") from None
    if not (isinstance(found, type) and issubclass(found, DriverTable)):
        cure = "point the entry point at a subclass of gridflock.drivers.table.DriverTable"
        raise Misfit(("type",), f"{place} is not a driver's table; {cure}")
    return found
