"""Time stamps as files write them, read as far as the clock on the wall."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
Stamp = tuple[float, float, float]
"""In seconds: the wall clock since 1970, its offset from UTC, and the length of a "from - to"
range. The last two are NaN where the text does not say."""

DAY = 86400
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH_DAY = 25569
_MOST_REMEMBERED = 4000

_MONTH_NAMES = (
    *("jan ene gen", "feb fev fév", "mar mär mrz mrt", "apr abr avr", "may mai mag mei"),
    *("jun juin giu", "jul juil lug", "aug ago aoû", "sep set", "oct okt ott out", "nov"),
    "dec dez dic déc",
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_OFFSET_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_WORD = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    rf"(?:{_WORD}\.?,? +)??(?:"
    r"(?P<y>\d{4})(?P<mark>[-/.年])(?P<m>\d\d?)[-/.月](?P<d>\d\d?)日?"
    r"|(?P<compact>(?:19|2\d)\d\d[01]\d[0-3]\d)"
    r"|(?P<a>\d\d?)(?P<joint>[-/.]) ?(?P<b>\d\d?)[-/.] ?(?P<c>\d{4}|\d\d)(?!\d)"
    rf"|(?P<d1>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m1>{_WORD})[-/., ]*(?P<y1>\d{{4}}|\d\d)(?![\d:])"
    rf"|(?P<m2>{_WORD})[-/. ]+(?P<d2>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y2>\d{{4}}))"
)
_CLOCK = re.compile(
    r"(?:[T ,:_-]*(?:at )?(?P<h>\d\d?)(?:[:.h]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)?"
    r" *(?:(?P<half>[ap])\.?m\.?|h|uhr)?)? *(?P<name>[a-z]{1,4})?"
    r" *(?:(?P<sign>[+-])(?P<oh>\d\d?)(?::?(?P<om>\d\d))?(?: [a-z]{3,4})?)?"
    r"(?: *(?:\([a-z/ ]+\)|\[[\w/]+]))?",
    re.IGNORECASE,
)
_RANGE = re.compile(r" +(?:-|to) +|(?<=[\dZ])/(?=\d{4}-)")
_PLAIN_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?")
_COMPACT = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])(\d\d){0,2})?"
)


class StampReader:
    """Reads the stamps of one column. Dates and clock times recur, so it remembers them."""

    def __init__(self, order: DateOrder | None = None) -> None:
        self._order = order
        self._split = 0
        self._days: dict[str, float] = {}
        self._clocks: dict[str, tuple[float, float]] = {}
        self._counts: bool | None = None

    def __call__(self, text: str) -> Stamp:
        """ValueError if the text is not a time."""
        day = self._days.get(text[: self._split])
        if day is not None and (clock := self._clocks.get(text[self._split :])):
            return day + clock[0], clock[1], math.nan
        start, *end = _RANGE.split(_plain(text), maxsplit=1)
        try:
            wall, offset = self._moment(start)
            return wall, offset, self._length(wall, offset, end[0]) if end else math.nan
        except (ValueError, LookupError, OverflowError):
            cure = "write it like 2025-06-01T14:30" + ", or check date_order" * bool(self._order)
            raise ValueError(f"{text[:60]!r} is not a time; {cure}") from None

    def _moment(self, text: str) -> tuple[float, float]:
        if _PLAIN_NUMBER.fullmatch(text):
            if self._counts is None:  # the first decides between 2025060114 and a count of seconds
                self._counts = not _COMPACT.fullmatch(text)
            if self._counts:
                return _from_count(float(text.replace(",", ".")))
        if not (found := _DATE.match(text)):
            raise ValueError
        day, clock = _day(found, self._order), read_clock(text[found.end() :])
        for remembered in (self._days, self._clocks):
            if len(remembered) > _MOST_REMEMBERED:
                remembered.clear()
        self._split = found.end()
        self._days[found[0]], self._clocks[text[found.end() :]] = day, clock
        return day + clock[0], clock[1]

    def _length(self, wall: float, offset: float, end: str) -> float:
        if not _DATE.match(end):
            return (read_clock(end)[0] - wall) % DAY or DAY
        end_wall, end_offset = self._moment(end)
        return end_wall - wall - (0 if math.isnan(end_offset - offset) else end_offset - offset)


def read_clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC or NaN."""
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError(f"{text!r} is not a time of day")
    hour, minute = int(found["h"] or 0), int(found["m"] or 0)
    second = float((found["s"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] in "pP")
    seconds = hour * 3600 + minute * 60 + second
    name = (found["name"] or "").upper()
    if seconds > DAY or minute > 59 or second > 60 or (name and name not in _OFFSET_HOURS):
        raise ValueError(f"{text!r} is not a time of day")
    if found["sign"]:
        offset = int(found["oh"]) * 3600 + int(found["om"] or 0) * 60
        if offset > 14 * 3600:
            raise ValueError(f"{text!r} has no real offset")
        return seconds, -offset if found["sign"] == "-" else offset
    return seconds, _OFFSET_HOURS.get(name, math.nan) * 3600


def starts_with_date(text: str) -> bool:
    plain = _plain(text)
    if _PLAIN_NUMBER.fullmatch(plain):
        return False
    found = _DATE.match(plain)
    month = found and (found["m1"] or found["m2"])
    return found is not None and (not month or _month(month) > 0)


def is_count(text: str) -> bool:
    """Whether a bare number could be a time: 20250601, an epoch or a spreadsheet's serial."""
    try:
        return bool(_PLAIN_NUMBER.fullmatch(_plain(text)) and StampReader()(text))
    except ValueError:
        return False


def detect_order(
    texts: Iterable[str], hints: str = "", many_a_day: bool = False
) -> DateOrder | None:
    """Whether dates like 01/02/2025 have the day or the month first; None if it does not arise.

    A number over 12 decides, or a format among the `hints`, or points, which only day-first
    countries use; or else the order under which days of several rows follow each other.
    """
    dates: dict[tuple[int, int, int], str] = {}
    count, previous = 0, "\0"
    for text in texts:
        count += 1
        if text.startswith(previous) or not (found := _DATE.match(_plain(text))):
            if not dates and count > 50:
                return None
            continue
        if not found["a"]:
            if not dates and count > 2000:  # a spreadsheet may have rewritten only some dates
                return None
            continue
        a, b, previous = int(found["a"]), int(found["b"]), found[0] + " "
        if found["joint"] == "-" and len(found["c"]) == 2:
            raise ValueError(f'{found[0]!r} has no clear year; set date_order to "dmy" or "ymd"')
        if a > 12 or b > 12:
            return "dmy" if a > 12 else "mdy"
        dates[int(found["c"]), a, b] = found[0]
    doubtful = [text for (_, a, b), text in dates.items() if a != b]
    if not doubtful:
        return "dmy" if dates else None
    if re.search(r"\b(mm?\W?dd?|month\W?day)\W?y", hints, re.IGNORECASE):
        return "mdy"
    if "." in doubtful[0] or re.search(r"\b(dd?\W?mm?|day\W?month)\W?y", hints, re.IGNORECASE):
        return "dmy"
    if len(dates) > 1 and (many_a_day or count > 2 * len(dates)):
        years, firsts, seconds = (set(part) for part in zip(*dates, strict=True))
        for order, days, months in (("dmy", firsts, seconds), ("mdy", seconds, firsts)):
            if len(years) == len(months) == 1 and max(days) - min(days) < len(days):
                return "dmy" if order == "dmy" else "mdy"
    raise ValueError(
        f"{doubtful[0]!r} may have the day or the month first; "
        'set the key date_order to "dmy" or "mdy"'
    )


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("–", "-").replace("−", "-")
    return text.strip(" \t\ufeff='\"")


def _month(word: str) -> int:
    return _MONTHS.get(word[:4].lower()) or _MONTHS.get(word[:3].lower(), 0)


def _day(found: re.Match[str], order: DateOrder | None) -> float:
    if found["y"]:
        parts = [found["y"], found["m"], found["d"]]
    elif compact := found["compact"]:
        parts = [compact[:4], compact[4:6], compact[6:]]
    elif found["a"]:
        parts = [found[key] for key in {"dmy": "cba", "mdy": "cab", "ymd": "abc"}[order or ""]]
    else:
        which = "1" if found["m1"] else "2"
        parts = [found["y" + which], str(_month(found["m" + which])), found["d" + which]]
    year, month, day = map(int, parts)
    if len(parts[0]) <= 2:
        year += 2000 if year < 70 else 1900
    if not 1900 <= year < 3000:
        raise ValueError
    return (date(year, month, day).toordinal() - _EPOCH_DAY) * float(DAY)


def _from_count(count: float) -> tuple[float, float]:
    if 20_000 < count < 80_000:  # a spreadsheet's days, from 1954 to 2119
        return float(round((count - _SPREADSHEET_EPOCH_DAY) * DAY)), math.nan
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= count / per_second < 1e10:
            return count / per_second, 0.0
    raise ValueError
