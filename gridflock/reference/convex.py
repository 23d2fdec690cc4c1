"""The whole site as one convex problem, solved by interior point with Clarabel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import clarabel
import numpy as np
from numpy.typing import NDArray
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
    """If infeasible, the first step that cannot be balanced..."""
    unbalanced_row: str = BALANCE
    """...and the shared row that is to blame."""


def solve_convex(models: Mapping[str, Model]) -> Reference:
    """The optimum with whole variables relaxed and exclusive pairs left free."""
    # Variables of very different sizes can stall it, or make a sound site look infeasible.
    # With weights beside kW, and one size for all, it even calls a poor plan solved.
    weighted = any(map(_has_weights, models.values()))
    for natural_sizes in (weighted, not weighted):
        problem = Stacked(models, natural_sizes)
        solution = problem.solve(tolerance=1e-9 if natural_sizes else 1e-11)
        if (status := str(solution.status)).endswith("Solved"):
            break
    if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
        return Reference("infeasible", solution.iterations)
    if status not in ("Solved", "AlmostSolved"):
        return Reference("not_converged", solution.iterations)
    stacked = problem.origin + np.array(solution.x) * problem.size
    values = np.split(np.clip(stacked, problem.lower, problem.upper), problem.starts[1:-1])
    x = dict(zip(models, values, strict=True))
    cost = sum(model.cost(x[name]) for name, model in models.items())
    duals = np.array(solution.z[: len(problem.rows) * len(problem.hours)])
    prices = -duals.reshape(len(problem.rows), -1) * problem.price_unit / problem.hours
    by_row = dict(zip(problem.rows, prices, strict=True))
    return Reference("optimal", solution.iterations, cost, cost, x, by_row)


def _has_weights(model: Model) -> bool:
    """Variables from 0 to 1 that are neither switches nor power, such as a hill diagram's."""
    is_weight = (model.lower == 0) & (model.upper == 1)
    is_weight[model.whole] = is_weight[model.shares[BALANCE].column] = False
    return bool(is_weight.any())


class Stacked:
    """All models side by side, as x = origin + size u, with rows and costs of order one."""

    def __init__(self, models: Mapping[str, Model], natural_sizes: bool = False) -> None:
        """All variables have one size, or with `natural_sizes` each that of its own range."""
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
        matrix = sparse.csr_array((values, (rows, columns)), (height, len(self.lower)))

        self.whole = np.concatenate(
            [m.whole + at for m, at in zip(every, self.starts, strict=False)]
        )
        sizes = np.delete(self.span, self.whole)
        sizes = sizes[sizes > 0]
        self.unit = float(np.quantile(sizes, 0.6 if natural_sizes else 0.3)) if len(sizes) else 1.0
        # From its lower bound a load costs nothing, so the solver's relative gap is the true one.
        # A bound that stands for "no limit" would swamp the rest, though.
        vast = self.span > 1e3 * self.unit
        self.origin = np.where(vast, np.clip(0.0, self.lower, self.upper), self.lower)
        self.size = np.full(len(self.span), self.unit)
        if natural_sizes:
            self.size = np.where(self.span > 0, np.minimum(self.span, 1e4 * self.unit), self.unit)
        self.size[self.whole] = 1.0
        at_origin = matrix @ self.origin
        matrix = sparse.csr_array(matrix * np.where(self.span > 0, self.size, 0.0))
        row_unit = abs(matrix).max(axis=1).toarray().ravel()
        row_unit[: self.shared] = self.unit
        row_unit[row_unit == 0] = self.unit
        self.matrix = sparse.csr_array(matrix * (1 / row_unit[:, None]))
        self.low, self.high = (
            (np.concatenate([np.zeros(self.shared), joined(name)]) - at_origin) / row_unit
            for name in ("limit_lower", "limit_upper")
        )
        quadratic = joined("quadratic")
        linear = joined("linear") + 2 * quadratic * self.origin
        ratio = self.size / self.unit
        slopes = ((np.abs(linear) + quadratic * self.span) * ratio)[self.span > 0]
        self.price_unit = float(np.quantile(slopes[slopes > 0], 0.25)) if slopes.any() else 1.0
        self.linear = linear * ratio / self.price_unit
        self.quadratic = 2 * quadratic * self.size * ratio / self.price_unit

    def enforced(self, steps: int, without: str | None = None) -> NDArray[np.bool_]:
        """The rows that hold if the shared ones, less one, count in the first few steps only."""
        used = np.ones(len(self.low), dtype=bool)
        counted = np.not_equal(self.rows, without or "")
        used[: self.shared] = np.outer(counted, np.arange(len(self.hours)) < steps).ravel()
        return used

    def admits(self, used: NDArray[np.bool_]) -> bool:
        return "Infeasible" not in str(self.solve(used).status)

    def solve(
        self, used: NDArray[np.bool_] | None = None, tolerance: float = 1e-11
    ) -> clarabel.DefaultSolution:
        if used is None:
            used = np.ones(len(self.low), dtype=bool)
        equal = used & (self.low == self.high)
        below = used & ~equal & np.isfinite(self.high)
        above = used & ~equal & np.isfinite(self.low)
        fixed, identity = self.span == 0, sparse.eye_array(len(self.span), format="csr")
        free = identity[~fixed]
        up, down = (
            (np.abs(end - self.origin) / self.size)[~fixed] for end in (self.upper, self.lower)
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
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = max(1e-7, 100 * tolerance)
        settings.reduced_tol_feas = max(1e-7, 100 * tolerance)
        curvature = sparse.diags_array(self.quadratic, format="csc")
        sides = np.concatenate([side for _, side in parts])
        return clarabel.DefaultSolver(
            curvature, self.linear, matrix, sides, cones, settings
        ).solve()
