"""Running a study from end to end."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridflock.errors import GridflockError
from gridflock.planning import benders, saved
from gridflock.planning.policy import Estimate, Policy
from gridflock.planning.problem import Problem
from gridflock.planning.sddp import Trainer
from gridflock.planning.solver import infeasible
from gridflock.planning.study import Study

_SAVE_SECONDS = 30.0


@dataclass(frozen=True)
class Progress:
    """After an iteration of SDDP or, where there are candidates, of Benders."""

    iteration: int
    lower_bound: float
    cost: float | None = None
    error: float = 0.0


class Run:
    """One solve of a study. Its policy outlives an interruption, and can then be saved."""

    def __init__(
        self,
        study: Study,
        problem: Problem,
        executor: Executor,
        cuts: Path | None = None,
        watch: Callable[["Run"], None] = lambda _: None,
    ) -> None:
        self.study, self.policy, self._cuts, self._watch = (
            study,
            Policy(problem, executor),
            cuts,
            watch,
        )
        self.history: list[Progress] = []
        self._master = benders.Master(study, problem) if any(study.candidates()) else None
        self._began = self._saved = time.monotonic()

    def solve(self) -> dict[str, Any]:
        """The document that `gridflock plan --json` prints."""
        problem, master = self.policy.problem, self._master
        trainer = Trainer(self.policy, self.study.solver, self._after_sddp)
        if master:
            choice, bound = benders.expand(master, trainer, self._after_benders)
            trained, start, investment = (
                choice.operation,
                master.start(choice.plan),
                choice.investment,
            )
            expansion = _expansion(master, choice)
        else:
            start, investment, expansion = problem.initial, 0.0, {}
            trained = trainer.train(start, self.study.solver.gap)
            if trained.rule == "infeasible":
                raise infeasible(problem.terms, trained.root.barriers[0].cause)
            bound = trained.bound
        estimate = trained.estimate or trainer.measure(start)
        if self._cuts:
            saved.save(self.policy, self._cuts, estimate.states if estimate else None)
        if estimate is None:
            raise GridflockError(
                f"{problem.terms.path}: the policy still comes to infeasible stages; "
                "allow more iterations, or give the hard limits a penalty"
            )
        exact = estimate.upper_bound is not None
        upper = investment + (estimate.interval[1] if not exact else estimate.upper_bound or 0.0)
        bounded = exact or not problem.terms.risk_weight
        asked = trained.rule in ("interval", "stall", self.study.solver.stop)
        return {
            "status": "optimal"
            if trained.rule == "gap"
            else "converged"
            if asked
            else "not_converged",
            "stopped_by": trained.rule,
            "lower_bound": bound,
            "expected_cost": investment + estimate.mean,
            "confidence_interval": [investment + end for end in estimate.interval],
            "exact": exact,
            "upper_bound": upper if bounded else None,
            "gap": max(upper - bound, 0.0) / (max(abs(upper), abs(bound)) or 1)
            if bounded
            else None,
            **expansion,
            "iterations": self.policy.iterations,
            "cuts": sum(len(pool.future.planes) for pool in self.policy.pools),
            "seed": self.study.solver.seed,
            "seconds": time.monotonic() - self._began,
            "means": _means(problem, estimate),
            "history": [vars(each) for each in self.history],
        }

    def _after_sddp(self, bound: float, estimate: Estimate | None) -> None:
        if self._master is None:
            step = Progress(self.policy.iterations, bound)
            if estimate:
                cost = estimate.mean if estimate.upper_bound is None else estimate.upper_bound
                step = Progress(step.iteration, bound, cost, estimate.error)
            self.history.append(step)
        self._report()

    def _after_benders(self, bound: float, cost: float | None) -> None:
        self.history.append(Progress(len(self.history) + 1, bound, cost))
        self._report()

    def _report(self) -> None:
        if self._cuts and time.monotonic() > self._saved + _SAVE_SECONDS:
            saved.save(self.policy, self._cuts)
            self._saved = time.monotonic()
        self._watch(self)


def is_small(problem: Problem) -> bool:
    """Whether it would be solved in about the time that workers take to start."""
    counts = [len(stage.probability) for stage in problem.stages]
    return math.prod(counts) < 2000 and sum(counts) < 200


def _expansion(master: benders.Master, choice: benders.Choice) -> dict[str, Any]:
    build: dict[str, float] = {entry.name: 0 for entry in master.entries}
    schedule = []
    for entry, amount in zip(master.entries, choice.plan.tolist(), strict=True):
        if units := round(amount) if entry.build.whole else amount:
            build[entry.name] += units
            schedule.append({"name": entry.name, "stage": entry.stage + 1, "units": units})
    return {"build": build, "schedule": schedule, "investment_cost": choice.investment}


def _means(problem: Problem, estimate: Estimate) -> dict[str, dict[str, list[float]]]:
    means: dict[str, dict[str, list[float]]] = {}
    for number, (keys, figures) in enumerate(zip(problem.reports, estimate.figures, strict=True)):
        for (group, name), figure in zip(keys, figures.tolist(), strict=True):
            series = means.setdefault(group, {}).setdefault(name, [0.0] * len(problem.stages))
            series[number] = figure + 0.0
    return means
