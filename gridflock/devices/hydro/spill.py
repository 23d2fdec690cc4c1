"""Of the plans that cost the same, the one that keeps its water."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices.linear import minimise
from gridflock.devices.model import Model
from gridflock.horizon import Vector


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
