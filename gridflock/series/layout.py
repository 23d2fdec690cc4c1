"""What every layout of a file comes down to: samples as written, and what the file says of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from gridflock.series.names import fold
from gridflock.series.source import Row, Source
from gridflock.series.spec import FileColumn
from gridflock.series.table import column_index
from gridflock.series.units import Unit
from gridflock.series.zones import declared_zone, parse_zone

RAW = np.dtype(
    [
        ("time", "f8"),  # on the wall clock, until it is put in order
        ("offset", "f4"),
        ("length", "f4"),
        ("value", "f8"),
        ("air_c", "f4"),
        ("row", "i4"),
    ]
)
Sample = tuple[float, float, float, float, float, int]
"""The fields of `RAW`."""

# A column so named says whose sample a row is, or what it is in; it must not vary.
_IDENTITY = re.compile(
    r"(entity|statistic|sensor|device|meter|zone|site|station|channel|series|plant|tag) ?(id|name)?"
    r"|register|registre|parameter|variable|metric|measurement|field|name|direction|ean code"
    r"|area|region|phase|obis( code)?|unit|eenheid|einheit"
)


@dataclass(frozen=True)
class Layout:
    source: Source
    column: str
    samples: Iterator[Sample]
    zone: tzinfo
    unit: Callable[[], Unit | None]
    """The unit that the file states, which is known once the samples have been gone through."""
    names: Sequence[str] = ()
    at_end: bool = False
    on_change: bool = False
    """Whether a row is written only when the value changes, so that a silence is no gap."""


def file_zone(spec: FileColumn, site_zone: tzinfo, titles: Sequence[Row], *texts: str) -> tzinfo:
    """The zone that the file names in its time column or titles; else the key's, or the site's."""
    lines = [" ".join(cells) for _, cells in titles]
    for line in lines:
        if found := re.search(r"time ?zone\W+((?:UTC|GMT) ?[+-][\d:]+|[\w/+-]+)", line, re.I):
            with suppress(ValueError):
                return declared_zone(*texts) or parse_zone(found[1])
    telling = [line[:7] for line in lines if line.startswith("OMIE - ")]
    telling += ["UTC" for line in lines if re.search(r"\bin UTC\b(?! ?[+-])", line)]
    return declared_zone(*texts, *telling) or (
        parse_zone(spec.timezone) if spec.timezone else site_zone
    )


class RowFilter:
    """Picks the rows that `where` asks for, and refuses to mix those of different sensors."""

    def __init__(
        self, source: Source, names: Sequence[str], where: dict[str, str], used: Sequence[int]
    ) -> None:
        self._source, self._names, self._where = source, names, where
        self._tests = [
            (column_index(source, name, names), _like(text)) for name, text in where.items()
        ]
        taken = {*used, *(index for index, _ in self._tests)}
        self._watched = [
            i for i, name in enumerate(names) if i not in taken and _IDENTITY.fullmatch(fold(name))
        ]
        self.first: list[str] | None = None
        """The first row that was picked."""
        self._passed_over: dict[str, None] = {}
        self.is_needed = bool(self._tests or self._watched)

    def wants(self, cells: list[str]) -> bool:
        for index, test in self._tests:
            if not test(cells[index]):
                if len(self._passed_over) < 12:
                    self._passed_over[cells[index].strip()] = None
                return False
        return True

    def admit(self, row: int, cells: list[str]) -> None:
        """Note a row that holds a sample."""
        first = self.first = self.first or cells
        for index in self._watched:
            one, other = first[index], cells[index]
            if one != other and one.strip() and other.strip() and fold(one) != fold(other):
                raise self._source.error(mixed(self._names[index], one, other), row)

    def check_found(self) -> None:
        if self._where and self.first is None:
            wanted = ", ".join(f"{name} = {text!r}" for name, text in self._where.items())
            have = ", ".join(map(repr, self._passed_over))
            raise self._source.error(f"no row has {wanted}; set the key where to one of {have}")


def mixed(name: str, one: str, other: str) -> str:
    return (
        f"the column {name!r} has rows of both {one!r} and {other!r}; "
        f'pick one with the key where, as in where = {{ "{name}" = "{one}" }}; * matches any text'
    )


def _like(pattern: str) -> Callable[[str], bool]:
    """In any letter case, and `*` stands for anything."""
    folded = fold(pattern).replace("[", "[[]")
    return lru_cache(1024)(lambda text: fnmatchcase(fold(text), folded))
