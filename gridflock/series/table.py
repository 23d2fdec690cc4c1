"""A file that is not a series, such as charging sessions or a cycle table, read whole."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from gridflock.errors import InputError, suggest
from gridflock.horizon import Vector
from gridflock.series import stamps
from gridflock.series.names import fold, matches
from gridflock.series.numbers import NumberReader, detect_decimal, is_number
from gridflock.series.source import Row, Source, open_source
from gridflock.series.spec import FileFormat
from gridflock.series.zones import declared_zone, parse_zone, to_utc

MOST_TABLE_ROWS = 200_000
HEAD_ROWS = 200
"""How far down a header is looked for."""

Column = str | int
"""A heading, in any letter case and with or without its unit in brackets; or a place from 0."""


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header, without titles, unit rows, empty rows and legends."""

    source: Source
    names: list[str]
    rows: list[Row]
    format: FileFormat
    zone: tzinfo

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *names: str) -> str | None:
        """The heading of the first of these names that the file has."""
        return next(
            (self.names[at[0]] for name in names if (at := matches(name, self.names))), None
        )

    def where(self, column: Column, text: str) -> Self:
        """Only the rows that have this text in the column."""
        cells = self.texts(column)
        rows = [row for row, cell in zip(self.rows, cells, strict=True) if fold(cell) == fold(text)]
        if not rows:
            raise self.error(f"no row has {text!r}; {suggest(text, dict.fromkeys(cells))}", column)
        return replace(self, rows=rows)

    def texts(self, column: Column) -> list[str]:
        index = self._index(column)
        return [cells[index].strip() for _, cells in self.rows]

    def numbers(self, column: Column, missing_ok: bool = False) -> Vector:
        """With `missing_ok`, NaN for a cell that is empty, NA, -999 or the like."""
        texts = self.texts(column)
        values, at = np.empty(len(texts)), None
        try:
            rows = (cells for _, cells in self.rows)
            read = NumberReader(
                self.format.decimal
                or detect_decimal(rows, [self._index(column)], self.source.separator)
            )
            for at, text in enumerate(texts):
                values[at] = read(text)
                if np.isnan(values[at]) and not missing_ok:
                    raise ValueError(f"found {repr(text) if text else 'nothing'}; write a number")
        except ValueError as error:
            raise self.error(str(error), column, at) from None
        return values

    def times(self, column: Column) -> Vector:
        """Seconds since the epoch. A time in an hour that the clocks repeat is the first."""
        texts, heading = self.texts(column), self.names[self._index(column)]
        read, at = np.empty((len(texts), 3)), None
        try:
            dated = (c for _, cells in self.rows for c in cells if stamps.starts_with_date(c))
            reader = stamps.StampReader(
                self.format.date_order or stamps.detect_order(dated, heading)
            )
            for at, text in enumerate(texts):
                read[at] = reader(text)
            zone = declared_zone(heading, *texts[:1]) or self.zone
        except ValueError as error:
            raise self.error(str(error), column, at) from None
        wall, offset, _ = read.T
        times = np.where(np.isnan(offset), to_utc(wall, zone), wall - offset)
        for at in np.nonzero(np.isnan(times))[0].tolist():
            cure = "give the time an offset, or set the key timezone"
            raise self.error(f"{texts[at]!r} does not exist in {zone}; {cure}", column, at)
        return times

    def error(
        self, message: str, column: Column | None = None, at: int | None = None
    ) -> InputError:
        """The error "FILE: row 7, column 'kwh': message", where `at` indexes the values."""
        name = self.names[column] if isinstance(column, int) else column
        return self.source.error(message, None if at is None else self.rows[at][0], name)

    def _index(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        return column_index(self.source, column, self.names)


def column_index(source: Source, name: str, headings: Sequence[str], row: int | None = None) -> int:
    """Where a column is. "#3" is the third, for headings that are missing or repeated."""
    found = matches(name, headings)
    if (
        not found
        and name[:1] == "#"
        and name[1:].isdecimal()
        and 0 < int(name[1:]) <= len(headings)
    ):
        return int(name[1:]) - 1
    if not found:
        raise source.error(f"no column {name!r}; {suggest(name, filter(None, headings))}", row)
    if len(found) > 1:
        places = " or ".join(f'"#{index + 1}"' for index in found)
        raise source.error(f"more than one column is named {name!r}; use {places}", row)
    return found[0]


def read_table(
    path: Path, expect: Sequence[str] = (), zone: tzinfo = UTC, format: FileFormat | None = None
) -> Table:
    """The header is the first row with any of the `expect`ed names, or else the first full one."""
    format = format or FileFormat()
    source = open_source(path, format.encoding, format.separator, format.sheet)
    rows = list(islice(source.rows(), MOST_TABLE_ROWS + 1))
    if len(rows) > MOST_TABLE_ROWS:
        raise source.error(f"over {MOST_TABLE_ROWS:,} rows; keep only those that you need")
    if not rows:
        raise source.error("the file is empty; write a header, and rows under it")
    head = [cells for _, cells in rows[:HEAD_ROWS]]
    usual = Counter(map(_width, head)).most_common()
    least = min(max(usual, key=lambda pair: pair[::-1])[0], max(map(_width, head)))
    full = [at for at, cells in enumerate(head) if _width(cells) >= least]
    named = (at for at in full if any(matches(name, head[at]) for name in expect))
    top = next(named, full[0])
    names = [cell.strip() for cell in head[top][: _width(head[top])]]
    body = [row for row in rows[top + 1 :] if row[1] != head[top]]
    # Units stand above the first row with a number or a date, and legends below the last.
    held = [at for at, (_, cells) in enumerate(body) if _is_data(cells)]
    body = body[held[0] : held[-1] + 1] if held else body
    for row, cells in body:
        if _width(cells) > len(names):
            raise source.error(too_wide(cells, names), row)
        cells += [""] * (len(names) - len(cells))
    return Table(source, names, body, format, parse_zone(z) if (z := format.timezone) else zone)


def too_wide(cells: list[str], names: list[str]) -> str:
    return (
        f"found {_width(cells)} cells under a header of {len(names)}; name every column, "
        "and put quotes round any number that holds the separator"
    )


def _width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _is_data(cells: list[str]) -> bool:
    if fold(cells[0]) in ("total", "totals", "sum"):
        return False
    return any(is_number(cell) or stamps.starts_with_date(cell) for cell in cells)
