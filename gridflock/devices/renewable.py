"""Solar and wind: sources that give anything up to what the weather allows."""

from typing import ClassVar

import numpy as np

from gridflock.devices.base import Device, Inputs
from gridflock.devices.generator import OutputCost
from gridflock.devices.model import ModelBuilder
from gridflock.devices.uncertainty import SunUncertainty, WindUncertainty
from gridflock.horizon import Vector
from gridflock.scenarios.setting import WindScenarios
from gridflock.series import NonNegativeSeries
from gridflock.settings import NonNegative


class Renewable(Device):
    series_keys: ClassVar = {"available_kw": 0.0}

    max_kw: NonNegative
    available_kw: NonNegativeSeries
    cost: OutputCost = OutputCost()
    uncertainty: SunUncertainty | WindUncertainty | None = None

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        most_kw, cost = self._most_kw(inputs), self.cost
        if self.uncertainty is None or not most_kw.any():
            cost.add_output(model, 0.0, most_kw)
            return
        weather = self.uncertainty.around(most_kw, self.max_kw)
        blocks = self.uncertainty.describe(
            model, weather, most_kw, linear=cost.linear, quadratic=cost.quadratic
        )
        model.fixed_cost(cost.fixed)
        if (
            self.terms.reserve and self.terms.reserve.renewable_share
        ):  # which is of the whole output
            output = model.variables("output_kw", 0.0, most_kw)
            model.limit([(output, -1.0), *((block, 1.0) for block in blocks)], 0.0, 0.0)

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        return 0.0, float(self._most_kw(inputs)[0])

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        cost, penalties = self.cost.per_hour(power_kw), self.uncertainty
        if penalties and (most_kw := self.range_kw(inputs)[1]):
            weather = penalties.around(most_kw, self.max_kw)
            cost += float(weather.cost(power_kw, penalties.over_cost, penalties.under_cost))
        return cost

    def _most_kw(self, inputs: Inputs) -> Vector:
        return np.minimum(inputs.series["available_kw"], self.max_kw)


class Solar(Renewable):
    uncertainty: SunUncertainty | None = None


class Wind(Renewable):
    uncertainty: WindUncertainty | None = None
    scenarios: WindScenarios | None = None
