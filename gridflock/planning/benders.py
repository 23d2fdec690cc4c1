"""Expansion by Benders decomposition: a master chooses what to build, and SDDP prices it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from gridflock.errors import GridflockError, InputError
from gridflock.horizon import Vector
from gridflock.planning.cuts import Cause, Lesson
from gridflock.planning.investment import Rules, present_cost
from gridflock.planning.parts.draft import entry_state
from gridflock.planning.problem import Problem
from gridflock.planning.sddp import Rule, Trained, Trainer
from gridflock.planning.solver import OPTIMAL, infeasible, load
from gridflock.planning.stage import Rows, Sum
from gridflock.planning.study import Study


class Master:
    """PSR, eqs. 5.1 to 5.15. The last column is the cost of operation."""

    def __init__(self, study: Study, problem: Problem) -> None:
        self._problem, rules = problem, Rules(study)
        self.entries, self._rules = rules.entries, list(rules)
        self.cost = np.array([present_cost(study, entry) for entry in self.entries])
        names = [state.name for state in problem.states]
        self._places = [names.index(entry_state(e.name, e.stage)) for e in self.entries]
        switches = len(rules.builds)
        self._whole = np.array([e.build.whole for e in self.entries] + [True] * switches + [False])
        units = [problem.states[place].unit for place in self._places] + [1.0] * switches
        self._unit = np.where(self._whole, 1.0, [*units, problem.terms.money])
        self._upper = np.array(
            [e.build.max_units for e in self.entries] + [1] * switches + [np.inf]
        )
        self._cost = np.concatenate([self.cost, np.zeros(switches), [1.0]])
        self._cuts: list[Sum] = []
        self._barriers: list[tuple[Cause, list[Sum]]] = []

    def start(self, plan: Vector) -> Vector:
        """The initial state under a plan."""
        start = self._problem.initial
        start[self._places] = plan
        return start

    def learn(self, root: Lesson) -> None:
        operation = Sum({len(self._cost) - 1: 1.0})
        for plane in root.planes:
            self._cuts.append(operation - self._over_plan(plane, self._problem.floors[0]))
        for barrier in root.barriers:
            excess = self._over_plan(np.array(barrier.plane), 0.0)
            self._barriers.append((barrier.cause, [excess * -1.0]))

    def solve(self) -> tuple[Vector, float]:
        """The best plan by what is known, and a lower bound on the total cost."""
        limits = [((name,), margins) for name, margins in self._rules] + self._barriers
        highs = self._run([m for _, margins in limits for m in margins] + self._cuts)
        if highs.getModelStatus() != OPTIMAL:
            raise self._conflict(limits)
        x = np.clip(np.array(highs.getSolution().col_value) * self._unit, 0.0, self._upper)
        plan = np.where(self._whole, x.round(), x)[: len(self.entries)] + 0.0
        return plan, highs.getInfo().mip_dual_bound * self._problem.terms.money

    def _over_plan(self, plane: Vector, floor: float) -> Sum:
        """A plane over the state, as one over the plan, where only what exceeds `floor` matters.

        So no whole unit need take it lower. Else a sliver of a vast unit would pass for none.
        """
        constant, slopes = plane[0] + plane[1:] @ self._problem.initial, plane[1:][self._places]
        count = len(slopes)
        reach = max(constant + np.maximum(slopes, 0.0) @ self._upper[:count] - floor, 0.0)
        slopes = np.where(self._whole[:count], np.maximum(slopes, -reach), slopes)
        return Sum(dict(enumerate(slopes)), constant)

    def _run(self, margins: Sequence[Sum]) -> Any:
        money, last = self._problem.terms.money, len(self._cost) - 1
        rows = []
        for margin in margins:
            terms = {at: each * self._unit[at] for at, each in margin.terms.items() if each}
            size = money if last in terms else max(map(abs, terms.values()), default=0.0)
            rows.append(Sum(terms, margin.constant) * (1 / (size or abs(margin.constant) or 1.0)))
        lower = np.append(np.zeros(last), self._problem.floors[0] / money)
        sides = -np.array([row.constant for row in rows]), np.full(len(rows), np.inf)
        bounds = lower, self._upper / self._unit
        highs = load(self._cost * self._unit / money, bounds, Rows.of(rows), sides)
        for column in np.flatnonzero(self._whole):
            highs.changeColIntegrality(int(column), highspy.HighsVarType.kInteger)
        for name, value in (("mip_rel_gap", 1e-9), ("mip_feasibility_tolerance", 1e-7)):
            highs.setOptionValue(name, value)
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)  # slow to start
        highs.run()
        if highs.getModelStatus() != OPTIMAL:
            highs.setOptionValue("mip_feasibility_tolerance", 1e-6)
            highs.setOptionValue("presolve", "on")
            highs.run()
        return highs

    def _conflict(self, limits: list[tuple[Cause, list[Sum]]]) -> GridflockError:
        """Names a set of limits that cannot all be met, and from which none can be spared."""

        def possible(some: list[tuple[Cause, list[Sum]]]) -> bool:
            highs = self._run([margin for _, margins in some for margin in margins])
            return bool(highs.getModelStatus() == OPTIMAL)

        terms = self._problem.terms
        if possible(limits):
            return GridflockError(
                f"{terms.path}: HiGHS could not solve the investment problem; "
                "bring the largest costs and limits nearer to the others"
            )
        for limit in limits[::-1]:
            if not possible(rest := [each for each in limits if each is not limit]):
                limits = rest
        cause = tuple(dict.fromkeys(name for names, _ in limits for name in names))
        if any(limit in self._barriers for limit in limits):
            return infeasible(terms, cause, "no allowed plan has a feasible operation")
        what = "these rules contradict one another" if cause[1:] else "no plan can meet this rule"
        return InputError(
            f"{terms.path}: {what}: {'; '.join(cause)}. "
            "Relax or remove a rule, or widen the candidates' max_units or entry windows"
        )


@dataclass(frozen=True)
class Choice:
    plan: Vector
    investment: float
    operation: Trained

    @property
    def cost(self) -> float:
        """Proven where the tree was walked; otherwise SDDP's converged bound stands for it."""
        estimate = self.operation.estimate
        exact = estimate.upper_bound if estimate else None
        return self.investment + (self.operation.bound if exact is None else exact)


