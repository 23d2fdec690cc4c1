"""The local problem of a large device, or over a long horizon, by sparse interior point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from gridflock.devices.model import Model
from gridflock.horizon import Vector
from gridflock.protocols.qp import LocalFailure, QuadraticProblem
from gridflock.protocols.sizes import natural_sizes

_CROWDED = 4
"""A share that sums more variables than this gets one of its own, or they would all be coupled."""
_FLOORS = (1e-13, 1e-15), (1e-10, 1e-13)
"""Of PIQP's regularisation, tried in turn. At its own, the second, it often stalls on a river."""


class SparseProblem(QuadraticProblem):
    """PIQP is given u in its natural sizes, and then one variable for each crowded share."""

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
        self._size = natural_sizes(self._shares, self._rows)
        self._sized_shares = sparse.csr_array(self._shares @ sparse.diags_array(self._size))
        self._crowded = np.diff(self._sized_shares.indptr) > _CROWDED
        sized = self._rows @ sparse.diags_array(self._size)
        self._gain = 1 / (abs(sized) @ np.ones(len(free)))
        self._sized_rows = sparse.csr_array(sparse.diags_array(self._gain) @ sized)
        self._solver: Any = None

    def _set_curvature(self, stiffness: Vector) -> None:
        added = self._regularise((self._shares * self._shares).T @ stiffness)
        root = sparse.diags_array(np.sqrt(stiffness / self._unit)) @ self._sized_shares
        few, many = root[~self._crowded], root[self._crowded]
        own = few.T @ few + sparse.diags_array(added * self._size**2 / self._unit)
        equal, rows, extra = self._equal, self._sized_rows, many.shape[0]
        sums, free = sparse.eye_array(extra), np.full(extra, np.inf)
        low, high = self._low * self._gain, self._high * self._gain
        self._solver = piqp.SparseSolver()
        settings = self._solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = 1e-9
        settings.eps_rel, settings.max_iter = 1e-12, 100
        # Limits that leave no slack, as with a river that has no water to spare, would trip this.
        settings.eps_primal_inf = settings.eps_dual_inf = 1e-13
        self._solver.setup(
            sparse.csc_matrix(sparse.block_diag([own, sums])),
            np.zeros(len(self._u) + extra),
            sparse.csc_matrix(sparse.block_array([[rows[equal], None], [many, -sums]])),
            np.append(low[equal], np.zeros(extra)),
            sparse.csc_matrix(rows[~equal] @ sparse.eye_array(len(self._u), len(self._u) + extra)),
            low[~equal],
            high[~equal],
            np.append(np.zeros(len(self._u)), -free),
            np.append(1 / self._size, free),
        )

    def _minimise(self, linear: Vector) -> tuple[Vector, Vector]:
        self._solver.update(c=np.append(linear * self._size, np.zeros(self._crowded.sum())))
        settings = self._solver.settings
        for floors in _FLOORS:
            settings.reg_lower_limit, settings.reg_finetune_lower_limit = floors
            if self._solver.solve() == piqp.PIQP_SOLVED:
                break
        result = self._solver.result
        # Any answer within the limits will do: the bound judges how good it is.
        u = np.clip(result.x[: len(linear)] * self._size, 0.0, 1.0)
        values, slack = self._rows @ u, 1e-8 / self._gain + 1e-14
        if not np.all((values >= self._low - slack) & (values <= self._high + slack)):
            raise LocalFailure
        duals = np.empty(len(values))
        duals[self._equal] = result.y[: self._equal.sum()]
        duals[~self._equal] = result.z_u - result.z_l
        return u, duals * self._gain
