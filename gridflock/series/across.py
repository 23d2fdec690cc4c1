"""The layout of markets and network operators: a row for each day, with the hours across."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import islice, pairwise

from gridflock.errors import suggest
from gridflock.series.layout import Layout, RowFilter, Sample, file_zone
from gridflock.series.names import matches
from gridflock.series.numbers import NumberReader, detect_decimal, is_number
from gridflock.series.source import Row, Source
from gridflock.series.spec import FileColumn
from gridflock.series.stamps import DAY, StampReader, detect_order, is_count, starts_with_date
from gridflock.series.time_columns import period_seconds
from gridflock.series.units import stated_unit
from gridflock.series.zones import first_instant

_NUMBERED = re.compile(r"(?:h|he|hr|hour|hora|p|q)? ?(\d{1,3})(?:q([1-4]))?", re.IGNORECASE)
_CLOCKED = re.compile(r"(\d\d?):(\d\d)(?::00)?(?: ?[-–] ?\d\d?:\d\d(?::00)?)?")
_FEWEST = 23


@dataclass(frozen=True)
class Hours:
    """A header that has the hours of a day."""

    at: int
    places: list[int]
    step: float
    clocks: list[float] | None
    """When each column starts on the wall clock; None if they are only numbered."""


def find_hours(head: Sequence[Row]) -> Hours | None:
    for at, (_, cells) in enumerate(head):
        if len(cells) < _FEWEST:
            continue
        numbered = {
            i: f for i, cell in enumerate(cells) if (f := _NUMBERED.fullmatch(cell.strip()))
        }
        numbers = [int(f[1]) * 4 + int(f[2]) - 4 if f[2] else int(f[1]) for f in numbered.values()]
        clocked = {i: f for i, cell in enumerate(cells) if (f := _CLOCKED.fullmatch(cell.strip()))}
        clocks = [int(f[1]) * 3600.0 + int(f[2]) * 60 for f in clocked.values()]
        dates = [c for _, below in head[at + 1 : at + 4] for c in below[:4] if starts_with_date(c)]
        if any(re.search(r"[ T](?!00:00)\d\d?:\d\d", date) for date in dates):
            return None  # time runs down, and the columns merely have numbers for names
        if len(clocks) >= _FEWEST:
            if clocks[-1] == 0 or clocks[-1] == DAY:  # each heading is the end of its interval
                clocks = [0.0, *clocks[:-1]]
            step = min((b - a for a, b in pairwise(clocks) if b > a), default=DAY)
            return Hours(at, list(clocked), step, clocks)
        if (
            len(numbers) >= _FEWEST
            and numbers[0] < 2
            and all(b == a + 1 for a, b in pairwise(numbers))
        ):
            try:
                return Hours(at, list(numbered), period_seconds(len(numbers)), None)
            except ValueError:
                return None
    return None


def read_across(
    source: Source, head: Sequence[Row], hours: Hours, spec: FileColumn, site_zone: tzinfo
) -> Layout:
    """A row has its date, or the title has; `column` picks rows by a label, where they have one."""
    names = [cell.strip() for cell in head[hours.at][1]]
    titles = [cell for _, cells in head[: hours.at] for cell in cells]
    title_dates = {cell.strip() for cell in titles if starts_with_date(cell)}
    front = hours.places[0]
    chosen = RowFilter(source, names, spec.where, hours.places)

    def lines() -> Iterator[tuple[int, list[str], str, list[str]]]:
        """Each row of values with its date and its labels."""
        for row, cells in islice(source.rows(), hours.at + 1, None):
            cells = cells + [""] * (len(names) - len(cells))
            dates = [c for c in cells[:front] if starts_with_date(c)]
            dates = dates or [c for c in cells[:1] if front and is_count(c)]
            labels = [c.strip() for c in cells[:front] if c.strip() and c not in dates]
            is_data = (
                any(is_number(cells[i]) for i in hours.places) and cells[: len(names)] != names
            )
            if is_data and chosen.wants(cells) and not matches("total", labels):
                if not dates and len(title_dates) != 1:
                    raise source.error("found no date, here or in the title; add one", row)
                yield row, cells, dates[0] if dates else min(title_dates), labels

    labels = list(dict.fromkeys(label for *_, found in islice(lines(), 500) for label in found))
    picked = [labels[i] for name in spec.columns for i in matches(name, labels)]
    if len(spec.columns) > 1 or (spec.pv and spec.pv.temperature):
        raise source.error("with the hours across, only one series can be read; name one column")
    if len(picked) != 1 and len(labels) > 1 and (title_dates or picked) and not spec.where:
        cure = suggest("".join(spec.columns), labels)
        raise source.error(f"the key column must name one of the rows; {cure}")
    try:
        zone = file_zone(spec, site_zone, head[: hours.at], *names[:front])
        hints = " ".join(titles + names).replace("OMIE - ", "dd/mm/yyyy ")  # as that market writes
        order = spec.date_order or detect_order((line[2] for line in lines()), hints, True)
        rows = (line[1] for line in lines())
        decimal = spec.decimal or detect_decimal(rows, hours.places, source.separator)
    except ValueError as error:
        raise source.error(str(error)) from None
    read_date, read = StampReader(order), NumberReader(decimal, spec.missing)

    def samples() -> Iterator[Sample]:
        for row, cells, date, found in lines():
            if picked and picked[0] not in found:
                continue
            chosen.admit(row, cells)
            try:
                if "".join(cells[len(names) :]).strip():
                    raise ValueError("found more cells than the header has hours; name them all")
                values = [read(cells[index]) for index in hours.places]
                for stamp, value in zip(
                    _stamps(read_date(date)[0], values, hours, zone), values, strict=False
                ):
                    yield *stamp, hours.step, value, math.nan, row
            except ValueError as error:
                raise source.error(str(error), row) from None
        chosen.check_found()

    def unit_texts() -> list[str]:
        return [read.unit or "", *picked, *(chosen.first or [])[:front], *names[:front]]

    column = picked[0] if picked else "the hours across"
    return Layout(
        source, column, samples(), zone, lambda: stated_unit(*unit_texts()), names[:front]
    )


def _stamps(
    day: float, values: list[float], hours: Hours, zone: tzinfo
) -> list[tuple[float, float]]:
    """The time and offset of each column. Numbered periods count the time since midnight."""
    midnight = first_instant(day, zone)
    count = round((first_instant(day + DAY, zone) - midnight) / hours.step)
    filled = max((n + 1 for n, value in enumerate(values) if not math.isnan(value)), default=0)
    usual = round(DAY / hours.step)
    if hours.clocks is not None:
        return [(day + clock, math.nan) for clock in hours.clocks]
    if filled == usual != count:  # numbered by the clock, whatever the length of the day
        return [(day + n * hours.step, math.nan) for n in range(usual)]
    if filled > count or len(values) < min(count, usual):
        raise ValueError(
            f"found {filled} periods in a day that has {count} in {zone}; "
            "set the key timezone to the zone of the file's clock"
        )
    return [(midnight + n * hours.step, 0.0) for n in range(count)]
