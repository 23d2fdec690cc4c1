"""Stochastic dual dynamic programming: the loop, and the rules by which it stops."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridflock.horizon import Vector
from gridflock.planning.cuts import Lesson
from gridflock.planning.policy import Estimate, Policy, TreeTooLarge
from gridflock.planning.study import Solver

Rule = Literal["gap", "interval", "stall", "iterations", "time", "infeasible", "cutoff"]

_MOST_PATHS = 1e30
"""Beyond this, a tree is not worth trying to walk, however its nodes may merge."""
_TEST_EVERY = 5


@dataclass(frozen=True)
class Trained:
    rule: Rule
    bound: float
    root: Lesson
    estimate: Estimate | None = None


class Trainer:
    """Improves a policy from one initial state after another."""

    def __init__(
        self, policy: Policy, settings: Solver, notify: Callable[[float, Estimate | None], None]
    ) -> None:
        self.policy, self.settings, self._notify = policy, settings, notify
        self._deadline = time.monotonic() + (settings.time_limit or math.inf)
        paths = math.prod(len(stage.probability) for stage in policy.problem.stages)
        self._walkable = settings.stop == "auto" and paths <= _MOST_PATHS
        outcomes = sum(len(stage.probability) for stage in policy.problem.stages)
        self.tiny = paths <= 4 * settings.passes * outcomes
        """Whether a walk costs little more than an iteration of sampling."""

    @property
    def late(self) -> bool:
        return time.monotonic() > self._deadline

    def slack(self, cost: float, share: float) -> float:
        """A share of a cost, with a floor for one near zero that moves with the units."""
        return share * abs(cost) + 1e-6 * self.policy.problem.terms.money

    def train(self, start: Vector, gap: float, cutoff: float = math.inf) -> Trained:
        """Until a rule stops it, or the lower bound passes `cutoff`."""
        policy, settings = self.policy, self.settings
        bounds: list[float] = []
        walking = False
        while True:
            revision, estimate = policy.revision, None
            if walking:
                enough = bounds[-1] + self.slack(bounds[-1], gap)
                estimate = self._walk(start, enough)
                policy.iterations += 1
                root = policy.root(start)
            else:
                root = self.sample(start)
            if root.barriers:
                return Trained("infeasible", math.inf, root)
            bound = max([float(root.planes[0] @ np.append(1.0, start)), *bounds[-1:]])
            bounds.append(bound)
            rule: Rule | None = None
            if estimate and estimate.upper_bound is not None:
                closed = estimate.upper_bound <= bound + self.slack(bound, gap)
                rule = "gap" if closed else "stall" if policy.revision == revision else None
            elif not self._walkable and bound <= cutoff:
                rule, estimate = self._sampled_rule(start, bounds)
            self._notify(bound, estimate)
            if rule is None and bound > cutoff:
                rule = "cutoff"
            if rule is None and (len(bounds) >= settings.max_iterations or self.late):
                rule = "time" if self.late else "iterations"
            if rule:
                return Trained(rule, bound, root, estimate)
            # Sampling is cheap, and does most of the work; walking the tree finishes and proves it.
            walking = self._walkable and (walking or self.tiny or self.stalled(bounds, 2, 1e-5))

    def sample(self, start: Vector) -> Lesson:
        """One iteration, with no test of convergence. Returns the cut under the whole cost."""
        self.policy.improve(start, self.settings.passes, self.settings.seed)
        self.policy.iterations += 1
        return self.policy.root(start)

    def measure(self, start: Vector) -> Estimate | None:
        """The present policy's cost. None if it keeps coming to an infeasible stage."""
        for _ in range(2 * len(self.policy.pools) + 10):
            if self._walkable and not self.late and (exact := self._walk(start, math.inf)):
                return exact
            if (not self._walkable or self.late) and (estimate := self._simulate(start)):
                return estimate
        return None

    def _sampled_rule(
        self, start: Vector, bounds: list[float]
    ) -> tuple[Rule | None, Estimate | None]:
        """The manual stops once the bound is inside the interval (A.2.5), which a wide interval
        allows far too early. So `auto` also waits for the bound to stall."""
        stop, averse = self.settings.stop, bool(self.policy.problem.terms.risk_weight)
        stalled = self.stalled(bounds, self.settings.stall_iterations, self.settings.stall)
        if stop == "iterations" or not (stalled or (stop == "interval" and not averse)):
            return None, None
        if stop == "stall" or averse:  # a sample's mean says nothing of a risk-averse bound
            return "stall", None
        if len(bounds) % _TEST_EVERY or not (estimate := self._simulate(start)):
            return None, None
        inside = bounds[-1] + self.slack(bounds[-1], self.settings.gap) >= estimate.interval[0]
        return ("interval" if inside else None), estimate

    def stalled(self, bounds: list[float], over: int, share: float) -> bool:
        return len(bounds) > over and bounds[-1] - bounds[-1 - over] <= self.slack(
            bounds[-1], share
        )

    def _simulate(self, start: Vector) -> Estimate | None:
        return self.policy.simulate(start, self.settings.simulations, self.settings.seed)

    def _walk(self, start: Vector, enough: float) -> Estimate | None:
        try:
            return self.policy.walk(start, self.settings.max_nodes, enough)
        except TreeTooLarge:
            self._walkable = False
            return None
