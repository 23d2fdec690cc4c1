"""The values of a study file that vary by stage, by outcome and by load block."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from pydantic import Field, PlainValidator

from gridflock.site.validation import show

_LARGEST = 1e30


@dataclass(frozen=True)
class Staged:
    """The outcomes of each stage. With `listed` false, one row stands for every stage."""

    rows: tuple[tuple[float, ...], ...]
    listed: bool = True

    @property
    def largest(self) -> float:
        return max(abs(number) for row in self.rows for number in row)


def constant(number: float) -> Staged:
    return Staged(((number,),), listed=False)


def _staged(found: object, random: bool = False, signed: bool = False) -> Staged:
    def number(item: object) -> float:
        if isinstance(item, bool) or not isinstance(item, int | float):
            forms = ", each a number or a list of its outcomes" if random else ""
            raise ValueError(
                f"found {show(item)}; write a number, or a list with one entry per stage{forms}"
            )
        if not abs(item) < _LARGEST or math.isnan(item):
            raise ValueError(f"found {show(item)}; write a finite number")
        if item < 0 and not signed:
            raise ValueError(f"found {item:g}; use a number of at least 0")
        return float(item)

    if not isinstance(found, list):
        return constant(number(found))
    rows = [item if random and isinstance(item, list) else [item] for item in found]
    if not (rows and all(rows)):
        raise ValueError("found an empty list; give at least one number")
    return Staged(tuple(tuple(map(number, row)) for row in rows))


def _shaped(found: object) -> Staged | dict[str, Staged]:
    if isinstance(found, dict):
        return {block: _staged(each, random=True) for block, each in found.items()}
    return _staged(found, random=True)


Count = Annotated[int, Field(strict=True, ge=1)]
Amount = Annotated[Staged, PlainValidator(_staged)]
"""A number, or one for each stage; never negative."""
Price = Annotated[Staged, PlainValidator(partial(_staged, signed=True))]
Random = Annotated[Staged, PlainValidator(partial(_staged, random=True))]
"""An amount that may list several outcomes for a stage."""
Inflow = Annotated[Staged, PlainValidator(partial(_staged, random=True, signed=True))]
Shaped = Annotated[Staged | dict[str, Staged], PlainValidator(_shaped)]
"""A random amount, spread over the load blocks by their length or given for each by name."""

ZERO = constant(0.0)
