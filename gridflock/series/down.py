"""The usual layout: time runs down the rows, with a column or a row for each sensor."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from itertools import islice

from gridflock.series.header import Header, find_header
from gridflock.series.layout import Layout, RowFilter, Sample, file_zone
from gridflock.series.names import fold, matches
from gridflock.series.numbers import NumberReader, detect_decimal, is_number
from gridflock.series.source import Row, Source
from gridflock.series.spec import FileColumn
from gridflock.series.stamps import Stamp
from gridflock.series.table import column_index, too_wide
from gridflock.series.time_columns import Cells, counts_to_24, time_reader
from gridflock.series.units import Unit, stated_unit

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|average|avg|mean|min|max)(imum)?\b"
)


def read_down(source: Source, head: Sequence[Row], spec: FileColumn, site_zone: tzinfo) -> Layout:
    header = find_header(source, head, spec)
    names, places = header.names, header.time.places
    under = [_padded(cells, len(names)) for _, cells in head[header.at + 1 : header.data_at]]
    first = _padded(head[header.data_at][1], len(names))
    about_time = [cells[place] for cells in (names, *under, first) for place in places]

    def rows() -> Iterator[Cells]:
        return (
            _padded(cells, len(names)) for _, cells in islice(source.rows(), header.data_at, None)
        )

    air = spec.pv.temperature if spec.pv else None
    columns = header.values + ([column_index(source, air, names)] if air else [])
    try:
        zone = file_zone(spec, site_zone, head[: max(header.at, 0)], *about_time)
        hints = " ".join(cell for _, cells in head[: header.data_at] for cell in cells)
        when = time_reader(header.time, rows, zone, spec.date_order, hints)
        decimal = spec.decimal or detect_decimal(rows(), columns, source.separator)
    except ValueError as error:
        raise source.error(str(error), head[header.data_at][0]) from None
    readers = {index: NumberReader(decimal, spec.missing) for index in columns}
    chosen = RowFilter(source, names, header.where, columns + places)

    def unit() -> Unit | None:
        in_row = [(chosen.first or first)[i] for i in matches("unit", names)]
        units = {
            found.name.lower(): found
            for i in header.values
            if (
                found := stated_unit(
                    readers[i].unit or "", *(c[i] for c in under), names[i], *in_row
                )
            )
        }
        if len(units) > 1:
            raise source.error(f"the columns are in {' and '.join(units)}; add only like units")
        return next(iter(units.values()), None)

    return Layout(
        source,
        " + ".join(names[index] or f"#{index + 1}" for index in header.values),
        _samples(source, header, when, readers, chosen, spec),
        zone,
        unit,
        names,
        at_end=header.time.at_end or counts_to_24(header.time, rows),
        on_change=any(fold(names[place]) in ("last changed", "last updated") for place in places),
    )


def _samples(
    source: Source,
    header: Header,
    when: Callable[[Cells], Stamp],
    readers: dict[int, NumberReader],
    chosen: RowFilter,
    spec: FileColumn,
) -> Iterator[Sample]:
    names, width, count = header.names, len(header.names), len(header.values)
    main = header.values[0]
    read_main, air_c = readers[main], math.nan
    for row, cells in islice(source.rows(), header.at + 1, None):
        if len(cells) < width:
            cells = _padded(cells, width)
        if chosen.is_needed and not chosen.wants(cells):
            continue
        try:
            wall, offset, length = when(cells)
        except ValueError as error:
            _check_holds_no_sample(source, header, (row, cells), error)
            continue
        if len(cells) > width and "".join(cells[width:]).strip():
            raise source.error(too_wide(cells, names), row)
        if chosen.is_needed:
            chosen.admit(row, cells)
        index = main
        try:
            value = read_main(cells[main])
            if len(readers) > 1:
                found = []
                for index, read in readers.items():
                    found.append(read(cells[index]))
                value = math.hypot(*found[:count]) if spec.turbine else sum(found[:count])
                air_c = found[-1]
        except ValueError as error:
            raise source.error(str(error), row, names[index]) from None
        yield wall, offset, length, value, air_c, row
    chosen.check_found()


def _check_holds_no_sample(source: Source, header: Header, line: Row, error: ValueError) -> None:
    """A row without a time may be units, a total, a legend or the header again, and no more."""
    row, cells = line
    main = header.values[0]
    if is_number(cells[main]) and not any(_SUMMARY.match(fold(cell)) for cell in cells):
        raise source.error(str(error), row)
    if cells[main] != header.names[main] and {*cells, ""} == {*header.names, ""}:
        raise source.error("a second header has the columns in another order; split the file", row)


def _padded(cells: Cells, width: int) -> Cells:
    return cells + [""] * (width - len(cells))
