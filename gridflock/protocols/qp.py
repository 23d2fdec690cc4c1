"""The local problem of a device whose steps are coupled, as a quadratic programme."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import daqp
import numpy as np

from gridflock.devices.model import Model
from gridflock.horizon import Vector
from gridflock.protocols.local import LocalProblem, least_values
from gridflock.protocols.sizes import natural_sizes

DENSE_VARIABLES = 360
"""Up to this size the dense active-set solver is the faster, and it needs no SciPy."""
PROXIMITY = 1e-4
"""A pull toward the last answer, which makes the next one unique. It vanishes as they converge."""
_VAST = 1e100


class LocalFailure(Exception):
    """The device's own limits admit no plan, or its solver could not find one."""


class QuadraticProblem(LocalProblem):
    """The model in variables u between 0 and 1, with x = origin + basis u.

    The bounds come from the solver's multipliers by weak duality, so they hold however inexact
    those are. Matrices are dense or sparse as the subclass likes.
    """

    _firmness: Vector | float = PROXIMITY
    """The pull on a variable that is in no shared row, beside that on one that is."""

    def _scale(self, origin: Vector, basis: Any, shares: Any, limits: Any, ends: Vector) -> None:
        """Take on `ends[0] ≤ limits x ≤ ends[1]` and the shares, in terms of u."""
        model = self.model
        self._origin, self._basis = origin, basis
        self._constant = model.cost(origin)
        self._linear = basis.T @ (model.linear + 2 * model.quadratic * origin)
        self._quadratic = (basis * basis).T @ model.quadratic
        self._curvature = self._quadratic if self._quadratic.any() else None
        self._offset, self._shares = shares @ origin, shares @ basis
        rows, at_origin = limits @ basis, limits @ origin
        ends = ends - at_origin
        reach = abs(rows) @ np.ones(basis.shape[1])
        # A row of fixed variables only is true or false, whatever the solver does.
        slack = 1e-9 * np.abs(at_origin)
        self._broken = bool(np.any((reach == 0) & ((ends[0] > slack) | (ends[1] < -slack))))
        self._answered = not basis.shape[1]
        (kept,) = np.nonzero(reach)
        self._rows = rows[kept] * (1 / reach[kept, None])
        self._shares_t, self._rows_t = self._shares.T, self._rows.T  # SciPy is slow to transpose
        self._low, self._high = np.clip(ends[:, kept] / reach[kept], -2.0, 2.0)
        self._u = np.zeros(basis.shape[1])
        self._duals = self._earlier_duals = np.zeros(len(kept))
        self._weight: Vector | None = None

    @abstractmethod
    def _set_curvature(self, stiffness: Vector) -> None:
        """Give the solver its matrix; set `_pull` and `_unit`, by which the cost is divided."""

    @abstractmethod
    def _minimise(self, linear: Vector) -> tuple[Vector, Vector]:
        """u and the rows' multipliers, positive at an upper limit."""

    def _regularise(self, diagonal: Vector) -> Vector:
        """What to add to the diagonal of the penalty's matrix."""
        typical = float(diagonal[diagonal > 0].mean()) if diagonal.any() else 1.0
        self._unit = typical
        self._pull = PROXIMITY * np.where(diagonal > 0, diagonal, typical * self._firmness)
        return np.asarray(self._pull + 2 * self._quadratic)

    @property
    def x(self) -> Vector:
        x: Vector = self._origin + self._basis @ self._u
        return np.clip(x, self.model.lower, self.model.upper)

    def respond(self, target: Vector, weight: Vector) -> Vector:
        if not len(self._u):
            return np.asarray(self._offset)
        if weight is not self._weight:
            self._weight, self._stiffness = weight, self.hours / weight
            self._set_curvature(self._stiffness)
        pressure = self._stiffness * (self._offset - target)
        linear = self._linear + self._shares_t @ pressure - self._pull * self._u
        with suppress(LocalFailure):  # the last answer stands, and the bound still judges it
            u, duals = self._minimise(linear / self._unit)
            self._u, self._duals = np.minimum(np.maximum(u, 0.0), 1.0), duals * self._unit
            self._answered = True
        shares: Vector = self._offset + self._shares @ self._u
        return shares

    def cost(self) -> float:
        return self._constant + float((self._linear + self._quadratic * self._u) @ self._u)

    def bound(self, price: Vector) -> float:
        if self._broken or not self._answered:
            return -_VAST
        return self._constant + self._least(price, self._duals, self._linear, self._curvature)

    def obstruction(self, price_change: Vector) -> float:
        if self._broken or not (self._answered or self._find_any_plan()):
            return _VAST
        change, self._earlier_duals = self._duals - self._earlier_duals, self._duals
        return self._least(price_change, change, 0.0, None)

    def _find_any_plan(self) -> bool:
        """A solver's failure proves nothing, so the simplex method is asked for a plan."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        limits = LinearConstraint(self._rows, self._low, self._high)
        found = milp(np.zeros(len(self._u)), constraints=limits, bounds=Bounds(0.0, 1.0))
        if found.x is not None:
            self._u, self._answered = found.x, True
        return self._answered

    def _least(
        self, price: Vector, duals: Vector, linear: Vector | float, quadratic: Vector | None
    ) -> float:
        pay = self.hours * price
        slope = linear - self._shares_t @ pay + self._rows_t @ duals
        ends = np.where(duals > 0, self._high, self._low)
        least = least_values(slope, quadratic, 0.0, 1.0).sum()
        return float(least - pay @ self._offset - duals @ ends)


class DenseProblem(QuadraticProblem):
    """Stocks are written in terms of their flows, and DAQP starts from its last active set."""

    def __init__(self, model: Model, rows: Sequence[str]) -> None:
        super().__init__(model, rows)
        width, stocks = len(model.lower), model.stock_variables
        is_free = model.upper > model.lower
        is_free[stocks] = False
        (free,) = np.nonzero(is_free)
        origin, basis = model.lower.copy(), np.zeros((width, len(free)))
        basis[free, np.arange(len(free))] = (model.upper - model.lower)[free]

        limits = model.limits.dense(width)
        ends = np.array([model.limit_lower, model.limit_upper])
        if len(stocks):
            defining = limits[model.stock_limits]
            inverse = np.linalg.inv(defining[:, stocks])
            origin[stocks] = 0.0
            origin[stocks] = inverse @ (ends[0, model.stock_limits] - defining @ origin)
            basis[stocks] = -inverse @ (defining @ basis)
            # Each defining row gives way to its stock's bounds.
            limits[model.stock_limits] = 0.0
            limits[model.stock_limits, stocks] = 1.0
            ends[:, model.stock_limits] = model.lower[stocks], model.upper[stocks]
        shares = np.concatenate([entries.dense(width) for entries in model.shares.values()])
        self._scale(origin, basis, shares, limits, ends)
        # DAQP measures each variable by its curvature, so none may have next to nothing.
        self._firmness = natural_sizes(self._shares, self._rows) ** -2
        self._solver: Any = None
        self._active: Vector | None = None
        """The last multipliers, whose signs say which limits held."""

    def _set_curvature(self, stiffness: Vector) -> None:
        matrix = (self._shares.T * stiffness) @ self._shares
        matrix.flat[:: len(matrix) + 1] += self._regularise(matrix.diagonal())
        # DAQP's tolerances are absolute, so it is given variables of equal curvature.
        self._size = np.sqrt(matrix.diagonal() / self._unit)
        self._matrix = matrix / np.outer(self._size, self._size * self._unit)
        self._solver = None

    def _minimise(self, linear: Vector) -> tuple[Vector, Vector]:
        count, linear = len(linear), linear / self._size
        flag = 0
        if self._solver is not None:
            self._solver.update(f=linear)
            scaled, _, flag, details = self._solver.solve()
        elif self._active is not None:
            with suppress(LocalFailure):
                scaled, _, flag, details = self._solve_afresh(linear, self._active)
        if flag < 1:
            scaled, _, flag, details = self._solve_afresh(linear, None)
        if flag < 1:
            return self._minimise_by_interior_point(linear)
        self._active = details["lam"]
        return scaled / self._size, details["lam"][count:]

    def _minimise_by_interior_point(self, linear: Vector) -> tuple[Vector, Vector]:
        """An active set can take limits that are nearly parallel for ones that contradict."""
        import piqp

        solver, rows = piqp.DenseSolver(), self._rows / self._size
        gain = 1 / np.abs(rows).sum(axis=1)
        solver.settings.max_iter, solver.settings.eps_primal_inf = 60, 1e-13
        matrix, rows = np.asfortranarray(self._matrix), np.asfortranarray(rows * gain[:, None])
        ends = self._low * gain, self._high * gain, np.zeros(len(linear)), self._size
        solver.setup(matrix, linear, None, None, rows, *ends)
        if solver.solve() != piqp.PIQP_SOLVED:
            raise LocalFailure
        return solver.result.x / self._size, (solver.result.z_u - solver.result.z_l) * gain

    def _solve_afresh(self, linear: Vector, active: Vector | None) -> Any:
        self._solver = daqp.Model()
        upper = np.concatenate([self._size, self._high])
        lower = np.concatenate([np.zeros(len(linear)), self._low])
        self._solver.settings = {"primal_tol": 1e-10}
        problem = self._matrix, linear, self._rows / self._size, upper, lower
        flag, _ = self._solver.setup(*problem, dual_start=active)
        if flag < 0:
            self._solver = None
            raise LocalFailure
        return self._solver.solve()
