"""One need for energy between two times, and what is left of it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from math import inf
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from gridflock.horizon import Horizon, Vector


@dataclass(frozen=True)
class Stay:
    """A car at its charger, or a job for a pump. Energy and power are at the plug."""

    name: str
    arrive: float
    depart: float
    """As announced."""
    kwh: float
    max_kw: float
    announced: bool = True
    """Whether plans know of it before it arrives."""
    leaves_early: float = inf
    """No plan knows of this until it has happened."""
    discharge_kw: float = 0.0
    spare_kwh: float = 0.0
    """How far below its charge on arrival it may be drawn."""

    @property
    def leaves(self) -> float:
        return min(self.depart, self.leaves_early)

    def is_known_at(self, now: float) -> bool:
        return self.announced or self.arrive <= now

    def presence(self, horizon: Horizon) -> Vector:
        """The share of each step for which it is expected to be there."""
        return np.diff(np.clip(horizon.edges, self.arrive, self.depart)) / np.diff(horizon.edges)


class Chargers(NamedTuple):
    """What a car has unless its session says otherwise."""

    max_kw: float
    announced: bool
    discharge_kw: float
    spare_kwh: float


class Timetable:
    """Any number of stays, with those of a period found quickly."""

    def __init__(self, stays: Iterable[Stay]) -> None:
        seen: Counter[str] = Counter()
        self.stays = []
        for stay in stays:
            name = stay.name
            while seen[name]:
                seen[stay.name] += 1
                name = f"{stay.name} ({seen[stay.name]})"
            seen[name] += 1
            self.stays.append(replace(stay, name=name))
        self._arrive = np.array([stay.arrive for stay in self.stays])
        self._leave = np.array([stay.leaves for stay in self.stays])

    def between(self, start: float, end: float) -> list[Stay]:
        (found,) = np.nonzero((self._arrive < end) & (self._leave > start))
        return [self.stays[index] for index in found]


def days_around(start: float, end: float, zone: tzinfo) -> Iterator[date]:
    """The days on which a stay of up to two days could begin, and still touch the period."""
    first, last = (datetime.fromtimestamp(moment, zone).date() for moment in (start, end))
    return (first + timedelta(days) for days in range(-3, (last - first).days + 2))


def daily_window(day: date, opens: time, closes: time, zone: tzinfo) -> tuple[float, float]:
    """By the site's clock. It closes the next day unless it closes later than it opens."""
    last_day = day if closes > opens else day + timedelta(1)
    return (
        datetime.combine(day, opens, zone).timestamp(),
        datetime.combine(last_day, closes, zone).timestamp(),
    )


def _clock(value: object) -> time:
    try:
        found = time.fromisoformat("00:00" if value == "24:00" else str(value))
    except ValueError:
        found = None
    if found is None or found.tzinfo or not isinstance(value, str | time):
        raise ValueError(f'{value!r} is not a time of day; write it like "06:30"')
    return found


Clock = Annotated[time, BeforeValidator(_clock)]
