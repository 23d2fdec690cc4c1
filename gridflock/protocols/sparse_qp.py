"""The local problem of a large device, or over a long horizon, by sparse interior point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from gridflock.devices.model import Model
from gridflock.horizon import Vector
from gridflock.protocols.qp import LocalFailure, QuadraticProblem


class SparseProblem(QuadraticProblem):
    def __init__(self, model: Model, rows: Sequence[str]) -> None:
        super().__init__(model, rows)
        width = len(model.lower)
        span = model.upper - model.lower
        (free,) = np.nonzero(span > 0)  # PIQP stalls on a variable whose bounds are equal
        basis = sparse.csr_array((span[free], (free, np.arange(len(free)))), (width, len(free)))
        shares = sparse.vstack([entries.sparse(width) for entries in model.shares.values()])
        ends = np.array([model.limit_lower, model.limit_upper])
        self._scale(model.lower, basis, shares, model.limits.sparse(width), ends)
        self._rows = sparse.csr_array(self._rows)
        self._equal = self._low == self._high
        self._solver: Any = None

    def _set_curvature(self, stiffness: Vector) -> None:
        matrix = self._shares.T @ sparse.diags_array(stiffness) @ self._shares
        matrix = matrix + sparse.diags_array(self._regularise(matrix.diagonal()))
        equal, count = self._equal, len(self._u)
        self._solver = piqp.SparseSolver()
        settings = self._solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-11
        settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
        self._solver.setup(
            sparse.csc_matrix(matrix / self._unit),
            np.zeros(count),
            sparse.csc_matrix(self._rows[equal]),
            self._low[equal],
            sparse.csc_matrix(self._rows[~equal]),
            self._low[~equal],
            self._high[~equal],
            np.zeros(count),
            np.ones(count),
        )

    def _minimise(self, linear: Vector) -> tuple[Vector, Vector]:
        self._solver.update(c=linear)
        self._solver.solve()
        result = self._solver.result
        # Any answer within the limits will do: the bound judges how good it is.
        u = np.clip(result.x, 0.0, 1.0)
        values = self._rows @ u
        if not np.all((values >= self._low - 1e-8) & (values <= self._high + 1e-8)):
            raise LocalFailure
        duals = np.empty(len(values))
        duals[self._equal], duals[~self._equal] = result.y, result.z_u - result.z_l
        return u, duals
