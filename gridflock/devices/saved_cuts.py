"""The file of cuts that `gridflock plan` saves, and the value of stored energy read from it."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from gridflock.devices.model import Indices, ModelBuilder
from gridflock.errors import InputError, suggest
from gridflock.horizon import Vector
from gridflock.settings import Number, Positive, Settings

FORMAT, VERSION = "gridflock-cuts", 1
_MOST_CUTS = 40
"""In an agent's plan."""


class SavedBarrier(Settings):
    plane: tuple[Number, ...]
    cause: tuple[str, ...]


class SavedStage(Settings):
    """The cost from the next stage on is at least `floor`, and each cut @ (1, state)."""

    cuts: list[list[Number]]
    floor: Number
    typical: list[Number]
    points: list[list[Number]]
    barriers: list[SavedBarrier]


class SavedCuts(Settings):
    format: Literal["gridflock-cuts"]
    version: Literal[1]
    study: str
    iterations: Annotated[int, Field(ge=0)]
    discount: Positive
    states: list[str]
    capacity: dict[str, Number]
    stages: list[SavedStage]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for stage in self.stages:
            planes = [*stage.cuts, *(barrier.plane for barrier in stage.barriers)]
            widths = {len(p) - 1 for p in planes} | set(map(len, [stage.typical, *stage.points]))
            if widths != {len(self.states)} or not self.capacity.keys() <= set(self.states):
                raise ValueError("the cuts do not fit the states")
        return self


def read_cuts(path: Path) -> SavedCuts:
    cure = "write it with `gridflock plan STUDY --cuts FILE`"
    try:
        return SavedCuts.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {cure}") from None
    except ValidationError as invalid:
        versions = [
            e for e in invalid.errors() if e["loc"] == ("version",) and e["type"] != "missing"
        ]
        found = f"version {versions[0]['input']!r}" if versions else "something else"
        raise InputError(
            f"{path}: expected saved cuts of version {VERSION}, but found {found}; {cure}"
        ) from None


class EndValue(Settings):
    """A device's `end_value`: what it leaves in store is worth what a study's cuts say."""

    file: str
    stage: Annotated[int, Field(strict=True, ge=1)]
    store: str | None = None
    """A battery's name in the study, if it differs."""
    stores: dict[str, str] = Field(default_factory=dict)
    """The same for each plant of a river."""
    unit: Positive = 1.0
    """The kWh, or the m³, in one of the study's units of storage."""
    money: Positive = 1.0
    """The site's money in one of the study's."""

    def planes(self, kind: str, names: list[str]) -> tuple[list[str], Vector]:
        """Those of `names` that the study has, and rows whose least @ (1, levels) is their worth.

        The study's other states stand at their means. So does a level where more would cost more:
        nobody is forced to keep it.
        """
        saved = read_cuts(Path(self.file))
        known = [key.partition(".")[2] for key in saved.capacity if key.startswith(f"{kind}.")]
        asked = self.stores | (dict.fromkeys(names, self.store) if self.store else {})
        if self.store and names[1:]:
            raise InputError("a river has several plants; name each one's reservoir in stores")
        for name in self.stores.keys() - set(names):
            raise InputError(f"stores: unknown name {name!r}; {suggest(name, names)}")
        found = [name for name in names if asked.get(name, name) in known]
        for name in [*asked.values(), *([] if found else names)]:
            if name not in known:
                cure = suggest(name, known) if known else "use a study that has one"
                raise InputError(f"{self.file} has no {kind} named {name!r}; {cure}")
        if self.stage >= len(saved.stages):
            raise InputError(
                f"stage is {self.stage}, but nothing follows stage {len(saved.stages)} of "
                f"{self.file}; use an earlier one"
            )
        stage, keys = saved.stages[self.stage - 1], [f"{kind}.{asked.get(n, n)}" for n in found]
        own, typical = [saved.states.index(key) for key in keys], np.array(stage.typical)
        cuts = np.array([*stage.cuts, [stage.floor, *0.0 * typical]])
        slopes = np.minimum(cuts[:, 1:][:, own], 0.0)
        constant = cuts[:, 0] + cuts[:, 1:] @ typical - slopes @ typical[own]
        worth = _fewest(-np.column_stack([constant, slopes]), [saved.capacity[k] for k in keys])
        worth[:, 1:] /= self.unit
        return found, worth * saved.discount * self.money + 0.0

    @cached_property
    def per_kwh(self) -> Vector:
        """A battery's planes."""
        return self.planes("battery", [self.store or ""])[1]

    def describe(self, model: ModelBuilder, energy: Indices, now: float, most: float) -> None:
        """Charge a battery's plan the fall in the worth of what it stores."""
        constant, slope = self.per_kwh.T
        before, empty, full = ((constant + slope * kwh).min() for kwh in (now, 0.0, most))
        used = model.amounts("value_used", before - full, np.array([before - empty]), cost=1.0)
        count = len(slope)
        terms = [(used.repeat(count), 1.0), (energy[-1:].repeat(count), slope)]
        model.limit(terms, lower=before - constant)


def _fewest(planes: Vector, capacity: list[float]) -> Vector:
    """The planes that matter most to their least, over the stores' range."""
    shares = np.random.default_rng(0).uniform(-0.05, 1.05, (2000, len(capacity))).clip(0.0, 1.0)
    heights = planes[:, 0] + (shares * capacity) @ planes[:, 1:].T
    least, owner = heights.min(axis=1), heights.argmin(axis=1)
    chosen: list[int] = []
    excess = np.full(len(least), np.inf)
    while len(chosen) < _MOST_CUTS and excess.max() > 1e-9 * np.ptp(least):
        chosen.append(owner[excess.argmax()])
        excess = np.minimum(excess, heights[:, chosen[-1]] - least)
    return planes[chosen]
