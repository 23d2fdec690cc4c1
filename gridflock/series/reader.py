"""Reading a series from a CSV file whose first column is the time."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.errors import InputError, suggest
from gridflock.horizon import Vector
from gridflock.series.profile import Profile
from gridflock.series.spec import FileColumn
from gridflock.series.times import parse_time

_STARTS_WITH_DATE = re.compile(r"\s*\d{4}-?\d\d-?\d\d")


@dataclass(frozen=True, eq=False)
class Table:
    """A file's samples. A cell that is not a number matters only if its column is asked for."""

    path: Path
    header_row: int
    names: list[str]
    edges: Vector
    samples: Vector
    """A row for each time and a column for each name."""
    faults: dict[int, tuple[int, str]]
    """By column, the row and the text of its first cell that is not a finite number."""

    def column(self, name: str) -> Vector:
        where = f"{self.path}: row {self.header_row}"
        if name not in self.names:
            raise InputError(f"{where}: no column {name!r}; {suggest(name, self.names)}")
        if self.names.count(name) > 1:
            raise InputError(f"{where}: more than one column is named {name!r}; rename one")
        index = self.names.index(name)
        if index in self.faults:
            row, text = self.faults[index]
            raise InputError(
                f"{self.path}: row {row}, column {name!r}: found "
                f"{repr(text) if text.strip() else 'nothing'}; write a finite number, "
                "or remove the row to let the sample before it hold"
            )
        return self.samples[:, index]


Tables = dict[Path, Table]
"""The files that have been read so far, all in one zone."""


def read_profile(
    spec: FileColumn, folder: Path, zone: ZoneInfo, tables: Tables | None = None
) -> Profile:
    """The scaled column of a file. Calls that share `tables` parse each file once."""
    tables = {} if tables is None else tables
    path = folder / spec.file
    if path not in tables:
        tables[path] = _read_table(path, zone)
    with np.errstate(over="ignore"):
        values = tables[path].column(spec.column) * spec.scale
    if not np.isfinite(values).all():
        raise InputError(f"{path}: column {spec.column!r} overflows when scaled; lower the scale")
    return Profile(tables[path].edges, values)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, numbered as an editor would."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            for cells in reader:
                if "".join(cells).strip():
                    yield reader.line_num, cells
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; check the path, which is relative to the site file"
        ) from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: not readable ({error}); save it as CSV in UTF-8") from None


def _read_table(path: Path, zone: ZoneInfo) -> Table:
    header_row = 0
    names: list[str] = []
    faults: dict[int, tuple[int, str]] = {}
    times, samples, previous = array("d"), array("d"), -math.inf
    for row, (stamp, *cells) in _rows(path):
        if not times and not (names and _STARTS_WITH_DATE.match(stamp)):
            header_row, names = row, [cell.strip() for cell in cells]  # the last above the data
            continue
        try:
            time = parse_time(stamp, zone, after=previous)
        except InputError as error:
            raise InputError(f"{path}: row {row}: {error}") from None
        if time <= previous:
            raise InputError(
                f"{path}: row {row}: {stamp!r} is not later than the row before; "
                "sort the rows by time and remove repeats"
            )
        if len(cells) != len(names):
            if "".join(cells[len(names) :]).strip():
                raise InputError(
                    f"{path}: row {row}: found {len(cells) + 1} cells under a header of "
                    f"{len(names) + 1}; name every column, and write decimals with a point"
                )
            cells = (cells + [""] * len(names))[: len(names)]
        times.append(previous := time)
        for index, text in enumerate(cells):
            try:
                value = float(text)
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                faults.setdefault(index, (row, text))
            samples.append(value)
    if len(times) < 2:
        raise InputError(
            f"{path}: found {len(times)} rows of samples; write a header, then at least two rows "
            "like 2025-06-01T14:30,12.5 with the time first and commas between the cells"
        )
    edges = np.append(times, 2 * times[-1] - times[-2])
    return Table(path, header_row, names, edges, np.reshape(samples, (len(times), -1)), faults)
