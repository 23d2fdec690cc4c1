"""From a file as it was saved to rows of cells: encodings, separators and workbooks."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gridflock.errors import InputError

MOST_BYTES = 2**30
MOST_ROWS = 20_000_000
LONGEST_LINE = 2**20

Row = tuple[int, list[str]]
"""A row's number, as an editor or a spreadsheet shows it, and its cells."""

_HEAD_BYTES = 2**16
_SEPARATORS = "\t;|,"  # commas come last, since they also stand inside numbers
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


WESTERN = "gridflock-western"
"""The error handler that reads a byte which is not UTF-8 as Windows-1252."""
codecs.register_error(WESTERN, _as_western)


def detect_encoding(head: bytes) -> str:
    """By the byte-order mark or the zeros of UTF-16; else UTF-8, to be decoded with `WESTERN`."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8-sig"


@dataclass(frozen=True)
class Source:
    """A file whose rows can be gone through any number of times, and are never all held."""

    path: Path
    encoding: str
    """Or "xlsx"."""
    separator: str
    sheet: str | None = None

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank."""
        if self.encoding == "xlsx":
            from gridflock.series.workbook import sheet_rows

            return sheet_rows(self.path, self.sheet)
        return self._text_rows()

    def error(self, message: str, row: int | None = None, column: str | None = None) -> InputError:
        where = [f"row {row}"] * (row is not None) + [f"column {column!r}"] * (column is not None)
        return InputError(": ".join(filter(None, [str(self.path), ", ".join(where), message])))

    def _text_rows(self) -> Iterator[Row]:
        with self.path.open(encoding=self.encoding, errors=WESTERN, newline="") as file:
            lines = iter(lambda: file.readline(LONGEST_LINE), "")
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
            last = 0
            try:
                for cells in reader:
                    row, last = last + 1, reader.line_num
                    if last > row:
                        self._check_quote(row, cells)
                    if cells and (cells[0].strip() or "".join(cells).strip()):
                        yield row, cells
            except (csv.Error, UnicodeError) as error:
                cure = "close any open quote there, or save the file as CSV or xlsx"
                raise self.error(f"not readable ({error}); {cure}", last + 1) from None

    def _check_quote(self, row: int, cells: list[str]) -> None:
        """A quote that is never closed would swallow the rows below it without a word."""
        for cell in cells:
            if any(re.match(r'\s*"?\d+[-/.]\d+[-/.]\d', line) for line in cell.splitlines()[1:]):
                raise self.error("a quote opens here and runs over the rows below; close it", row)


def locate(folder: Path, file: str) -> Path:
    """A path as a site file gives it, which may have been written on Windows."""
    if "\0" in file:
        raise InputError(f"{file!r} is not a path; remove the NUL character")
    return folder / file.replace("\\", "/")


def open_source(
    path: Path, encoding: str | None = None, separator: str | None = None, sheet: str | None = None
) -> Source:
    """Work out whatever is not given from the start of the file."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file; give the path of a CSV or xlsx file")
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        cure = "check the path; in a site file it is relative to that file"
        raise InputError(f"{path}: {error.strerror}; {cure}") from None
    if size > MOST_BYTES:
        limit = f"the limit is {MOST_BYTES >> 20} MiB"
        raise InputError(f"{path}: {size >> 20} MiB, and {limit}; keep only the period you need")
    if head.startswith(b"PK\x03\x04"):
        return Source(path, "xlsx", ",", sheet)
    encoding = encoding or detect_encoding(head)
    text = head.decode(encoding, WESTERN)
    if head.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")) or text.count("\0") > 16:
        raise InputError(f"{path}: not text or xlsx; unpack it, or save it as CSV or xlsx")
    if size > MOST_ROWS:
        _check_length(path)
    return Source(path, encoding, separator or _detect_separator(text))


def _check_length(path: Path) -> None:
    feeds = returns = 0
    with path.open("rb") as file:
        while block := file.read(LONGEST_LINE):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            if max(feeds, returns) > MOST_ROWS:
                raise InputError(f"{path}: over {MOST_ROWS:,} rows; keep only the period you need")


def _detect_separator(text: str) -> str:
    """The first separator that splits about as many lines alike as any other does."""
    if declared := re.match(r'\ufeff?"?sep=(.)', text, re.IGNORECASE):
        return declared[1] if declared[1] not in '"\r' else ","
    lines = list(islice(io.StringIO(text, newline=None), 400))
    scores = {}
    for separator in _SEPARATORS:
        cells = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths = Counter(len(row) for row in cells if sum(bool(c.strip()) for c in row) > 1)
        scores[separator] = max(widths.values(), default=0)
    best = max(scores.values())
    return next((mark for mark in _SEPARATORS if scores[mark] > 0.6 * best), ",")
