"""The whole site as one problem, solved by interior point with Clarabel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import clarabel
import numpy as np
from scipy import sparse

from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Vector


@dataclass(frozen=True, eq=False)
class Reference:
    status: Literal["optimal", "feasible", "not_converged", "infeasible"]
    iterations: int
    cost: float = np.nan
    bound: float = np.nan
    x: dict[str, Vector] = field(default_factory=dict)
    prices: dict[str, Vector] = field(default_factory=dict)
    """For each shared row, per unit and hour."""
    unbalanced_step: int | None = None
    """If infeasible, the first step that cannot be balanced."""


def solve_centrally(models: Mapping[str, Model]) -> Reference:
    """The optimum. Where that would have a battery burn energy, the best found without."""
    found = first = _solve_convex(models)
    iterations = first.iterations
    while found.status == "optimal":
        netted = {name: model.net(found.x[name]) for name, model in models.items()}
        x = {name: values for name, values in netted.items() if values is not None}
        if len(x) == len(models):
            cost = sum(model.cost(x[name]) for name, model in models.items())
            proven = found is first or cost - first.cost <= 1e-5 * abs(first.cost)
            status: Literal["optimal", "feasible"] = "optimal" if proven else "feasible"
            return Reference(status, iterations, cost, min(first.cost, cost), x, found.prices)
        models = {
            name: model if name in x else model.restrict(found.x[name])
            for name, model in models.items()
        }
        found = _solve_convex(models)
        iterations += found.iterations
    return found


def _solve_convex(models: Mapping[str, Model]) -> Reference:
    problem = _Stacked(models)
    solution = problem.solve()
    status = str(solution.status)
    if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
        step = problem.first_unbalanced_step()
        return Reference("infeasible", solution.iterations, unbalanced_step=step)
    if status not in ("Solved", "AlmostSolved"):
        return Reference("not_converged", solution.iterations)
    stacked = problem.origin + np.array(solution.x) * problem.unit
    values = np.split(np.clip(stacked, problem.lower, problem.upper), problem.starts[1:-1])
    x = dict(zip(models, values, strict=True))
    cost = sum(model.cost(x[name]) for name, model in models.items())
    duals = np.array(solution.z[: len(problem.rows) * len(problem.hours)])
    prices = -duals.reshape(len(problem.rows), -1) * problem.price_unit / problem.hours
    by_row = dict(zip(problem.rows, prices, strict=True))
    return Reference("optimal", solution.iterations, cost, cost, x, by_row)


class _Stacked:
    """All models side by side, as x = origin + unit u, with costs of order one."""

    def __init__(self, models: Mapping[str, Model]) -> None:
        every = list(models.values())

        def joined(name: str) -> Vector:
            return np.concatenate([getattr(model, name) for model in every])

        self.hours = every[0].horizon.step_hours
        self.rows = list(dict.fromkeys([BALANCE, *(row for m in every for row in m.shares)]))
        self.starts = np.cumsum([0, *(len(model.lower) for model in every)])
        self.lower, self.upper = joined("lower"), joined("upper")
        self.span = self.upper - self.lower
        self.shared = len(self.rows) * len(self.hours)
        blocks, height = [], self.shared
        for model, start in zip(every, self.starts, strict=False):
            for row, entries in model.shares.items():
                top = self.rows.index(row) * len(self.hours)
                blocks.append((entries.value, entries.row + top, entries.column + start))
            limits = model.limits
            blocks.append((limits.value, limits.row + height, limits.column + start))
            height += limits.height
        values, rows, columns = (np.concatenate(part) for part in zip(*blocks, strict=True))
        self.matrix = sparse.csr_array((values, (rows, columns)), (height, len(self.lower)))

        sizes = self.span[self.span > 0]
        self.unit = float(np.quantile(sizes, 0.3)) if len(sizes) else 1.0
        # From its lower bound a load costs nothing, so the solver's relative gap is the true one.
        # A bound that stands for "no limit" would swamp the rest, though.
        vast = self.span > 1e3 * self.unit
        self.origin = np.where(vast, np.clip(0.0, self.lower, self.upper), self.lower)
        at_origin = self.matrix @ self.origin
        self.low, self.high = (
            (np.concatenate([np.zeros(self.shared), joined(name)]) - at_origin) / self.unit
            for name in ("limit_lower", "limit_upper")
        )
        quadratic = joined("quadratic")
        linear = joined("linear") + 2 * quadratic * self.origin
        slopes = (np.abs(linear) + quadratic * self.span)[self.span > 0]
        self.price_unit = float(np.quantile(slopes[slopes > 0], 0.25)) if slopes.any() else 1.0
        self.linear = linear / self.price_unit
        self.quadratic = 2 * quadratic * self.unit / self.price_unit

    def solve(self, balanced_steps: int | None = None) -> clarabel.DefaultSolution:
        """Optionally with the shared rows enforced in the first few steps only."""
        used = np.ones(len(self.low), dtype=bool)
        if balanced_steps is not None:
            used[: self.shared] = np.arange(self.shared) % len(self.hours) < balanced_steps
        equal = used & (self.low == self.high)
        below = used & ~equal & np.isfinite(self.high)
        above = used & ~equal & np.isfinite(self.low)
        fixed, identity = self.span == 0, sparse.eye_array(len(self.span), format="csr")
        free = identity[~fixed]
        up, down = (
            np.abs(end - self.origin)[~fixed] / self.unit for end in (self.upper, self.lower)
        )
        parts = [
            (self.matrix[equal], self.low[equal]),
            (identity[fixed], self.span[fixed]),
            (self.matrix[below], self.high[below]),
            (-self.matrix[above], -self.low[above]),
            (free * (1 / np.maximum(up, 1))[:, None], np.minimum(up, 1)),
            (free * (-1 / np.maximum(down, 1))[:, None], np.minimum(down, 1)),
        ]
        matrix = sparse.vstack([rows for rows, _ in parts], format="csr").tocsc()
        equalities = int(equal.sum() + fixed.sum())
        cones = [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(matrix.shape[0] - equalities),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
        settings.reduced_tol_feas = 1e-7
        curvature = sparse.diags_array(self.quadratic, format="csc")
        sides = np.concatenate([side for _, side in parts])
        return clarabel.DefaultSolver(
            curvature, self.linear, matrix, sides, cones, settings
        ).solve()

    def first_unbalanced_step(self) -> int:
        """By bisection on how many steps can be balanced."""
        fine, failing = 0, len(self.hours)
        while failing - fine > 1:
            middle = (fine + failing) // 2
            if "Infeasible" in str(self.solve(middle).status):
                failing = middle
            else:
                fine = middle
        return failing - 1
