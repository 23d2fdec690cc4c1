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
        self._lay_out()
        self._solver: Any = None

    def _lay_out(self) -> None:
        """PIQP's matrices. New weights change only their values, and building them is slow."""
        width, equal, rows = len(self._u), self._equal, self._sized_rows
        many = self._sized_shares[self._crowded]
        extra = many.shape[0]
        widen, free = sparse.eye_array(width, width + extra), np.full(extra, np.inf)
        few = sparse.csc_array(self._sized_shares[~self._crowded] @ widen)
        self._hessian = sparse.csc_matrix(abs(few.T) @ abs(few) + sparse.eye_array(width + extra))
        self._hessian.sort_indices()
        places = self._hessian.tocoo()
        self._on_diagonal = places.row == places.col
        self._pairs = sparse.csr_array((few[:, places.row] * few[:, places.col]).T)
        self._squares = sparse.csr_array((self._shares * self._shares).T)

        blocks: Any = [[rows[equal], None], [many, -sparse.eye_array(extra)]]
        self._equalities = sparse.csc_matrix(sparse.block_array(blocks))
        places = self._equalities.tocoo()
        self._weighed = (places.row >= equal.sum()) & (places.col < width)
        self._terms = places.data[self._weighed], places.row[self._weighed] - equal.sum()
        low, high = self._low * self._gain, self._high * self._gain
        self._limits = (
            np.append(low[equal], np.zeros(extra)),
            sparse.csc_matrix(rows[~equal] @ widen),
            low[~equal],
            high[~equal],
            np.append(np.zeros(width), -free),
            np.append(1 / self._size, free),
        )

    def _set_curvature(self, stiffness: Vector) -> None:
        added = self._regularise(self._squares @ stiffness) * self._size**2 / self._unit
        few, many = stiffness[~self._crowded] / self._unit, stiffness[self._crowded] / self._unit
        self._hessian.data[:] = self._pairs @ few
        self._hessian.data[self._on_diagonal] += np.append(added, np.ones(len(many)))
        coefficients, shares = self._terms
        self._equalities.data[self._weighed] = coefficients * np.sqrt(many)[shares]
        self._solver = piqp.SparseSolver()
        settings = self._solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = 1e-9
        settings.eps_rel, settings.max_iter = 1e-12, 100
        # Limits that leave no slack, as with a river that has no water to spare, would trip this.
        settings.eps_primal_inf = settings.eps_dual_inf = 1e-13
        linear = np.zeros(self._hessian.shape[0])
        self._solver.setup(self._hessian, linear, self._equalities, *self._limits)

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
