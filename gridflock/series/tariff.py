"""A series that goes by the local clock and calendar, such as a time-of-use price."""

import re
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from gridflock.series.profile import Profile
from gridflock.series.stamps import DAY
from gridflock.settings import Number, Settings

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _spans(text: object) -> list[list[str]]:
    parts = text if isinstance(text, list) else str(text).split(",")
    return [re.split(r"\s*[-–]\s*", str(part).strip().lower()) for part in parts]


def _named(names: tuple[str, ...], text: object) -> frozenset[int]:
    """The places from 0 of "mon-fri" or "nov-feb, jul"."""
    chosen: set[int] = set()
    for span in _spans(text):
        if len(span) > 2 or any(word[:3] not in names for word in span):
            like = f'"{names[0]}-{names[4]}" or "{names[5]}, {names[6]}"'
            raise ValueError(f"found {text!r}; write it like {like}")
        first, last = names.index(span[0][:3]), names.index(span[-1][:3])
        chosen |= {(first + n) % len(names) for n in range((last - first) % len(names) + 1)}
    return frozenset(chosen)


def _hours(text: object) -> tuple[tuple[int, int], ...]:
    """The seconds since midnight of "07:00-12:00, 22-6"."""
    hours = []
    for span in _spans(text):
        found = [re.fullmatch(r"(\d\d?)(?::([0-5]\d))?", end) for end in span]
        ends = [int(end[1]) * 3600 + int(end[2] or 0) * 60 for end in found if end]
        if len(span) != 2 or len(ends) != 2 or max(ends) > DAY or ends[0] == ends[1]:
            raise ValueError(f'found {text!r}; write it like "07:00-23:00" or "22:00-06:00"')
        hours += [(ends[0], ends[1])] if ends[0] < ends[1] else [(ends[0], DAY), (0, ends[1])]
    return tuple(hours)


class Rate(Settings):
    value: Number
    hours: Annotated[tuple[tuple[int, int], ...], BeforeValidator(_hours)] = ((0, DAY),)
    days: Annotated[frozenset[int], BeforeValidator(partial(_named, _DAYS))] = frozenset(range(7))
    months: Annotated[frozenset[int], BeforeValidator(partial(_named, _MONTHS))] = frozenset(
        range(12)
    )

    def applies(self, moment: datetime) -> bool:
        second = moment.hour * 3600 + moment.minute * 60 + moment.second
        on_day = moment.weekday() in self.days and moment.month - 1 in self.months
        return on_day and any(start <= second < end for start, end in self.hours)


class Tariff(Settings):
    """The value of the first rate that applies."""

    tariff: tuple[Rate, ...]
    otherwise: Number

    @property
    def least(self) -> float:
        return min([self.otherwise, *(rate.value for rate in self.tariff)])

    def profile(self, start: float, end: float, zone: tzinfo) -> Profile:
        """Covers at least the time from start to end."""
        changes = {0, *(edge for rate in self.tariff for span in rate.hours for edge in span)}
        changes |= {hour * 3600 for hour in range(5)}  # the clocks may change at one of these
        walls = (
            datetime.fromtimestamp(day * DAY + second, UTC)
            for day in range(int(start // DAY) - 1, int(end // DAY) + 3)
            for second in changes
        )
        edges = sorted({w.replace(tzinfo=zone, fold=f).timestamp() for w in walls for f in (0, 1)})
        values = [
            next((rate.value for rate in self.tariff if rate.applies(moment)), self.otherwise)
            for moment in (datetime.fromtimestamp(edge, zone) for edge in edges[:-1])
        ]
        return Profile(np.array(edges), np.array(values))
