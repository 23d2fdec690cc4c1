"""Finding the header of a series, under any titles and above any rows of units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gridflock.series.names import fold, matches
from gridflock.series.numbers import is_missing, is_number
from gridflock.series.source import Row, Source
from gridflock.series.spec import FileColumn
from gridflock.series.table import column_index
from gridflock.series.time_columns import TIME_LIKE, TimeColumns, find_time

_VALUE = re.compile(r"state|value|volume|val|wert|valor|valeur")


@dataclass(frozen=True)
class Header:
    at: int
    """The place of the header among the rows; -1 if the data start at once."""
    data_at: int
    names: list[str]
    time: TimeColumns
    values: list[int]
    where: dict[str, str]


def find_header(source: Source, head: Sequence[Row], spec: FileColumn) -> Header:
    """The header is a row that has the column's name, above the first row that has a time."""
    named: list[int] = []
    for at, (_, cells) in enumerate(head):
        for top in sorted(named, key=lambda top: _rank(head[top][1], spec), reverse=True):
            if header := _under(source, head, top, at, spec):
                return header
        if spec.columns and matches(spec.columns[0], cells):
            named.append(at)
        elif not named and any(map(is_number, cells)) and _is_plain_data(head, at):
            break
    return _unnamed(source, head, spec)


def _is_plain_data(head: Sequence[Row], at: int) -> bool:
    """Whether this row and the next few all have a time, as no title does."""
    try:
        rows = [cells for _, cells in head[at : at + 4]]
        return all(find_time([""] * len(cells), cells, range(len(cells))) for cells in rows)
    except ValueError:
        return True


def _rank(cells: list[str], spec: FileColumn) -> tuple[bool, int, bool]:
    """A title or a row of units may have the name too, but is less like a header."""
    timed = any(TIME_LIKE.search(fold(cell)) for cell in cells)
    return (
        timed,
        len({cell for cell in cells if cell.strip()}),
        any(c in cells for c in spec.columns),
    )


def _time(
    source: Source, names: list[str], row: Row, spec: FileColumn, values: Sequence[int]
) -> TimeColumns | None:
    among = [index for index in range(len(names)) if index not in values]
    if wanted := spec.time:
        if not all(matches(name, names) or name.startswith("#") for name in wanted) and not values:
            return None
        among = [column_index(source, name, names) for name in wanted]
    try:
        return find_time(names, row[1], among)
    except ValueError as error:
        raise source.error(str(error), row[0]) from None


def _under(
    source: Source, head: Sequence[Row], top: int, at: int, spec: FileColumn
) -> Header | None:
    row, names = head[top][0], [cell.strip() for cell in head[top][1]]
    time = _time(source, names, head[at], spec, matches(spec.columns[0], names))
    if time is None:
        return None
    values = [column_index(source, name, names, row) for name in spec.columns]
    return Header(top, at, names, time, values, spec.where)


def _unnamed(source: Source, head: Sequence[Row], spec: FileColumn) -> Header:
    """With no heading to go by: the column is "#3", a sensor's name, the only one, or misspelt."""
    for at, (_, cells) in enumerate(head):
        above = [
            top for top in range(max(at - 8, 0), at) if not any(map(is_number, head[top][1][:1]))
        ]
        top = max(above, key=lambda top: _rank(head[top][1], spec)[1::-1], default=-1)
        names = [cell.strip() for cell in head[top][1]] if above else [""] * len(cells)
        time = _time(source, names, head[at], spec, ())
        others = [i for i in range(min(len(names), len(cells))) if time and i not in time.places]
        numeric = [i for i in others if is_number(cells[i]) or (names[i] and is_missing(cells[i]))]
        if time and numeric:
            break
    else:
        raise source.error(_no_samples(head))
    row = head[top][0] if above else None
    valued = [i for i in others if _VALUE.fullmatch(fold(names[i]))]
    if not spec.columns:
        if len(valued or numeric) > 1:
            listed = ", ".join(repr(names[i] or f"#{i + 1}") for i in numeric[:20])
            raise source.error(f"choose with the key column, from {listed}", row)
        return Header(top, at, names, time, valued or numeric, spec.where)
    if len(valued) == len(spec.columns) == 1 and not is_number(spec.columns[0]):
        for _, cells in source.rows():
            if (label := spec.columns[0]) in cells[: len(names)]:
                where = spec.where | {f"#{cells.index(label) + 1}": label}
                return Header(top, at, names, time, valued, where)
    if not above and not spec.columns[0].startswith("#"):
        raise source.error('found no header; add one, or give the column by its place, as "#2"')
    values = [column_index(source, name, names, row) for name in spec.columns]
    return Header(top, at, names, time, values, spec.where)


def _no_samples(head: Sequence[Row]) -> str:
    if any({"jan", "feb", "dec"} <= {fold(cell) for cell in cells} for _, cells in head):
        return "a table of months is too coarse to plan by; export hourly values"
    return (
        "found no row with a time and a number; write a header, then rows like "
        "2025-06-01T14:30,12.5, or set the keys time and separator"
    )
