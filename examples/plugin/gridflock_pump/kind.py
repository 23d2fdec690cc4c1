"""A pump that fills a tank. The tank lets it run when power is cheapest."""

from typing import ClassVar

import numpy as np

from gridflock.devices import Device, Inputs, State
from gridflock.devices.model import BALANCE, ModelBuilder
from gridflock.series import NonNegativeSeries
from gridflock.settings import NonNegative, Positive


class Pump(Device):
    """Its fields are the keys of its table, and are checked like those of any other kind."""

    series_keys: ClassVar = {"draw_m3h": 0.0}
    couples_steps: ClassVar = True

    max_kw: Positive
    m3_per_kwh: Positive
    tank_m3: Positive
    level_m3: NonNegative
    """At the start, and the least with which a horizon should end."""
    draw_m3h: NonNegativeSeries
    shortage_cost: Positive = 10.0
    """Per m³. Shortage has a price so that there is a plan however dry the tank."""

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def initial_state(self) -> State:
        return {"level_m3": self.level_m3}

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        """A convex model with finite bounds: all that any of the methods needs."""
        draw, hours = inputs.series["draw_m3h"], inputs.horizon.step_hours
        pumping = model.variables("pump_kw", 0.0, self.max_kw)
        model.share(BALANCE, pumping, -1.0)
        drawn = model.variables("draw_m3h", draw, draw)
        most_short = draw + self.tank_m3 / hours
        short = model.variables("short_m3h", 0.0, most_short, linear=self.shortage_cost)
        lowest = np.zeros(len(hours))
        lowest[-1] = min(self.level_m3, self.tank_m3)
        flows = [(pumping, self.m3_per_kwh), (drawn, -1.0), (short, 1.0)]
        model.stock("level_m3", self._level(inputs), flows, lowest, self.tank_m3)

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        room_m3h = (self.tank_m3 - self._level(inputs)) / inputs.first_hours + self._draw(inputs)
        return -min(self.max_kw, room_m3h / self.m3_per_kwh), 0.0

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        return self.shortage_cost * max(-self._after(power_kw, inputs), 0.0) / inputs.first_hours

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        return {"level_m3": max(self._after(power_kw, inputs), 0.0)}

    def safe_kw(self, inputs: Inputs) -> float:
        """With no plan, keep up with the draw."""
        return -min(self.max_kw, self._draw(inputs) / self.m3_per_kwh)

    def _level(self, inputs: Inputs) -> float:
        return min(max(float(inputs.state["level_m3"]), 0.0), self.tank_m3)

    def _draw(self, inputs: Inputs) -> float:
        return float(inputs.series["draw_m3h"][0])

    def _after(self, power_kw: float, inputs: Inputs) -> float:
        gain_m3h = -power_kw * self.m3_per_kwh - self._draw(inputs)
        return self._level(inputs) + gain_m3h * inputs.first_hours
