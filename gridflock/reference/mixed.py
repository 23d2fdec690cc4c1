"""The whole site as a mixed-integer linear programme, for HiGHS.

A quadratic cost is stood in for by its tangents, which lie below it, so HiGHS's bound holds for the
true problem. For a unit that may be off they are perspective cuts, which vanish with the unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridflock.devices.model import BALANCE, RESERVE, Indices, Model
from gridflock.devices.security import OFFER
from gridflock.horizon import Vector
from gridflock.reference.stacked import Stacked

_FIRST_TANGENTS = 8
_BLAME_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Choice:
    bound: float = -np.inf
    x: dict[str, Vector] = field(default_factory=dict)
    """Empty if nothing was found."""
    infeasible: bool = False


class Mixed:
    """Its first columns are the models' variables, as x = origin + size u."""

    def __init__(self, models: Mapping[str, Model]) -> None:
        self.stacked = stacked = Stacked(models)
        self._models = models
        placed = list(zip(models.values(), stacked.starts, strict=False))
        self._pairs = np.concatenate([model.exclusive + start for model, start in placed])
        self._exclusive, self._covering = False, np.zeros(0, dtype=np.intp)
        width = len(stacked.lower)
        self._size = stacked.size
        self._cost_unit = stacked.unit * stacked.price_unit
        self.cost_noise = 1e-6 * self._cost_unit

        self._highs: Any = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        linear, quadratic = (
            np.concatenate([getattr(model, name) for model in models.values()])
            for name in ("linear", "quadratic")
        )
        ends = ((end - stacked.origin) / self._size for end in (stacked.lower, stacked.upper))
        self._add_columns(linear * self._size / self._cost_unit, *ends)
        self._make_whole(stacked.whole)
        constant = sum(model.constant for model in models.values()) + linear @ stacked.origin
        self._highs.changeObjectiveOffset(constant / self._cost_unit)
        self._add_rows(stacked.matrix, stacked.low, stacked.high)

        self._keep_one_running(placed)
        if RESERVE in stacked.rows:
            self._cover_reserve(placed)

        (self._curved,) = np.nonzero(quadratic)
        self._quadratic = quadratic[self._curved]
        self._squares = self._add_columns(np.ones(len(self._curved)), 0.0, np.inf)
        switch, least = np.full(width, -1), stacked.lower.copy()
        for model, start in placed:
            if unit := model.unit:
                switch[unit.output + start] = unit.on + start
                least[unit.output + start] = unit.min_kw
        self._switch = switch[self._curved]
        self._touched: list[Vector] = []
        for points in np.linspace(least, stacked.upper, _FIRST_TANGENTS):
            self._touch(points[self._curved])

    def _keep_one_running(self, placed: list[tuple[Model, int]]) -> None:
        """Where only units can form the grid."""
        able = [(model.unit, start) for model, start in placed if model.can_form]
        runners = [unit.on + start for unit, start in able if unit]
        if runners and len(runners) == len(able):
            less = -np.ones(len(self.stacked.hours))
            locked_on = sum(self.stacked.origin[on] for on in runners)
            self._add_limits([(on, less) for on in runners], less + locked_on)

    def _cover_reserve(self, placed: list[tuple[Model, int]]) -> None:
        """The running units' ratings must cover the demand and reserve that nothing else can.

        The other rows imply this, but said outright it is a knapsack, from which HiGHS makes cuts.
        """
        steps, unit_kw = len(self.stacked.hours), self.stacked.unit
        terms, most_kw = [], np.zeros(steps)
        for model, start in placed:
            rows = (model.shares[row] for row in (BALANCE, RESERVE) if row in model.shares)
            both: Any = sum(entries.sparse(len(model.lower)) for entries in rows)
            upper = model.upper.copy()
            upper[model.variables.get(OFFER, [])] *= model.unit is None
            if unit := model.unit:
                upper[unit.output] = 0.0
                most_kw += unit.max_kw * model.lower[unit.on]
                terms.append((unit.on + start, np.full(steps, -unit.max_kw / unit_kw)))
            most_kw += both.maximum(0) @ upper + both.minimum(0) @ model.lower
        if terms:
            self._covering = self._highs.getNumRow() + np.arange(steps)
            self._add_limits(terms, most_kw / unit_kw)

    def add_tangents(self, x: Mapping[str, Vector]) -> bool:
        """At a plan. False if there were tangents there already."""
        return self._touch(np.concatenate([x[name] for name in self._models])[self._curved])

    def keep_exclusive(self) -> bool:
        """Give each exclusive pair a switch, which most sites can do without. False if done."""
        if self._exclusive or not len(self._pairs):
            return False
        self._exclusive = True
        first, second = self._pairs.T
        switches = self._add_columns(np.zeros(len(first)), 0.0, 1.0)
        self._make_whole(switches)
        most, unit = self.stacked.upper / self.stacked.unit, self.stacked.unit
        for side, sign, high in ((first, -1, 0.0), (second, 1, most[second])):
            terms = [(side, self._size[side] / unit), (switches, sign * most[side])]
            self._add_limits(terms, high - self.stacked.origin[side] / unit)
        return True

    def fixed(self, name: str, x: Vector) -> Model:
        """A device's convex model, with the choices that x made."""
        model = self._models[name]
        model = model.fixed(np.round(x[model.whole]))
        if not self._exclusive:
            return model
        pairs, upper = model.exclusive, model.upper.copy()
        lesser = pairs[np.arange(len(pairs)), x[pairs].argmin(axis=1)]
        upper[lesser] = 0.0
        return replace(model, upper=upper)

    def solve(self, seconds: float, gap: float) -> Choice:
        highs, stacked = self._highs, self.stacked
        highs.setOptionValue("time_limit", seconds)
        highs.setOptionValue("mip_rel_gap", gap)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return Choice(infeasible=True)
        info = highs.getInfo()
        bound = info.mip_dual_bound * self._cost_unit
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Choice(bound)
        u = np.array(highs.getSolution().col_value[: len(self._size)])
        x = np.clip(stacked.origin + self._size * u, stacked.lower, stacked.upper)
        return Choice(
            bound, dict(zip(self._models, np.split(x, stacked.starts[1:-1]), strict=True))
        )

    def admits(self, used: NDArray[np.bool_]) -> bool:
        """False if it is proven that no plan keeps these rows."""
        low, high = self.stacked.low, self.stacked.high
        for row in self._covering.tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)
        for row in range(self.stacked.shared):
            ends = (low[row], high[row]) if used[row] else (-np.inf, np.inf)
            self._highs.changeRowBounds(row, *ends)
        return not self.solve(_BLAME_SECONDS, np.inf).infeasible

    def _touch(self, points: Vector) -> bool:
        """square ≥ quadratic (2 point x - point² on), where on is 1 for what cannot be off."""
        near = 1e-4 * np.minimum(self.stacked.span[self._curved], 1e3 * self.stacked.unit)
        new = np.ones(len(points), dtype=bool)
        for earlier in self._touched:
            new &= np.abs(points - earlier) > near
        self._touched.append(points)
        columns, switch, origin = self._curved[new], self._switch[new], self.stacked.origin
        slope = 2 * self._quadratic[new] * points[new] / self._cost_unit
        drop = slope * points[new] / 2
        terms = [
            (self._squares[new], -np.ones(len(slope))),
            (columns, slope * self._size[columns]),
            (np.maximum(switch, 0), np.where(switch < 0, 0.0, -drop)),
        ]
        on_at_origin = np.where(switch < 0, 1.0, origin[switch])
        self._add_limits(terms, drop * on_at_origin - slope * origin[columns])
        return bool(new.any())

    def _add_columns(self, cost: Vector, lower: ArrayLike, upper: ArrayLike) -> Indices:
        columns = self._highs.getNumCol() + np.arange(len(cost))
        self._highs.addVars(len(cost), np.full(len(cost), lower), np.full(len(cost), upper))
        self._highs.changeColsCost(len(cost), columns.astype(np.int32), cost)
        return np.asarray(columns)

    def _make_whole(self, columns: Indices) -> None:
        kinds = np.ones(len(columns), dtype=np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)

    def _add_limits(self, terms: list[tuple[Indices, Vector]], high: Vector) -> None:
        """One row for each place in the terms: their sum is at most `high`."""
        columns, values = (np.concatenate(part) for part in zip(*terms, strict=True))
        rows = np.tile(np.arange(len(high)), len(terms))
        matrix = sparse.csr_array((values, (rows, columns)), (len(high), self._highs.getNumCol()))
        self._add_rows(matrix, np.full(len(high), -np.inf), high)

    def _add_rows(self, matrix: Any, low: Vector, high: Vector) -> None:
        rows = sparse.csr_array(matrix)
        rows.eliminate_zeros()
        self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
