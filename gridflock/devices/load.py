"""A demand that can be shed, at a price."""

from math import inf
from typing import ClassVar

from gridflock.devices.base import Device, Inputs
from gridflock.devices.model import BALANCE, ModelBuilder
from gridflock.series import NonNegativeSeries, Series
from gridflock.settings import NonNegative


class Load(Device):
    series_keys: ClassVar = {"demand_kw": 0.0, "demand_kvar": -inf}
    is_demand: ClassVar = True

    demand_kw: NonNegativeSeries
    demand_kvar: Series | None = None
    shed_cost: NonNegative = 10.0

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        demand = inputs.series["demand_kw"]
        model.share(BALANCE, model.variables("power_kw", -demand, 0.0, linear=self.shed_cost))
        model.fixed_cost(self.shed_cost * demand)

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        return -float(inputs.series["demand_kw"][0]), 0.0

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        return self.shed_cost * (float(inputs.series["demand_kw"][0]) + power_kw)

    def safe_kw(self, inputs: Inputs) -> float:
        """A load is never shed for want of a plan."""
        return self.range_kw(inputs)[0]
