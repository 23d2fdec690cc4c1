"""Writing CSV that a spreadsheet opens as data, never as formulas."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def write_rows(file: TextIO, rows: Iterable[Iterable[str | float]]) -> None:
    """Numbers are written as numbers. Text that could start a formula gets an apostrophe first.

    Open the file with `newline=""`.
    """
    csv.writer(file, lineterminator="\n").writerows([_cell(cell) for cell in row] for row in rows)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return "'" + value if _FORMULA.match(value) else value
    return f"{value + 0.0:.12g}"
