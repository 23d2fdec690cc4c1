"""Finding the columns that say when: a stamp, a date and a time, or a date and a period."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import lru_cache
from itertools import islice
from operator import itemgetter

from gridflock.series.names import fold
from gridflock.series.stamps import (
    DAY,
    DateOrder,
    Stamp,
    StampReader,
    detect_order,
    is_count,
    read_clock,
    starts_with_date,
)
from gridflock.series.zones import first_instant

Cells = list[str]
Rows = Callable[[], Iterator[Cells]]
"""Goes through the rows of data afresh."""

TIME_LIKE = re.compile(
    r"time|date|datum|zeit|fecha|heure|horodat|giorno|epoch|unix"
    r"|\b(ts|utc|mtu|start|last changed)\b"
)
_START = re.compile(r"\b(from|start|begin|beginn|beginning|von|van|desde|debut|inicio)")
_END = re.compile(r"\b(to|until|end|ending|ende|bis|tot|hasta|fin|he)\b|^end(time|date)")
_CLOCK = re.compile(r"\d\d?[:h]\d\d(?![\d,]).*|\d\d? ?[AaPp][Mm]")
_ZONE = re.compile(r"tz|time ?zone|(utc|tz|gmt) ?offset|zeitzone")
_PARTS = {
    "year": r"year|yr|yyyy",
    "month": r"month|mo|mm",
    "day": r"day|dy|dd",
    "period": r"(settlement |trading )?(period|periodo|interval)|hour ?ending|he",
    "hour": r"hour|hr|hh|hora|ora|heure|stunde|uur",
    "minute": r"minute|min",
}
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class When:
    """The places of the columns that together give one time."""

    date: tuple[int, ...]
    """One column; or those of the year, the month and the day."""
    clock: int | None = None
    hour: int | None = None
    minute: int | None = None
    period: int | None = None

    def date_text(self, cells: Cells) -> str:
        return "-".join(cells[index].strip() for index in self.date)


@dataclass(frozen=True)
class TimeColumns:
    start: When
    end: When | None = None
    at_end: bool = False
    """Whether the heading says that the one stamp closes its interval."""
    zone: int | None = None
    """The column that has each row's offset, or the name of the zone."""

    @property
    def places(self) -> list[int]:
        whens = filter(None, (self.start, self.end))
        parts = (p for w in whens for p in (*w.date, w.clock, w.hour, w.minute, w.period))
        return [place for place in (*parts, self.zone) if place is not None]


def find_time(names: Sequence[str], cells: Cells, among: Sequence[int]) -> TimeColumns | None:
    """The time columns `among` those of a row, if it has a time. ValueError if it has several."""
    if found := _find_stamps(names, cells, among):
        zones = (i for i, name in enumerate(names[: len(cells)]) if _ZONE.fullmatch(fold(name)))
        return replace(found, zone=next((i for i in zones if cells[i].strip()), None))
    return None


