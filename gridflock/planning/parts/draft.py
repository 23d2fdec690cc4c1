"""A stage under construction: the builder, and what the parts hand to one another."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.horizon import Vector
from gridflock.planning.inflows import Autoregression
from gridflock.planning.stage import Builder, State, Sum, total
from gridflock.planning.study import Study
from gridflock.planning.tables import Link, Plant
from gridflock.planning.values import Staged


@dataclass(frozen=True)
class Output:
    """A plant's energy in each block, and the most that it could give over the stage."""

    kind: str
    name: str
    region: str
    energy: list[Sum]
    capacity: Sum


@dataclass(frozen=True)
class Units:
    """How many units of a plant are in service, how many have just entered, and the most."""

    serving: Sum
    entering: Sum
    most: float


def entry_state(name: str, stage: int) -> str:
    """The state that holds the units of a candidate that enter at a stage."""
    return f"build.{name}.{stage + 1}"


class Draft(Builder):
    """Its outcomes are each of those listed in the file with each of the inflow model's."""

    def __init__(
        self, study: Study, number: int, listed: int, energy: float, model: Autoregression | None
    ) -> None:
        self.study, self.energy, self.model, self.shares = study, energy, model, study.shares
        self.drawn = study.inflows.outcomes if model else 1
        given = study.outcomes(study.probabilities, number) if study.probabilities else [1] * listed
        probability = np.repeat(given, self.drawn)
        super().__init__(number, probability / probability.sum())
        self.demand: dict[str, list[Sum]] = {}
        self.outputs: list[Output] = []
        self.supply: dict[tuple[str, int], list[Sum]] = defaultdict(list)
        """By region and block."""

    def at(self, value: Staged) -> float:
        return self.study.at(value, self.number)

    def listed(self, outcomes: Sequence[float]) -> Vector:
        """Outcomes of the file, as those of the stage."""
        return np.repeat(np.array(outcomes, float), self.drawn if len(outcomes) > 1 else 1)

    def inject(self, region: str, energy: Sequence[Sum]) -> None:
        for block, each in enumerate(energy):
            self.supply[region, block].append(each)

    def produce(self, output: Output) -> None:
        self.outputs.append(output)
        self.inject(output.region, output.energy)
        self.report(output.kind, output.name, total(output.energy))

    def units(self, name: str, table: Plant | Link) -> Units:
        """The plan of entries is part of the state, so that one plan's cuts hold for all."""
        if table.build is None:
            return Units(Sum(constant=1.0), Sum(), 1.0)
        size = max(self.study.rating(table, stage) for stage in range(self.study.stages))
        unit = min(self.energy / (size or self.energy), (table.build.max_units or 1.0))
        entries = {
            stage: self.incoming(State(entry_state(name, stage), 0.0, unit, None))
            for stage in table.build.window
        }
        serving = [each for at, each in entries.items() if table.build.serves(at, self.number)]
        return Units(total(serving), entries.get(self.number, Sum()), table.build.max_units)

    def within(self, units: Units, per_unit: float, unit: float, cost: float = 0.0) -> Sum:
        """A variable from zero to what the units in service allow (PSR, eqs. 5.19 to 5.26)."""
        # A candidate's bound only keeps the cost finite. It must not bind, and take the row's dual.
        loose = per_unit * units.most * (2 if units.serving.terms else 1)
        return self.cap(self.variable(unit, loose, cost=cost), units.serving * per_unit)
