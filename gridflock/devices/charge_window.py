"""The charge that a store must keep to, when it may not start within it or be able to end there."""

from dataclasses import dataclass

import numpy as np

from gridflock.devices.base import Inputs
from gridflock.devices.model import Indices, ModelBuilder
from gridflock.horizon import Vector

RECOVERY_PER_HOUR = 0.1
"""The share of capacity by which a store outside its limits comes back, if its power allows."""
_ALMOST = 1 - 1e-9


@dataclass(frozen=True)
class ChargeWindow:
    """All in shares of capacity."""

    min_soc: float
    max_soc: float
    target_soc: float
    gain_per_hour: float
    loss_per_hour: float
    """At full power."""

    def bounds(self, inputs: Inputs) -> tuple[Vector, Vector]:
        """For the end of each step. A relaxed plan need only not stray any further."""
        soc, hours = inputs.state["soc"], np.cumsum(inputs.horizon.step_hours)
        pace = 0.0 if inputs.relaxed else RECOVERY_PER_HOUR
        lowest = np.minimum(self.min_soc, soc + hours * min(pace, _ALMOST * self.gain_per_hour))
        highest = np.maximum(self.max_soc, soc - hours * min(pace, _ALMOST * self.loss_per_hour))
        if not inputs.relaxed:
            lowest[-1] = self._reachable(inputs)
        return lowest, highest

    def soften(
        self, model: ModelBuilder, energy: Indices, capacity_kwh: float, inputs: Inputs
    ) -> None:
        """In a relaxed plan, charge for each kWh by which the end misses its window."""
        if not inputs.relaxed:
            return
        most_kwh = np.zeros(len(energy))
        most_kwh[-1] = 1.1 * capacity_kwh
        per_hour = inputs.penalty / inputs.horizon.step_hours
        missed = model.variables("missed_kwh", 0.0, most_kwh, linear=per_hour)[-1:]
        model.limit(
            [(energy[-1:], 1.0), (missed, 1.0)], lower=self._reachable(inputs) * capacity_kwh
        )
        model.limit([(energy[-1:], 1.0), (missed, -1.0)], upper=self.max_soc * capacity_kwh)

    def warnings(self, inputs: Inputs) -> list[str]:
        found, soc = [], inputs.state["soc"]
        if not self.min_soc - 1e-3 <= soc <= self.max_soc + 1e-3:
            limits = f"{self.min_soc:g} to {self.max_soc:g}"
            found.append(f"its charge is outside {limits}; the plan brings it back")
        if inputs.relaxed or self._reachable(inputs) < self.target_soc - 1e-6:
            how = "may be" if inputs.relaxed else "is"
            found.append(
                f"final_soc ({self.target_soc:g}) {how} out of reach; "
                "the plan gets as near as it can"
            )
        return found

    def _reachable(self, inputs: Inputs) -> float:
        gain = _ALMOST * self.gain_per_hour * float(inputs.horizon.step_hours.sum())
        return min(self.target_soc, float(inputs.state["soc"]) + gain)