def _find_stamps(names: Sequence[str], cells: Cells, among: Sequence[int]) -> TimeColumns | None:
    heads = {i: fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", names[i])) for i in among}
    texts = {i: cells[i].strip() if i < len(cells) else "" for i in among}
    parts = {
        part: i
        for part, pattern in _PARTS.items()
        for i in among
        if re.fullmatch(pattern, heads[i]) and texts[i].isdecimal()
    }
    dates = [i for i in among if starts_with_date(texts[i])] or [
        i for i in among if (i == among[0] or TIME_LIKE.search(heads[i])) and is_count(texts[i])
    ]
    if len(dates) > 1 and not starts_with_date(texts[dates[0]]):
        dates = [i for i in dates if TIME_LIKE.search(heads[i])]
    clocks = [i for i in among if _CLOCK.fullmatch(texts[i]) and "dur" not in heads[i]]
    numbered = {part: parts.get(part) for part in ("hour", "minute", "period")}
    if not dates and {"year", "month", "day"} <= parts.keys():
        date = parts["year"], parts["month"], parts["day"]
        return TimeColumns(When(date, clocks[0]) if clocks else When(date, **numbered))
    if not dates:
        return None
    if clocks and ":" not in texts[dates[0]].removesuffix("00:00:00"):
        whens = [When((dates[min(n, len(dates) - 1)],), clock) for n, clock in enumerate(clocks)]
    else:
        whens = [When((i,), **({} if ":" in texts[i] else numbered)) for i in dates]
    labels = [heads[when.date[0] if when.clock is None else when.clock] for when in whens]
    ends = [when for when, label in zip(whens, labels, strict=True) if _END.search(label)]
    starts = [when for when in whens if when not in ends]
    if not starts:
        return TimeColumns(ends[0], at_end=True)
    if len(starts) > 1:
        telling = [
            when
            for when, label in zip(whens, labels, strict=True)
            if when in starts and (_START.search(label) or re.search("utc|changed", label))
        ]
        if not telling and starts[0].date[0] != 0:
            listed = " and ".join(repr(names[when.date[0]]) for when in starts)
            raise ValueError(f"{listed} both hold times; choose one with the key time")
        return TimeColumns((telling or starts)[0])
    return TimeColumns(starts[0], ends[0] if ends else None)


def time_reader(
    columns: TimeColumns, rows: Rows, zone: tzinfo, order: DateOrder | None, hints: str
) -> Callable[[Cells], Stamp]:
    """A function from a row to its stamp, which raises ValueError if the row has none."""
    order = order or detect_order(map(columns.start.date_text, rows()), hints)
    start = _reader(columns.start, rows, zone, order)
    if columns.zone is not None:
        start = _with_offset(start, columns.zone)
    if columns.end is None:
        return start
    end = _reader(columns.end, rows, zone, order)

    def with_length(cells: Cells) -> Stamp:
        wall, offset, _ = start(cells)
        return wall, offset, end(cells)[0] - wall

    return with_length


def counts_to_24(columns: TimeColumns, rows: Rows) -> bool:
    """Whether a day's last stamp is 24:00, which can only be the end of an interval."""
    place = columns.start.date[0] if columns.start.clock is None else columns.start.clock
    return any(re.fullmatch(r"([^:]*[ T])?24:00(:00)?", c[place]) for c in islice(rows(), 1500))


def _with_offset(read: Callable[[Cells], Stamp], place: int) -> Callable[[Cells], Stamp]:
    @lru_cache(16)
    def offset_in(text: str) -> float:
        if "/" in text:  # a zone, which is then the whole file's
            return math.nan
        return read_clock("00:00 " + re.sub(r"^(?=\d)", "+", text.strip()))[1]

    def with_offset(cells: Cells) -> Stamp:
        wall, offset, length = read(cells)
        try:
            return wall, offset_in(cells[place]) if math.isnan(offset) else offset, length
        except ValueError:
            raise ValueError(f"{cells[place]!r} is no offset; write it like +01:00") from None

    return with_offset


def _reader(
    when: When, rows: Rows, zone: tzinfo, order: DateOrder | None
) -> Callable[[Cells], Stamp]:
    read = StampReader(order)
    date = itemgetter(when.date[0]) if len(when.date) == 1 else when.date_text
    if (clock := when.clock) is not None:

        def date_and_clock(cells: Cells) -> Stamp:
            day, time = date(cells).removesuffix("00:00:00").strip(" T"), cells[clock].strip()
            if not time:
                raise ValueError("found no time of day; write it like 14:30")
            if day.isdecimal() and len(day) == 5:  # a spreadsheet's serial
                wall, offset, length = read("1970-01-01 " + time)
                return read(day)[0] + wall, offset, length
            return read(f"{day} {time.replace('-', ' - ') if '-' in time[4:6] else time}")

        return date_and_clock
    place = when.hour if when.hour is not None else when.period
    if place is None:
        return lambda cells: read(date(cells))
    numbers = {int(cells[place]) for cells in rows() if cells[place].strip().isdecimal()}
    if when.hour is not None and (0 in numbers or max(numbers) < 24 or when.minute is not None):

        def date_and_hour(cells: Cells) -> Stamp:
            minutes = 0 if when.minute is None else _whole(cells[when.minute])
            return (
                read(date(cells))[0] + _whole(cells[place]) * 3600 + minutes * 60,
                math.nan,
                math.nan,
            )

        return date_and_hour
    first = min(1, *numbers)
    step = period_seconds(max(numbers) + 1 - first)
    midnight = lru_cache(8)(lambda wall: first_instant(wall, zone))
    return lambda cells: (
        midnight(read(date(cells))[0]) + (_whole(cells[place]) - first) * step,
        0.0,
        step,
    )


def period_seconds(count: int) -> float:
    """The length of a period, if a day of 23 to 25 hours has this many."""
    for usual in _PERIODS_A_DAY:
        if count * 24 in (usual * 23, usual * 24, usual * 25):
            return DAY / usual
    raise ValueError(f"found {count} periods a day, which is no usual step; add a column of times")


def _whole(text: str) -> int:
    if not text.strip().isdecimal() or len(text) > 8:
        raise ValueError(f"{text!r} is not the number of an hour or a period; write a whole number")
    return int(text)
