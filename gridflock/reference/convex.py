"""The whole site as one convex problem, solved by interior point with Clarabel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import clarabel
import numpy as np

from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Vector
from gridflock.reference.stacked import Stacked

_PROVEN = 1e-6
"""A plan that is this near its dual bound, relatively, needs no second try."""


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
    # With weights or lakes beside kW, and one size for all, it even calls a poor plan solved.
    weighted, found = any(map(_has_weights, models.values())), []
    for natural_sizes in (weighted, not weighted):
        problem = Stacked(models, natural_sizes)
        solution = problem.solve(tolerance=1e-9 if natural_sizes else 1e-11)
        if (status := str(solution.status)).endswith("Solved"):
            reference, doubt = _read(models, problem, solution), problem.doubt(solution)
            if doubt <= _PROVEN * max(abs(reference.cost), problem.unit * problem.price_unit):
                return reference
            found.append((doubt, reference))
    if found:
        return min(found, key=lambda each: each[0])[1]
    infeasible = status.endswith("PrimalInfeasible")
    return Reference("infeasible" if infeasible else "not_converged", solution.iterations)


def _read(
    models: Mapping[str, Model], problem: Stacked, solution: clarabel.DefaultSolution
) -> Reference:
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
