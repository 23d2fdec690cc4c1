"""What the MQTT and Modbus drivers share: the quantities, their units, and when to write."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf, isfinite
from typing import Annotated, TypeAlias, TypeVar

from pydantic import Discriminator, Field, Tag, field_validator

from gridflock.devices import Device
from gridflock.drivers.base import DriverError, Reading, Setpoint
from gridflock.drivers.table import Misfit
from gridflock.errors import suggest
from gridflock.settings import Duration, NonNegative, Number, Positive, Settings

SWITCH = "on"
"""The quantity that is written as true or false: a relay, or a generator's run command."""
COMMAND = "command."
"""Before the name of a number that a kind's plan gives beside its power."""

_MEASURED = ("power_kw", "reactive_kvar", "voltage_pu")
_UNITS = {  # by the end of the quantity's name
    "kw": {"W": 1e-3, "kW": 1.0, "MW": 1e3},
    "kvar": {"var": 1e-3, "kvar": 1.0, "Mvar": 1e3},
    "kwh": {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3},
    "soc": {"%": 0.01},
    "price": {"/kWh": 1.0, "/MWh": 1e-3},
}


class Point(Settings):
    """One number on a device. Ours is sign × scale × the device's, converted from `unit`."""

    unit: str | None = None
    scale: Positive = 1.0
    sign: Annotated[int, Field(strict=True)] = 1

    @field_validator("sign")
    @classmethod
    def _check_sign(cls, sign: int) -> int:
        return check_sign(sign)

    def factor(self, quantity: str, device: Device) -> float:
        unit = 1.0 if self.unit is None else _units(quantity, device)[self.unit]
        return self.sign * self.scale * unit


class Pacing(Settings):
    """How sparingly to write. Some devices keep a set-point in flash, which wears out."""

    deadband: NonNegative = 0.0
    min_interval: Duration = 0.0
    refresh: Duration | None = None


class Target(Point, Pacing):
    """A point that is written."""

    unrestricted_kw: Number | None = None
    """What stands for no restriction. For a source, its rating by default."""

    def wanted(self, quantity: str, setpoint: Setpoint, device: Device) -> float | None:
        """In our units. None if the set-point says nothing of this quantity."""
        value: float | None
        if quantity == "power_kw" and setpoint.unrestricted:
            given = (self.unrestricted_kw, device.rating_kw, setpoint.power_kw)
            value = next(each for each in given if each is not None)
            value = -abs(value) if device.is_demand else value
        elif quantity in ("power_kw", "reactive_kvar"):
            value = getattr(setpoint, quantity)
        elif quantity == SWITCH:
            # A relay cannot pass a part of a load or of the sun. A generator is only ever stopped
            # by its plan's command, and not for being at zero: it may be forming the grid.
            runs_free = device.is_demand or "available_kw" in device.series_keys
            value = setpoint.commands.get(SWITCH, setpoint.unrestricted if runs_free else None)
        elif setpoint.commands:
            key = quantity.removeprefix(COMMAND)
            value = setpoint.commands.get(key)
            if not isinstance(value, int | float):
                cure = "it has: " + ", ".join(setpoint.commands)
                raise DriverError(f"the plan has no number {key!r} to write; {cure}")
        else:
            value = None
        if value is not None and not isfinite(value):
            raise DriverError(f"{quantity} = {value} is not a number to send")
        return None if value is None else float(value)


@dataclass
class Pacer:
    """Decides, for one target, which value should be in force and whether to send it now."""

    pacing: Pacing
    value: float | None = None
    sent_at: float = -inf

    def choose(self, wanted: float, now: float) -> float:
        """The last value while the wanted one is too near or too soon. Zero is never too near."""
        if self.value is None:
            return wanted
        near = wanted != 0 and abs(wanted - self.value) <= self.pacing.deadband
        return self.value if near or self.too_soon(now) else wanted

    def too_soon(self, now: float) -> bool:
        return now - self.sent_at < self.pacing.min_interval

    def needs_refresh(self, now: float) -> bool:
        return self.pacing.refresh is not None and now - self.sent_at >= self.pacing.refresh

    def sent(self, value: float, now: float) -> None:
        self.value, self.sent_at = value, now


