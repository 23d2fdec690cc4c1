"""A battery with constant efficiencies."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gridflock.devices.base import Device, Inputs, State
from gridflock.devices.model import BALANCE, ModelBuilder
from gridflock.settings import Efficiency, NonNegative, Positive, Settings, Share


class DischargeCost(Settings):
    """Per kWh discharged."""

    linear: NonNegative = 0.0


class Battery(Device):
    grid_forming_rank: ClassVar = 2
    couples_steps: ClassVar = True

    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc: Share
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    final_soc: Share | None = None
    cost: DischargeCost = DischargeCost()

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        for key, value in (("min_soc", self.min_soc), ("final_soc", self.final_soc)):
            if value is not None and value > self.max_soc:
                raise ValueError(
                    f"{key} ({value:g}) is above max_soc ({self.max_soc:g}); "
                    "lower the one or raise the other"
                )
        return self

    @property
    def rating_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)

    @property
    def target_soc(self) -> float:
        """The least charge with which a horizon ends."""
        wanted = self.soc if self.final_soc is None else self.final_soc
        return min(max(wanted, self.min_soc), self.max_soc)

    def initial_state(self) -> State:
        return {"soc": self.soc}

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        soc = inputs.state["soc"]
        charge = model.variables("charge_kw", 0.0, self.max_charge_kw)
        discharge = model.variables(
            "discharge_kw", 0.0, self.max_discharge_kw, linear=self.cost.linear
        )
        model.share(BALANCE, charge, -1.0)
        model.share(BALANCE, discharge)
        model.exclusive(charge, discharge)

        lowest = np.full(len(inputs.horizon), min(self.min_soc, soc))
        # A target that even full power cannot reach gives way to the nearest that it can.
        gain = self.max_charge_kw * self.charge_efficiency * inputs.horizon.step_hours.sum()
        lowest[-1] = min(self.target_soc, soc + (1 - 1e-9) * gain / self.capacity_kwh)
        flows = [(charge, self.charge_efficiency), (discharge, -1 / self.discharge_efficiency)]
        size = self.capacity_kwh
        model.stock("energy_kwh", soc * size, flows, lowest * size, max(self.max_soc, soc) * size)

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        soc, full_kw = inputs.state["soc"], self.capacity_kwh / inputs.first_hours
        room_kw = max(self.max_soc - soc, 0.0) * full_kw / self.charge_efficiency
        stored_kw = max(soc - self.min_soc, 0.0) * full_kw * self.discharge_efficiency
        return -min(self.max_charge_kw, room_kw), min(self.max_discharge_kw, stored_kw)

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        return self.cost.linear * max(power_kw, 0.0)

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        rate = self.charge_efficiency if power_kw < 0 else 1 / self.discharge_efficiency
        drawn_kwh = rate * power_kw * inputs.first_hours
        return {"soc": inputs.state["soc"] - drawn_kwh / self.capacity_kwh}
