"""All of a site's models as one scaled problem, in the form that Clarabel takes."""

from collections.abc import Mapping

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Vector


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

    def doubt(self, solution: clarabel.DefaultSolution) -> float:
        """How far its cost is from the bound that its rows' multipliers give by weak duality."""
        equal, below, above = self._sides(np.ones(len(self.low), dtype=bool))
        counts = equal.sum(), (self.span == 0).sum(), below.sum(), above.sum()
        on_equal, _, on_below, on_above, _ = np.split(np.array(solution.z), np.cumsum(counts))
        duals = np.zeros(len(self.low))
        duals[equal], duals[below] = on_equal, on_below
        duals[above] -= on_above
        slope, curved = self.linear + duals @ self.matrix, self.quadratic > 0
        lowest, highest = ((end - self.origin) / self.size for end in (self.lower, self.upper))
        u = np.where(slope > 0, lowest, highest)
        u[curved] = np.clip(
            -slope[curved] / self.quadratic[curved], lowest[curved], highest[curved]
        )
        ends = np.where(duals > 0, self.high, np.where(duals < 0, self.low, 0.0))
        bound = (slope + self.quadratic * u / 2) @ u - duals @ ends
        return float(abs(solution.obj_val - bound)) * self.unit * self.price_unit

    def _sides(self, used: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], ...]:
        """The rows that are equations, and those of the rest with an upper and a lower limit."""
        equal = used & (self.low == self.high)
        return equal, *(used & ~equal & np.isfinite(end) for end in (self.high, self.low))

    def solve(
        self, used: NDArray[np.bool_] | None = None, tolerance: float = 1e-11
    ) -> clarabel.DefaultSolution:
        if used is None:
            used = np.ones(len(self.low), dtype=bool)
        equal, below, above = self._sides(used)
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
