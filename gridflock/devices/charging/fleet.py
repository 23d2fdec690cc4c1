"""A generated fleet that comes home every day, after Peña (2019), tables 3-4 and 3-5."""

from datetime import date, time, tzinfo
from functools import lru_cache
from random import Random
from typing import Annotated

from pydantic import Field

from gridflock.devices.charging.stays import Chargers, Clock, Stay, daily_window, days_around
from gridflock.settings import Duration, Efficiency, NonNegative, Positive, Settings

# The battery in kWh and the range in km of the thesis's fourteen plug-in hybrids.
_KWH = (8.8, 9.9, 8.8, 7.1, 8.7, 6.2, 12.0, 12.8, 4.4, 16.0, 11.2, 16.0, 9.4, 10.8)
_KM = (50, 50, 50, 35, 30, 31, 52, 40, 25, 83, 50, 61, 36, 36)


class Vehicle(Settings):
    capacity_kwh: Positive
    range_km: Positive


class Fleet(Settings):
    """Times and distances are normal. Each car wants back what the day's driving took."""

    count: Annotated[int, Field(strict=True, ge=1, le=10_000)]
    seed: Annotated[int, Field(strict=True)] = 0
    arrive: Clock = time(20)
    depart: Clock = time(7)
    spread: Annotated[Duration, Field(le=6 * 3600)] = 3600.0
    km: NonNegative = 50.0
    km_spread: NonNegative = 15.0
    charge_efficiency: Efficiency = 0.92
    vehicles: tuple[Vehicle, ...] = ()
    """To draw from, in place of the thesis's."""

    def between(self, start: float, end: float, zone: tzinfo, chargers: Chargers) -> list[Stay]:
        days = days_around(start, end, zone)
        stays = (stay for day in days for stay in _day(self, day, zone, chargers))
        return [stay for stay in stays if stay.arrive < end and stay.depart > start]


@lru_cache(maxsize=64)
def _day(fleet: Fleet, day: date, zone: tzinfo, chargers: Chargers) -> tuple[Stay, ...]:
    """Seeded by the date, so that every process draws the same day, whenever it starts."""
    choices = [(it.capacity_kwh, it.range_km) for it in fleet.vehicles]
    cars = Random(fleet.seed).choices(choices or list(zip(_KWH, _KM, strict=True)), k=fleet.count)
    random = Random(f"{fleet.seed} {day}")
    opens, closes = daily_window(day, fleet.arrive, fleet.depart, zone)
    # No car leaves before it comes, however wide the spread.
    reach = min(4 * fleet.spread, 0.49 * (closes - opens))
    stays = []
    for number, (capacity_kwh, range_km) in enumerate(cars, 1):
        arrive, depart = (
            mean + min(max(random.gauss(0, fleet.spread), -reach), reach)
            for mean in (opens, closes)
        )
        used = min(max(random.gauss(fleet.km, fleet.km_spread), 0) / range_km, 1)
        kwh = used * capacity_kwh / fleet.charge_efficiency
        stays.append(Stay(f"car {number} on {day}", arrive, depart, kwh, **chargers._asdict()))
    return tuple(stays)
