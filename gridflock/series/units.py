"""The units that files come in, and their size in the site's: kW, and price per kWh."""

import re
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["power", "price"]

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_POWER = re.compile(r"([kmg]?)(?:w|var)(h?)", re.IGNORECASE)
_PRICE = re.compile(r"(.*?) ?(?:/|per) ?([km])wh", re.IGNORECASE)
_CENTS = re.compile(r"(euro? ?|€)?(c|ct|cts|cents?|p|pence|¢|øre|öre|rp)\.?[€$]?", re.IGNORECASE)
_IN_HEADING = (
    r"[(\[] *([^()\[\]]+?) *[)\]]",
    r"(?i)([^\s_(\[]*[ _]?(?:/|per)[ _]?[km]wh)\b",
    r"(?i)(?<![a-z])((?:eur|usd|gbp|chf|ct)_[km]wh)\b",
    r"(?i)(?:^|[ _])([kmg]?(?:w|var)h?)(?=$|[ _](?!per|m2|m²|/))",
)


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: Quantity
    factor: float
    is_energy: bool = False


def parse_unit(text: str) -> Unit | None:
    if found := _POWER.fullmatch(text):
        milli = found[1] == "m" and text[1] == "W"
        return Unit(text, "power", 1e-6 if milli else _PREFIXES[found[1].lower()], bool(found[2]))
    if found := _PRICE.fullmatch(re.sub(r"_(per_)?", "/", text)):
        money = 0.01 if _CENTS.fullmatch(found[1]) else 1.0
        return Unit(text, "price", money / _PREFIXES[found[2].lower()])
    return None


def stated_unit(*texts: str) -> Unit | None:
    """The unit in the first of these headings or cells to have one, as in "Load [MW]"."""
    for text in map(str.strip, texts):
        for pattern in _IN_HEADING:
            for candidate in re.findall(pattern, text):
                if unit := parse_unit(candidate.strip(" _")):
                    return unit
    return None


def quantity_of(key: str) -> Quantity | None:
    """What a series key of a site file measures, since names carry units."""
    if key.endswith(("_kw", "_kvar")):
        return "power"
    return "price" if key.endswith("price") else None
