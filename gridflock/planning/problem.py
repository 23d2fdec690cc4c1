"""A study as the solver sees it: a chain of stage problems, joined by a state."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gridflock.horizon import Vector
from gridflock.planning.inflows import fit_study
from gridflock.planning.loader import varying
from gridflock.planning.parts import PARTS
from gridflock.planning.parts.draft import Draft
from gridflock.planning.stage import Stage, State
from gridflock.planning.study import Study

_TYPICAL = 128.0
"""The size of a typical quantity, and of a typical cost coefficient, as HiGHS sees them."""


@dataclass(frozen=True)
class Terms:
    """What all stages have in common."""

    path: Path
    discount: float
    risk_weight: float
    risk_tail: float
    money: float
    """A natural unit of cost."""

    def weights(self, values: Vector, probability: Vector) -> Vector:
        """The probabilities under which the mean of `values` (last axis) is their risk measure."""
        if not self.risk_weight:
            return np.broadcast_to(probability, values.shape)
        worst_first = np.argsort(-values, axis=-1, kind="stable")
        reached = np.minimum(np.cumsum(probability[worst_first], axis=-1) / self.risk_tail, 1.0)
        tail = np.empty_like(values)
        np.put_along_axis(tail, worst_first, np.diff(reached, axis=-1, prepend=0.0), axis=-1)
        return (1 - self.risk_weight) * probability + self.risk_weight * tail


@dataclass(frozen=True)
class Problem:
    terms: Terms
    stages: list[Stage]
    states: list[State]
    reports: list[list[tuple[str, str]]]
    """For each stage, the group and the name of each figure that a solve reports."""

    @property
    def initial(self) -> Vector:
        return np.array([state.initial for state in self.states], float)

    @cached_property
    def floors(self) -> list[float]:
        """For each stage and one beyond, a cost that it and those after it cannot fall below."""
        floors = [0.0]
        for stage in reversed(self.stages):
            floors.append(stage.least_cost + self.terms.discount * floors[-1])
        return floors[::-1]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for problems that can share cuts, which do not depend on the initial state."""
        digest, terms = hashlib.sha256(repr([s.name for s in self.states]).encode()), self.terms
        digest.update(repr((terms.discount, terms.risk_weight, terms.risk_tail)).encode())
        for s in self.stages:
            limits = (s.lower, s.upper, s.row_lower, s.row_upper, s.rows.index, s.rows.value)
            for array in (s.cost, s.fixed_cost, *limits, s.base, s.factor, s.memory, s.probability):
                digest.update(np.asarray(array, np.float32).tobytes())
        return digest.hexdigest()[:32]


def formulate(study: Study, path: Path) -> Problem:
    model, values, energy = fit_study(study, path), varying(study), _energy(study) / _TYPICAL
    stages, reports = [], []
    for number in range(study.stages):
        listed = max((len(study.outcomes(value, number)) for _, value in values), default=1)
        draft = Draft(study, number, listed, energy, model)
        for part in PARTS:
            part(draft)
        stages.append(draft.build())
        reports.append([*draft.reports, *(("price", name) for name in draft.prices)])
    costs = np.concatenate([np.abs(stage.cost) * stage.unit for stage in stages])
    distinct = np.unique(costs[costs > 0])
    money = float(distinct[(len(distinct) - 1) // 2]) if len(distinct) else 1.0
    # A token cost that only breaks ties must not set the scale for the real ones.
    money = max(money, 1e-4 * distinct.max(initial=0.0)) if len(distinct) < 5 else money
    terms = Terms(path, study.discount, study.risk.weight, study.risk.tail, money / _TYPICAL)
    return Problem(terms, stages, draft.states, reports)


def _energy(study: Study) -> float:
    """The largest demand of a region in a stage; failing that, a middling plant's output."""
    stages = range(study.stages)
    demands = (study.by_block(each.demand, t) for each in study.regions.values() for t in stages)
    ratings = [study.rating(plant, 0) for _, _, plant in study.plants()]
    return max(sum(map(max, blocks)) for blocks in demands) or float(
        np.median([each for each in ratings if each] or [1.0])
    )
