"""The AC optimal power flow as a nonlinear problem, for a MATPOWER case or a site's horizon."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from gridflock.horizon import Vector
from gridflock.network.feeder import Phasors
from gridflock.network.polar import Matrix, Power
from gridflock.reference.interior import Evaluation
from gridflock.reference.interior.core import scaled_rows

_EQUAL = 1e-10


@dataclass(frozen=True, eq=False)
class AcProblem:
    """The variables are the buses' angles, their magnitudes, and then those of the devices.

    minimise    Σ cost[k] · x ** k
    subject to  buses(V) = supply x + fixed
                |branches(V)| ≤ rating
                lower ≤ x ≤ upper,         row_lower ≤ rows x ≤ row_upper

    The first multipliers of the equalities are the buses' prices of active power.
    """

    buses: Power
    supply: Matrix
    fixed: Phasors
    branches: Power
    rating: Vector
    cost: Vector
    lower: Vector
    upper: Vector
    rows: Matrix
    row_lower: Vector
    row_upper: Vector

    def voltage(self, x: Vector) -> Phasors:
        size = len(self.fixed)
        return np.asarray(x[size : 2 * size] * np.exp(1j * x[:size]))

    def flat_start(self) -> Vector:
        """Midway between the bounds, as Jaramillo (2009) advises, but with level voltages."""
        size = len(self.fixed)
        x = (np.clip(-10.0, self.lower, self.upper) + np.clip(10.0, self.lower, self.upper)) / 2
        x[:size], x[size : 2 * size] = 0.0, 1.0
        return np.asarray(np.clip(x, self.lower, self.upper))

    @cached_property
    def _linear(self) -> tuple[Matrix, Vector, Matrix, Vector]:
        """Bounds and rows as A x = a and B x ≤ b."""
        matrix = sparse.vstack([sparse.eye_array(len(self.lower)), self.rows], "csr")
        low, high = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        equal = high - low <= _EQUAL
        below, above = ~equal & np.isfinite(high), ~equal & np.isfinite(low)
        limits = sparse.vstack([matrix[below], -matrix[above]], "csr")
        return matrix[equal], low[equal], limits, np.append(high[below], -low[above])

    def row_multipliers(self, equality: Vector) -> Vector:
        """Of each of `rows` that is an equality, and zero for the others."""
        (equal,) = np.nonzero(self.row_upper - self.row_lower <= _EQUAL)
        multipliers = np.zeros(len(self.row_lower))
        multipliers[equal] = equality[len(equality) - len(equal) :]
        return multipliers

    def _widened(self, matrix: Matrix) -> Matrix:
        """From derivatives by the voltages alone to those by all the variables."""
        parts = matrix.data, matrix.indices, matrix.indptr
        return sparse.csr_array(parts, (matrix.shape[0], len(self.lower)))

    def _loadings(self, x: Vector) -> tuple[Phasors, Matrix]:
        """The branches' complex powers per unit of their ratings, and the derivatives."""
        voltage = self.voltage(x)
        slopes = self._widened(scaled_rows(1 / self.rating, self.branches.jacobian(voltage)))
        return self.branches.value(voltage) / self.rating, slopes

    def evaluate(self, x: Vector) -> Evaluation:
        voltage, (equal, target, limits, most) = self.voltage(x), self._linear
        mismatch = self.buses.value(voltage) - self.supply @ x - self.fixed
        slopes = self._widened(self.buses.jacobian(voltage)) - self.supply
        loading, loading_slopes = self._loadings(x)
        by_loading = scaled_rows(2 * loading.conj(), loading_slopes).real
        return Evaluation(
            cost=float(self._cost(x, 0).sum()),
            gradient=self._cost(x, 1),
            equalities=np.concatenate([mismatch.real, mismatch.imag, equal @ x - target]),
            equality_jacobian=sparse.vstack([slopes.real, slopes.imag, equal], "csr"),
            inequalities=np.append(np.abs(loading) ** 2 - 1, limits @ x - most),
            inequality_jacobian=sparse.vstack([by_loading, limits], "csr"),
        )

    def hessian(self, x: Vector, equality: Vector, inequality: Vector) -> Matrix:
        voltage, size = self.voltage(x), len(self.fixed)
        matrix = self.buses.hessian(voltage, equality[:size] + 1j * equality[size : 2 * size])
        matrix.resize(len(x), len(x))
        if len(self.rating):
            loading, slopes = self._loadings(x)
            weight = 2 * inequality[: len(loading)]
            lines = self.branches.hessian(voltage, weight * loading / self.rating)
            lines.resize(len(x), len(x))
            matrix = matrix + lines + (slopes.conj().T @ scaled_rows(weight, slopes)).real
        return matrix + sparse.diags_array(self._cost(x, 2), format="csr")

    def _cost(self, x: Vector, order: int) -> Any:
        return polynomial.polyval(x, polynomial.polyder(self.cost, order), tensor=False)
