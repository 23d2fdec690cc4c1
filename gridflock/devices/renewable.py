"""Solar and wind: sources that give anything up to what the weather allows."""

from typing import ClassVar

import numpy as np

from gridflock.devices.base import Device, Inputs
from gridflock.devices.generator import OutputCost
from gridflock.devices.model import ModelBuilder
from gridflock.series import NonNegativeSeries
from gridflock.settings import NonNegative


class Renewable(Device):
    series_keys: ClassVar = {"available_kw": 0.0}

    max_kw: NonNegative
    available_kw: NonNegativeSeries
    cost: OutputCost = OutputCost()

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        self.cost.add_output(model, 0.0, np.minimum(inputs.series["available_kw"], self.max_kw))

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        return 0.0, min(float(inputs.series["available_kw"][0]), self.max_kw)

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        return self.cost.per_hour(power_kw)
