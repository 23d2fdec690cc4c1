"""Newton's method on the perturbed optimality conditions of

    minimise f(x)  subject to  g(x) = 0  and  h(x) ≤ 0.

The answer is a local optimum. Tolerances are absolute, so the problem should be of order one.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridflock.horizon import Vector
from gridflock.reference.interior.variants import DEFAULT_VARIANT, VARIANTS

Matrix = Any
"""One of SciPy's sparse arrays."""

TO_BOUNDARY = 0.99995
FIRST_BARRIER = 0.1
_DIVERGED = 1e12


def scaled_rows(factors: Any, matrix: Matrix) -> Matrix:
    """diag(factors) @ matrix, in a fraction of the time."""
    matrix = matrix.tocsr()
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape, copy=True)


@dataclass(frozen=True, eq=False)
class Evaluation:
    cost: float
    gradient: Vector
    equalities: Vector
    equality_jacobian: Matrix
    inequalities: Vector
    inequality_jacobian: Matrix


class Problem(Protocol):
    def evaluate(self, x: Vector) -> Evaluation: ...

    def hessian(self, x: Vector, equality: Vector, inequality: Vector) -> Matrix:
        """Of the Lagrangian, with these multipliers."""


@dataclass(frozen=True, eq=False)
class Point:
    """The variables, slacks and multipliers; or a direction in which to move them."""

    x: Vector
    slack: Vector
    equality: Vector
    inequality: Vector

    @property
    def gap(self) -> float:
        return float(self.slack @ self.inequality)

    @property
    def mean_gap(self) -> float:
        return self.gap / max(len(self.slack), 1)

    def step_lengths(self, direction: "Point") -> tuple[float, float]:
        """Primal and dual: Jaramillo (2009), eq. 2.45 and 2.46."""
        primal = 1 / np.max(-direction.slack / self.slack, initial=1.0)
        dual = 1 / np.max(-direction.inequality / self.inequality, initial=1.0)
        return float(primal), float(dual)

    def moved(self, direction: "Point") -> "Point":
        """Jaramillo (2009), eq. 2.41 to 2.44."""
        primal, dual = (TO_BOUNDARY * length for length in self.step_lengths(direction))
        return Point(
            self.x + primal * direction.x,
            self.slack + primal * direction.slack,
            self.equality + dual * direction.equality,
            self.inequality + dual * direction.inequality,
        )


class Newton:
    """The reduced system of Jaramillo (2009), eq. 2.38, factorised once for any number of aims."""

    def __init__(self, problem: Problem, point: Point, at: Evaluation) -> None:
        self.point, self._at = point, at
        by_g, by_h = at.equality_jacobian, at.inequality_jacobian
        reduced = problem.hessian(point.x, point.equality, point.inequality)
        reduced = (reduced + by_h.T @ scaled_rows(point.inequality / point.slack, by_h)).tocoo()
        # This keeps the matrix regular where a variable costs nothing or an equality is repeated.
        shift = np.repeat([1e-11, -1e-13], [len(point.x), len(point.equality)])
        below, diagonal = by_g.tocoo(), np.arange(len(shift))
        rows = np.concatenate([reduced.row, len(point.x) + below.row, below.col, diagonal])
        columns = np.concatenate([reduced.col, below.col, len(point.x) + below.row, diagonal])
        values = np.concatenate([reduced.data, below.data, below.data, shift])
        self._factors = splu(sparse.csc_array((values, (rows, columns))))
        self._stationarity = _stationarity(point, at)

    def direction(self, products: Vector | float) -> Point:
        point, at = self.point, self._at
        pull = (point.inequality * at.inequalities + products) / point.slack
        residual = self._stationarity + at.inequality_jacobian.T @ pull
        step = self._factors.solve(-np.concatenate([residual, at.equalities]))
        x, equality = np.split(step, [len(point.x)])
        slack = -(at.inequalities + point.slack) - at.inequality_jacobian @ x
        inequality = (products - point.inequality * slack) / point.slack - point.inequality
        return Point(x, slack, equality, inequality)


@dataclass(frozen=True, eq=False)
class Result:
    status: Literal["optimal", "not_converged"]
    iterations: int
    point: Point
    at: Evaluation


def first_point(x: Vector, at: Evaluation, least_slack: float) -> Point:
    """Jaramillo (2009), eq. 2.61 to 2.63, with a floor for a start that lies on a limit."""
    slack = np.maximum(np.abs(at.inequalities), least_slack)
    return Point(x, slack, np.ones(len(at.equalities)), FIRST_BARRIER / slack)


def minimise(
    problem: Problem,
    start: Vector,
    variant: str = DEFAULT_VARIANT,
    *,
    tolerance: float = 1e-6,
    least_slack: float = 0.1,
    max_iterations: int = 150,
) -> Result:
    """Jaramillo (2009), section 2.3.8. The start need not be feasible."""
    aim, at = VARIANTS[variant], problem.evaluate(start)
    point = first_point(start, at, least_slack)
    for iteration in range(max_iterations):
        if _error(point, at) <= tolerance:
            return Result("optimal", iteration, point, at)
        try:
            newton = Newton(problem, point, at)
        except RuntimeError:  # the matrix is singular
            break
        # Aiming far below the tolerance would only spoil the matrix's condition.
        floor = 1e-3 * tolerance / max(len(point.slack), 1)
        products = aim(newton, iteration) + floor if len(point.slack) else 0.0
        moved = point.moved(newton.direction(products))
        if not np.abs(np.concatenate([moved.x, moved.equality])).max() < _DIVERGED:
            break
        point, at = moved, problem.evaluate(moved.x)
    return Result("not_converged", iteration + 1, point, at)


def _stationarity(point: Point, at: Evaluation) -> Vector:
    by_limits = at.inequality_jacobian.T @ point.inequality
    return np.asarray(at.gradient + at.equality_jacobian.T @ point.equality + by_limits)


def _error(point: Point, at: Evaluation) -> float:
    """Jaramillo (2009), eq. 2.55, with the last two terms relative to their own sizes."""
    primal = np.abs(np.concatenate([at.equalities, at.inequalities + point.slack])).max(initial=0)
    multipliers = np.abs(np.concatenate([point.equality, point.inequality])).max(initial=1.0)
    dual = np.abs(_stationarity(point, at)).max() / multipliers
    return float(max(primal, dual, point.gap / max(abs(at.cost), 1.0)))
