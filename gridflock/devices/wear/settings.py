"""A battery's `wear` table in the site file."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Discriminator, Field, Tag, model_validator

from gridflock.devices.wear.models import MODELS, WearModel
from gridflock.devices.wear.tables import CHEMISTRIES, END_OF_LIFE, CycleLife
from gridflock.horizon import Vector
from gridflock.series import Located, Table, TableFile
from gridflock.settings import Flag, NonNegative, Positive, Settings

HOURS_PER_YEAR = 8760
_DEPTH = "depth", "dod", "depth_of_discharge", "depth of discharge", "dod_pct", "depth_pct"
_CYCLES = "cycles", "cycle_life", "cycle life", "cycles_to_80pct"


class CycleLifeRow(Settings):
    depth: Annotated[Positive, Field(le=1)]
    cycles: Positive


class CycleLifeFile(TableFile):
    """Columns of depth and cycles; with one of capacity too, curves of how it fades."""

    chemistry: str | None = None
    """The rows to use, of a file with a column of that name."""

    def cycle_life(self) -> CycleLife:
        table = self.read(*_DEPTH, *_CYCLES)
        if self.chemistry is not None:
            table = table.where("chemistry", self.chemistry)
        elif table.find("chemistry") and len(named := set(table.texts("chemistry"))) > 1:
            cure = f"choose one of {', '.join(sorted(named))} with the key chemistry, beside file"
            raise table.error(f"found several chemistries; {cure}", "chemistry")
        if not len(table):
            raise table.error("found no rows; write a depth and its cycles on each")
        depths, counts = table.find(*_DEPTH) or "depth", table.find(*_CYCLES) or "cycles"
        depth, cycles = _shares(table, depths), table.numbers(counts)
        _require(table, depths, (depth > 0) & (depth <= 1), "a depth is above 0, up to 1 or 100 %")
        if fading := table.find("capacity", "capacity_pct"):
            capacity = _shares(table, fading, most=2)
            _require(table, fading, capacity > 0, "a capacity must be positive")
            worn = capacity <= END_OF_LIFE
            _require(table, counts, (cycles > 0) | ~worn & (cycles == 0), "cycles must be positive")
            if not worn.any():
                raise table.error("it never falls to 80 %; give the cycles to that point", fading)
            return CycleLife.of_fade(depth, cycles, capacity)
        _require(table, counts, cycles > 0, "cycles must be positive")
        is_first = np.isin(np.arange(len(depth)), np.unique(depth, return_index=True)[1])
        _require(table, depths, is_first, "it is there twice; keep one row for each depth")
        return CycleLife.of(depth, cycles)


def _shares(table: Table, column: str, most: float = 1.0) -> Vector:
    values = table.numbers(column)
    in_percent = values.max() > most or "%" in column or "pct" in column.lower()
    return values / 100 if in_percent else values


def _require(table: Table, column: str, is_good: NDArray[np.bool_], cure: str) -> None:
    if not is_good.all():
        at = int(is_good.argmin())
        raise table.error(f"found {table.texts(column)[at]}; {cure}", column, at)


def _form(value: object) -> str:
    return "<file>" if isinstance(value, dict | CycleLifeFile) else "<list>"


_Rows = Annotated[tuple[CycleLifeRow, ...], Tag("<list>")]
_Given = Annotated[_Rows | Annotated[CycleLifeFile, Tag("<file>")], Discriminator(_form)]


class Wear(Located):
    replacement_cost: NonNegative
    """Of the whole battery."""
    chemistry: Literal["lead-acid", "nmc", "lfp"] | None = None
    cycle_life: _Given = ()
    model: Literal["depth", "qah", "throughput"] = "depth"
    calendar_years: Positive | None = None
    """How long it lasts however little it is used."""
    in_plan: Flag = True
    """If false, wear is counted but not priced."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.chemistry) == bool(self.cycle_life):
            raise ValueError(
                f"found {'both' if self.chemistry else 'neither'} of chemistry and cycle_life; "
                'give one, like chemistry = "lfp" or cycle_life = [{ depth = 0.8, cycles = 3000 }]'
            )
        if isinstance(self.cycle_life, tuple):
            depths = [row.depth for row in self.cycle_life]
            if twice := [depth for depth in depths if depths.count(depth) > 1]:
                raise ValueError(f"cycle_life has the depth {twice[0]:g} twice; keep one row")
        return self

    @cached_property
    def table(self) -> CycleLife:
        if self.chemistry:
            return CHEMISTRIES[self.chemistry]
        if isinstance(rows := self.cycle_life, CycleLifeFile):
            return rows.cycle_life()
        return CycleLife.of([row.depth for row in rows], [row.cycles for row in rows])

    @cached_property
    def fitted(self) -> WearModel:
        return MODELS[self.model].fit(self.table)

    def check_files(self) -> None:
        _ = self.table

    def figures(self, soc: Vector, hours: float) -> dict[str, float]:
        """What a history of the state of charge did. A battery that nothing wears has no life."""
        used = self.fitted.life_used(soc)
        lives = [self.calendar_years] if self.calendar_years else []
        if used > 1e-12:
            lives.append(hours / HOURS_PER_YEAR / used)
        return {
            "life_used": used,
            "wear_cost": used * self.replacement_cost,
            **({"expected_life_years": min(lives)} if lives else {}),
            "fit_error": float(np.abs(self.fitted.errors(self.table)).max()),
        }
