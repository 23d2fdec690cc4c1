"""From the clock on the wall to UTC, through the days of 23 and 25 hours."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.horizon import Vector
from gridflock.series.stamps import DAY

_FIXED = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_DECLARED = {
    r"(?<![a-z])(UTC|GMT)(?![a-z]|/BST)": "UTC",
    r"(?<![a-z])(CES?T|MES?Z)(?![a-z])": "Europe/Brussels",
    r"(?<![a-z])EES?T(?![a-z])": "Europe/Athens",
    r"WET/WEST|GMT/BST": "Europe/Lisbon",
    r"^\d{8}:\d{4}$": "UTC",  # only PVGIS writes its stamps so
    r"^OMIE -": "Europe/Madrid",
}


def parse_zone(name: str) -> tzinfo:
    """An IANA name, or a fixed offset such as UTC+01:00 for a clock that never changes."""
    if (fixed := _FIXED.fullmatch(name)) and int(fixed[2]) <= 14:
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (KeyError, ValueError, OSError):
        cure = 'use an IANA name such as "Europe/Paris", or an offset such as "UTC+01:00"'
        raise ValueError(f"unknown timezone {name!r}; {cure}") from None


def declared_zone(*texts: str) -> tzinfo | None:
    """The zone that the first heading or stamp to name one names."""
    for text in texts:
        if fixed := re.search(r"(?:UTC|GMT) ?[+-]\d\d?(?::?[0-5]\d)?", text, re.IGNORECASE):
            return parse_zone(fixed[0])
        if re.fullmatch(r"[A-Z][a-z]+(/[A-Z][a-z][\w-]+)+", text.strip()):
            with suppress(ValueError):  # "Date/Time" looks the same
                return parse_zone(text.strip())
        for pattern, name in _DECLARED.items():
            if re.search(pattern, text.strip(), re.IGNORECASE):
                return ZoneInfo(name)
    return None


def offset_at(time: float, zone: tzinfo) -> float:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def first_instant(wall: float, zone: tzinfo) -> float:
    """When the clock first shows this time, or jumps over it."""
    return datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone).timestamp()


def to_utc(
    wall: Vector, zone: tzinfo, values: Vector | None = None, at_end: bool = False
) -> Vector:
    """NaN for a time that the clocks skip.

    A time in the hour that they repeat is the first of the two. With the `values` of a series,
    in the order of recording, it is the second when the rows show that the hour came round again.
    Stamps `at_end` of their intervals may give the instant of the change by the old clock.
    """
    if not len(wall):
        return wall
    utc = wall - offset_at(wall.min() - 2 * DAY, zone)
    for change, before, after in _changes(zone, wall.min() - 2 * DAY, wall.max() + 2 * DAY):
        low, high = change + min(before, after), change + max(before, after)
        utc[wall >= high] -= after - before
        (within,) = np.nonzero((low <= wall) & (wall < high))
        if after > before:
            utc[within[wall[within] > low] if at_end else within] = np.nan
        elif values is not None:
            (closing,) = np.nonzero(wall == high)
            if at_end and len(closing) > 1:
                utc[closing[0]] = change
            utc[within[_second_time(wall[within], values[within])]] += before - after
    return utc


def _second_time(wall: Vector, values: Vector) -> list[int]:
    """Which rows of a repeated hour belong to its second pass."""
    (back,) = np.nonzero(np.diff(wall) < 0)
    if len(back) == 1:
        return list(range(back[0] + 1, len(wall)))
    second: list[int] = []
    for time in set(wall):  # the two passes are interleaved, or rows are repeated too
        first, *rest = np.nonzero(wall == time)[0].tolist()
        second += [row for row in rest if values[row] != values[first]] or rest[-1:]
    return second


def _changes(zone: tzinfo, start: float, end: float) -> Iterator[tuple[int, float, float]]:
    """Each instant at which the offset changes, with the offsets before and after."""
    before = offset_at(start, zone)
    for day in range(int(start), int(end), 5 * DAY):
        low, high = day, day + 5 * DAY
        if (after := offset_at(high, zone)) != before:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset_at(middle, zone) == before else (low, middle)
            yield high, before, after
            before = after
