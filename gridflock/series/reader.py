"""Reading a series from a file as it was really saved."""

from dataclasses import replace
from datetime import tzinfo
from itertools import islice
from pathlib import Path

from gridflock.errors import InputError
from gridflock.series.across import find_hours, read_across
from gridflock.series.down import read_down
from gridflock.series.layout import Layout
from gridflock.series.profile import Profile
from gridflock.series.reading import Reading, understand
from gridflock.series.source import Source, locate, open_source
from gridflock.series.spec import FileColumn
from gridflock.series.table import HEAD_ROWS
from gridflock.series.units import Quantity

Tables = dict[tuple[object, ...], Reading]
"""The series that have been read so far, all from one folder and in one zone."""


def read_series(
    spec: FileColumn,
    folder: Path,
    zone: tzinfo,
    tables: Tables | None = None,
    quantity: Quantity | None = None,
) -> Reading:
    """Calls that share `tables` read a column once, however many scales it is used at."""
    tables = {} if tables is None else tables
    key = (spec.model_dump_json(exclude={"scale", "forecast"}), spec.has_scale, quantity)
    if key not in tables:
        source = open_source(locate(folder, spec.file), spec.encoding, spec.separator, spec.sheet)
        tables[key] = understand(_find_layout(source, spec, zone), spec, quantity)
    return tables[key]


def read_profile(
    spec: FileColumn, folder: Path, zone: tzinfo, tables: Tables | None = None
) -> Profile:
    """The scaled column of a file."""
    return read_series(spec, folder, zone, tables).profile(spec.scale)


def _find_layout(source: Source, spec: FileColumn, zone: tzinfo) -> Layout:
    """Of a workbook, that of the one sheet which has the series."""
    if source.encoding != "xlsx" or source.sheet is not None:
        return _layout(source, spec, zone)
    from gridflock.series.workbook import sheet_names

    layouts, errors = {}, []
    for sheet in sheet_names(source.path):
        try:
            layouts[sheet] = _layout(replace(source, sheet=sheet), spec, zone)
        except InputError as error:
            errors.append(error)
    if len(layouts) > 1:
        listed = ", ".join(map(repr, layouts))
        raise source.error(f"the sheets {listed} all have the series; choose with the key sheet")
    if not layouts:
        errors.sort(key=lambda error: "found no row" in str(error))
        raise errors[0] if errors else source.error("found no sheet; add one with the series")
    return layouts.popitem()[1]


def _layout(source: Source, spec: FileColumn, zone: tzinfo) -> Layout:
    head = list(islice(source.rows(), HEAD_ROWS))
    if hours := find_hours(head):
        return read_across(source, head, hours, spec, zone)
    return read_down(source, head, spec, zone)