P = TypeVar("P", bound=Point)
Sum: TypeAlias = Annotated[
    Annotated[P, Tag("<one>")] | Annotated[tuple[P, ...], Field(min_length=1), Tag("<sum>")],
    Discriminator(lambda given: "<sum>" if isinstance(given, list | tuple) else "<one>"),
]
"""One point, or a list of them to add up, such as three phases."""


def check_sign(sign: int) -> int:
    if sign not in (1, -1):
        raise ValueError(f"found {sign}; write 1, or -1 if the device counts the other way")
    return sign


def terms(given: P | tuple[P, ...]) -> tuple[P, ...]:
    return given if isinstance(given, tuple) else (given,)


def check_points(
    device: Device,
    read: Mapping[str, Point | tuple[Point, ...]],
    write: Mapping[str, Target],
    control: bool,
) -> None:
    """Raise Misfit unless the device has these quantities, and they can be in these units."""
    if not read:
        raise Misfit(("read",), "found nothing to read; add power_kw at least")
    if control and not write:
        cure = "add a write table, or remove control from a device that is only measured"
        raise Misfit(("control",), f"there is nothing to write; {cure}")
    readable = [*_MEASURED, *device.initial_state(), *device.series_keys]
    writable = ["power_kw", "reactive_kvar", SWITCH]
    writable += [quantity for quantity in write if quantity.startswith(COMMAND)]
    for side, given, known in (("read", read, readable), ("write", write, writable)):
        for quantity in given:
            if quantity not in known:
                raise Misfit((side, quantity), f"unknown key; {suggest(quantity, known)}")
        for key, quantity, point in _each(given):
            units = _units(quantity, device)
            if point.unit is not None and point.unit not in units:
                cure = "use one of: " + ", ".join(units) if units else "remove it, and use scale"
                raise Misfit((side, *key, "unit"), f"found {point.unit!r}; {cure}")
    limit = write.get("power_kw")
    if limit and device.is_demand and not device.rating_kw and limit.unrestricted_kw is None:
        cure = "add unrestricted_kw: the limit, in kW, that lets the load take all that it wants"
        raise Misfit(("write", "power_kw", "unrestricted_kw"), f"missing; {cure}")
    switch = write.get(SWITCH)
    if switch and (switch.deadband or switch.scale != 1 or switch.sign != 1):
        raise Misfit(("write", SWITCH), "a switch has no deadband, scale or sign; remove it")


def as_reading(values: Mapping[str, float], device: Device, age_s: float = 0.0) -> Reading:
    """Sort values, by the names in a `read` table, into a reading."""
    state = device.initial_state()
    return Reading(
        power_kw=values.get("power_kw"),
        state={
            key: bool(value) if isinstance(state[key], bool) else value
            for key, value in values.items()
            if key in state
        },
        series={key: value for key, value in values.items() if key in device.series_keys},
        reactive_kvar=values.get("reactive_kvar"),
        voltage_pu=values.get("voltage_pu"),
        age_s=age_s,
    )


def _units(quantity: str, device: Device) -> dict[str, float]:
    ending = quantity.rpartition("_")[2]
    units = _UNITS.get(ending, {})
    return units | {"%": device.rating_kw / 100} if ending == "kw" and device.rating_kw else units


def _each(
    given: Mapping[str, Point | tuple[Point, ...]],
) -> Iterator[tuple[tuple[str | int, ...], str, Point]]:
    for quantity, points in given.items():
        for index, point in enumerate(terms(points)):
            yield (quantity, index) if isinstance(points, tuple) else (quantity,), quantity, point
