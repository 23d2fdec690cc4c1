"""A river's own linear programmes, which need no other device. HiGHS is loaded on first use."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices.model import Model
from gridflock.horizon import Vector


def minimise(
    model: Model,
    origin: Vector | None = None,
    *,
    start: Vector | None = None,
    gap: float = 0.0,
    seconds: float = np.inf,
) -> Vector | None:
    """The x of least linear cost, or the best in the time; None if none is found.

    Its shares are left free, and `start` is a guess at its whole variables. HiGHS works on
    x - origin, so that no digits are lost to a large lake.
    """
    import highspy

    origin = np.clip(0.0, model.lower, model.upper) if origin is None else origin
    width, limits = len(origin), model.limits
    places, position = np.unique(limits.row * width + limits.column, return_inverse=True)
    at_origin = limits.times(origin)
    highs = highspy.Highs()
    for option, value in ("output_flag", False), ("mip_rel_gap", gap), ("time_limit", seconds):
        highs.setOptionValue(option, value)
    highs.addVars(width, model.lower - origin, model.upper - origin)
    unit = np.abs(model.linear).max() or 1.0
    highs.changeColsCost(width, np.arange(width), model.linear * (1e3 / unit))
    highs.changeObjectiveOffset(model.cost(origin) * (1e3 / unit))
    highs.changeColsIntegrality(len(model.whole), model.whole, np.ones(len(model.whole), np.uint8))
    highs.addRows(
        limits.height,
        model.limit_lower - at_origin,
        model.limit_upper - at_origin,
        len(places),
        np.searchsorted(places // width, np.arange(limits.height)),
        places % width,
        np.bincount(position, limits.value),
    )
    if start is not None:
        highs.setSolution(len(model.whole), model.whole, start - origin[model.whole])
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    x: Vector = np.clip(origin + highs.getSolution().col_value, model.lower, model.upper)
    return x


@dataclass(frozen=True, eq=False)
class RiverModel(Model):
    """Spilling is free, so a solver may spill water that this horizon has no use for."""

    def net(self, x: Vector) -> Vector:
        """The same powers and cost, with as little spilled as can be, and as late."""
        lower, upper, weight = x.copy(), x.copy(), np.zeros(len(x))
        hours = self.horizon.step_hours
        for name, columns in self.variables.items():
            if name.endswith((".spill_m3s", ".volume_m3")):
                lower[columns], upper[columns] = self.lower[columns], self.upper[columns]
            if name.endswith(".spill_m3s"):
                weight[columns] = hours * (2 - hours.cumsum() / hours.sum())
        if not weight @ x:
            return x
        rows = self.limits.times(x)  # x itself must count as feasible, whatever its rounding
        low, high = np.minimum(self.limit_lower, rows), np.maximum(self.limit_upper, rows)
        problem = replace(self.fixed(x[self.whole]), limit_lower=low, limit_upper=high)
        found = minimise(replace(problem, lower=lower, upper=upper, linear=weight), x)
        return x if found is None else found
