"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

SENTINELS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
"""What loggers write for a missing sample."""

_MISSING = re.compile(
    r"|-+|—|\?|\.|[+-]?nan|#?n[/.]?[aed]\.?|null|none|nil|unavailable|unknown|missing|no ?data"
    r"|#(div/0|value|ref|num|null)!|#name\?|#nv",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)\s*(?P<before>[$€£¥]?)\s*(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][+-]?\d+)?(?P<minus>-?)"
    r"\s*(?P<unit>[$€£¥%]|°?[CF]|(?i:[kmg]?(?:w|wh|var)|m3?/s|w/m2|eur|usd|gbp|\S{1,4}/[km]wh))?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<by>[{group}' ])(\d{{2,3}}(?P=by))*\d{{3}})([{mark}]\d*)?"
    ).fullmatch
    for mark, group in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("−–’‘", "--''")


class NumberReader:
    """Reads the cells of one column, which share a decimal mark and any unit."""

    def __init__(self, decimal: str = ".", missing: Sequence[float | str] = SENTINELS) -> None:
        self.decimal, self._missing = decimal, frozenset(missing)
        self.unit: str | None = None

    def __call__(self, text: str) -> float:
        """NaN for a cell that says it has no value; ValueError for one that is not understood."""
        value = self._read(text)
        return math.nan if value in self._missing else value

    def _read(self, text: str) -> float:
        try:
            if self.decimal == ".":
                value = float(text)
            else:
                value = math.inf if "." in text else float(text.replace(",", "."))
            if not math.isinf(value) and "_" not in text:
                return value
        except ValueError:
            pass
        return self._read_dressed(text)

    def _read_dressed(self, text: str) -> float:
        plain = _plain(text)
        if _MISSING.fullmatch(plain) or plain in self._missing:
            return math.nan
        found = _NUMBER.fullmatch(plain)
        if not found:
            raise ValueError(
                f"found {text[:60]!r}; write a finite number, or list it under the key missing"
            )
        if not _WRITTEN_WITH[self.decimal](found["digits"]):
            raise ValueError(
                f"found {text[:60]!r}, where the decimal mark is {self.decimal!r}; "
                "write all numbers one way, or set the key decimal"
            )
        if unit := found["unit"] or found["before"]:
            if (self.unit or unit) != unit:
                raise ValueError(f"found {text!r} after values in {self.unit}; use one unit")
            self.unit = unit
        digits = re.sub(rf"[^\d{self.decimal}]", "", found["digits"]).replace(",", ".")
        value = float(digits + (found["exponent"] or ""))
        if math.isinf(value):
            raise ValueError(f"found {text[:60]!r}; write a finite number")
        return -value if "-" in (found["sign"], found["late_sign"], found["minus"]) else value


def is_number(text: str) -> bool:
    found = _NUMBER.fullmatch(_plain(text))
    return found is not None and any(fits(found["digits"]) for fits in _WRITTEN_WITH.values())


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(_plain(text)) is not None


def detect_decimal(rows: Iterable[Sequence[str]], columns: Sequence[int], separator: str) -> str:
    """The decimal mark of some columns, from their first number that can be read only one way.

    If all are like 1.234, the other columns decide, and after them the custom that goes with the
    separator. ValueError if nothing does.
    """
    doubtful, whole_digits = "", 0
    others: set[str] = set()
    for count, cells in enumerate(rows):
        for index in range(len(cells)) if count < 200 else columns:
            text = cells[index] if index < len(cells) else ""
            if text.isdigit():
                whole_digits = max(whole_digits, len(text) * (index in columns))
            elif found := _NUMBER.fullmatch(_plain(text)):
                digits = found["digits"]
                marks = [mark for mark, fits in _WRITTEN_WITH.items() if fits(digits)]
                if index not in columns:
                    others.update(marks if len(marks) == 1 else ())
                elif len(marks) == 1:
                    return marks[0]
                elif _EITHER.fullmatch(digits):
                    doubtful = doubtful or digits
    if not doubtful:
        return "."
    if len(others) == 1:
        return others.pop()
    mark = doubtful[-4]
    if mark + separator == ".," or (mark + separator == ",;" and whole_digits < 3):
        return mark
    raise ValueError(
        f"{doubtful!r} may be {doubtful.replace(',', '.')} or {doubtful.replace(mark, '')}; "
        'set the key decimal to "." or ","'
    )


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip().lstrip("'")
    if plain.startswith('="') and plain.endswith('"'):
        return plain[2:-1]
    if re.fullmatch(r"\([$€£¥]?[\d.,' ]+\)", plain):  # an accountant's negative
        return "-" + plain[1:-1]
    return plain
