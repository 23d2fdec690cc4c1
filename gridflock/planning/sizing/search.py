"""NSGA-II (Deb et al. 2002; Peña 2019, chapter 2) over a grid of designs, with pymoo.

It departs from the textbook in two ways, both because a design is dear to evaluate: no design is
bred twice, and the front is taken from all that were evaluated, not from the last generation alone.
Every random draw is made here, so the result does not depend on the workers.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.planning.sizing.problem import Genes, Outcome, Problem
from gridflock.planning.sizing.resize import sizes_of

try:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.config import Config
    from pymoo.core.duplicate import DefaultDuplicateElimination
    from pymoo.core.problem import Problem as Space
    from pymoo.core.termination import NoTermination
    from pymoo.indicators.hv import HV
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
except ImportError:
    raise InputError(
        "sizing needs pymoo; in gridflock's clone, pip install '.[planning]'"
    ) from None

Config.warnings["not_compiled"] = False  # it would be printed on standard output

REFERENCE = 1.1
"""The corner that hypervolume is measured from, where a front spans 0 to 1 in each objective."""
_STEPS_PER_TASK = 10_000
_MOST_TASKS = 256


@dataclass
class Search:
    problem: Problem
    executor: Executor
    watch: Callable[[int], None] = lambda evaluated: None
    outcomes: dict[Genes, Outcome] = field(default_factory=dict)
    """In the order of their evaluation. They outlive an interruption."""

    def run(self, population: int, generations: int, seed: int) -> None:
        """With a budget that covers every design, each is simply tried."""
        if self.problem.design_count <= population * generations:
            self.enumerate()
        else:
            self.evolve(population, generations, seed)

    def enumerate(self) -> None:
        self._evaluate(list(product(*(range(len(it.values)) for it in self.problem.variables))))

    def evolve(self, population: int, generations: int, seed: int) -> None:
        names = self.problem.sizing.objectives
        last = np.array([len(variable.values) - 1 for variable in self.problem.variables])
        # Almost half a step beyond each end, so that rounding gives the ends their fair share.
        space = Space(len(last), len(names), n_ieq_constr=1, xl=-0.49, xu=last + 0.49)
        algorithm = NSGA2(
            pop_size=population,
            sampling=self._first_generation(last, population, seed),
            crossover=SBX(prob=0.9, eta=5, vtype=float),
            mutation=PM(prob=1.0, eta=5, vtype=float),
            repair=RoundingRepair(),
            eliminate_duplicates=_Unseen(self.outcomes),
        )
        algorithm.setup(space, seed=seed, termination=NoTermination())
        for _ in range(generations):
            offspring = algorithm.ask()
            if offspring is None or not len(offspring):
                break
            found = self._evaluate([_genes(each) for each in offspring])
            offspring.set("F", np.array([outcome.objectives(names) for outcome in found]))
            offspring.set("G", np.array([[outcome.violation] for outcome in found]))
            algorithm.tell(infills=offspring)

    def _first_generation(self, last: Any, population: int, seed: int) -> Any:
        """At random, but for the design nearest the site as it stands, and the largest one."""
        genes = np.random.default_rng(seed).integers(0, last + 1, (population, len(last)))
        for index, (device, key, values) in enumerate(self.problem.variables):
            if device:
                present = sizes_of(self.problem.tables[device], {})[key]
                genes[:2, index] = np.abs(np.subtract(values, present)).argmin(), last[index]
        return genes

    def _evaluate(self, designs: Sequence[Genes]) -> list[Outcome]:
        """Results are taken as they come, but in order."""
        size = min(max(_STEPS_PER_TASK // len(self.problem.period.horizon), 2), 10)
        pending: deque[tuple[Sequence[Genes], Future[list[Outcome]]]] = deque()
        for first in range(0, len(designs), size):
            batch = designs[first : first + size]
            pending.append((batch, self.executor.submit(self.problem.evaluate_all, batch)))
            most = _MOST_TASKS if first + size < len(designs) else 0
            while pending and (len(pending) > most or pending[0][1].done()):
                batch, future = pending.popleft()
                self.outcomes.update(zip(batch, future.result(), strict=True))
                self.watch(len(self.outcomes))
        return [self.outcomes[genes] for genes in designs]


def _genes(individual: Any) -> Genes:
    return tuple(int(place) for place in individual.X)


class _Unseen(DefaultDuplicateElimination):  # type: ignore[misc]
    """A duplicate is also any design of an earlier generation."""

    def __init__(self, seen: dict[Genes, Outcome]) -> None:
        super().__init__()
        self._seen = seen

    def _do(self, pop: Any, other: Any, is_duplicate: Any) -> Any:
        taken = set() if other is None else set(map(_genes, other))
        for index, genes in enumerate(map(_genes, pop)):
            is_duplicate[index] |= genes in taken or genes in self._seen
            taken.add(genes)
        return is_duplicate


def front(outcomes: dict[Genes, Outcome], names: Sequence[str]) -> list[Genes]:
    """The acceptable designs that no other beats, cheapest first. Of equals, the least is kept."""
    distinct: dict[tuple[float, ...], Genes] = {}
    for genes in sorted(outcomes, key=lambda genes: (outcomes[genes].cost, genes)):
        if not outcomes[genes].violation:
            distinct.setdefault(tuple(outcomes[genes].objectives(names)), genes)
    if not distinct:
        return []
    best = NonDominatedSorting().do(np.array(list(distinct)), only_non_dominated_front=True)
    designs = list(distinct.values())
    return [designs[index] for index in sorted(best)]


def normalised(points: Vector, by: Vector) -> Vector:
    """With the best of the front `by` at 0 and its worst at 1, in each objective."""
    width = np.ptp(by, axis=0)
    scaled: Vector = (points - by.min(axis=0)) / np.where(width > 0, width, np.abs(by[0]) + 1e-300)
    return scaled


def hypervolume(points: Vector, by: Vector) -> float:
    """What the points dominate, as a share of what the front `by` does."""

    def volume(some: Vector) -> float:
        some = normalised(some, by)
        some = some[(some < REFERENCE).all(axis=1)]
        if not len(some) or some.shape[1] == 1:
            return float(REFERENCE - some.min(initial=REFERENCE))
        return float(HV(ref_point=np.full(some.shape[1], REFERENCE))(some))

    return volume(points.reshape(-1, by.shape[1])) / volume(by)