Notify = Callable[[float, float | None], None]
"""Takes the lower bound, and the cost of the best plan if one has been priced."""


def _explore(master: Master, trainer: Trainer, notify: Notify) -> None:
    """Give each plan one iteration of SDDP, until the bound stalls.

    The first plans are far from the best, and to price each in full would take most of the time.
    """
    plan, bounds = master.solve()[0], list[float]()
    while len(bounds) < trainer.settings.max_iterations and not trainer.late:
        master.learn(trainer.sample(master.start(plan)))
        plan, bound = master.solve()
        bounds.append(bound)
        notify(bound, None)
        if trainer.stalled(bounds, 3, trainer.settings.stall):
            return


def expand(master: Master, trainer: Trainer, notify: Notify) -> tuple[Choice, float]:
    """The best plan, and a lower bound on the total cost of any."""
    settings = trainer.settings
    if not trainer.tiny:
        _explore(master, trainer, notify)
    best: Choice | None = None
    tries: Counter[bytes] = Counter()
    plan, bound = master.solve()
    while True:
        investment, least = float(master.cost @ plan), best.cost if best else math.inf
        trained = trainer.train(master.start(plan), settings.gap / 4, least - investment)
        master.learn(trained.root)
        choice = Choice(plan, investment, trained)
        if trained.rule not in ("infeasible", "cutoff") and choice.cost < least:
            best = choice
        tries[plan.tobytes()] += 1
        plan, bound = master.solve()
        spent = tries[plan.tobytes()] > 1 or tries.total() >= settings.max_iterations
        if best is None:
            if spent or trainer.late:
                raise GridflockError("no feasible plan was found; allow more time or iterations")
            continue
        notify(bound, best.cost)
        proven = best.operation.rule == "gap"
        gap = settings.gap if proven else max(settings.gap, settings.stall)
        if best.cost - bound <= trainer.slack(best.cost, gap):
            return best, bound
        if spent or trainer.late:
            near = best.cost - bound <= trainer.slack(best.cost, settings.stall)
            rule: Rule = "stall" if near and proven else "time" if trainer.late else "iterations"
            return replace(best, operation=replace(best.operation, rule=rule)), bound
