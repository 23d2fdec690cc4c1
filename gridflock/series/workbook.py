"""The rows of an xlsx workbook, as the text that a CSV file would hold."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from gridflock.errors import InputError, suggest
from gridflock.series.source import MOST_BYTES, Row


def sheet_names(path: Path) -> list[str]:
    with _open(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_rows(path: Path, name: str | None) -> Iterator[Row]:
    """The rows that are not blank, of the named sheet or else the first."""
    with _open(path) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is not None and name not in sheets:
            raise InputError(f"{path}: no sheet {name!r}; {suggest(name, sheets)}")
        sheet = book.worksheets[0] if name is None else sheets[name]
        sheet.reset_dimensions()  # some writers state a size that is too small
        for row, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [_text(value) for value in values]
            if "".join(cells).strip():
                yield row, cells


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as file:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MOST_BYTES:
                cure = "keep only the period you need"
                raise InputError(f"{path}: unpacks to over {MOST_BYTES >> 20} MiB; {cure}")
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield book
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip or XML parser does
        raise InputError(f"{path}: not an xlsx workbook ({error}); save it again") from None


def _text(value: object) -> str:
    if isinstance(value, datetime):  # held as a fraction of a day, so rarely a whole second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
