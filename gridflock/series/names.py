"""Matching the name that a user gives to the heading that a file has."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from gridflock.series.source import WESTERN

_CODE_PAGES = (
    *(f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 932, 936, 949, 950)),
    "mac-roman",
)
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")


def fold(text: str) -> str:
    """Without what saving or retyping changes: case, accents, spaces and underscores."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    kept = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"[\s_]+|(?<=\w)-(?=\w)", " ", kept).strip(" #\"'")


def matches(name: str, headings: Sequence[str]) -> list[int]:
    """Where the name stands, by the strictest comparison that finds it at all.

    The loosest leaves off a heading's unit in brackets.
    """
    if exact := [index for index, heading in enumerate(headings) if heading.strip() == name]:
        return exact
    wanted = {fold(each).replace(" ", "") for each in _spellings(name)}
    for forms in (headings, [_BRACKETS.sub("", heading) for heading in headings]):
        if found := [i for i, form in enumerate(forms) if fold(form).replace(" ", "") in wanted]:
            return found
    return []


def _spellings(name: str) -> list[str]:
    """The name as it would have been read from each legacy code page.

    Digits are the same in all of them, so the name that is asked for settles which one it is.
    """
    spellings = [name]
    for page in () if name.isascii() else _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            spellings.append(name.encode(page).decode("utf-8", WESTERN))
    return spellings
