"""A battery with constant efficiencies, and optionally the cost of its wear."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gridflock.devices.base import Device, Inputs, State
from gridflock.devices.charge_window import ChargeWindow
from gridflock.devices.model import BALANCE, ModelBuilder
from gridflock.devices.saved_cuts import EndValue
from gridflock.devices.wear.convex import ConvexWear
from gridflock.devices.wear.settings import Wear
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
    wear: Wear | None = None
    end_value: EndValue | None = None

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
        default = 0.0 if self.end_value else self.soc
        wanted = default if self.final_soc is None else self.final_soc
        return min(max(wanted, self.min_soc), self.max_soc)

    @property
    def _window(self) -> ChargeWindow:
        gain = self.max_charge_kw * self.charge_efficiency / self.capacity_kwh
        loss = self.max_discharge_kw / self.discharge_efficiency / self.capacity_kwh
        return ChargeWindow(self.min_soc, self.max_soc, self.target_soc, gain, loss)

    @cached_property
    def _convex_wear(self) -> ConvexWear | None:
        """None unless wear is in the plan."""
        if self.wear is None or not self.wear.in_plan:
            return None
        return ConvexWear.of(self.wear.fitted, self.min_soc, self.max_soc)

    def initial_state(self) -> State:
        return {"soc": self.soc}

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        soc = inputs.state["soc"]
        charge = model.variables("charge_kw", 0.0, self.max_charge_kw)
        per_kwh = self.cost.linear
        if self.wear and (convex := self._convex_wear):
            per_kwh_stored = convex.rate * self.wear.replacement_cost / self.capacity_kwh
            per_kwh += per_kwh_stored / self.discharge_efficiency
        discharge = model.variables("discharge_kw", 0.0, self.max_discharge_kw, linear=per_kwh)
        model.share(BALANCE, charge, -1.0)
        model.share(BALANCE, discharge)
        model.exclusive(charge, discharge)

        lowest, highest = self._window.bounds(inputs)
        flows = [(charge, self.charge_efficiency), (discharge, -1 / self.discharge_efficiency)]
        size = self.capacity_kwh
        energy = model.stock("energy_kwh", soc * size, flows, lowest * size, highest * size)
        self._window.soften(model, energy, size, inputs)
        if self.end_value:
            self.end_value.describe(model, energy, soc * size, size)
        if self.wear and (convex := self._convex_wear):
            convex.describe_knees(
                model,
                inputs.state.get("cycle_depths"),
                flows,
                most_drawn_kw=self.max_discharge_kw / self.discharge_efficiency,
                capacity_kwh=size,
                replacement_cost=self.wear.replacement_cost,
            )

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        soc, full_kw = inputs.state["soc"], self.capacity_kwh / inputs.first_hours
        room_kw = max(self.max_soc - soc, 0.0) * full_kw / self.charge_efficiency
        stored_kw = max(soc - self.min_soc, 0.0) * full_kw * self.discharge_efficiency
        return -min(self.max_charge_kw, room_kw), min(self.max_discharge_kw, stored_kw)

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        cost = self.cost.linear * max(power_kw, 0.0)
        if self.wear and (convex := self._convex_wear):
            _, used = convex.step(inputs.state.get("cycle_depths"), self._drawn(power_kw, inputs))
            cost += used * self.wear.replacement_cost / inputs.first_hours
        return cost

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        drawn = self._drawn(power_kw, inputs)
        state: State = {"soc": inputs.state["soc"] - drawn}
        if convex := self._convex_wear:
            state["cycle_depths"] = convex.step(inputs.state.get("cycle_depths"), drawn)[0].tolist()
        return state

    def warnings(self, inputs: Inputs) -> list[str]:
        return self._window.warnings(inputs)

    def figures(self, states: Sequence[State], hours: float) -> dict[str, float]:
        soc = np.array([state["soc"] for state in states])
        figures = {"full_cycles": float(np.abs(np.diff(soc)).sum() / 2)}
        if self.wear:
            figures |= self.wear.figures(soc, hours)
        if convex := self._convex_wear:
            figures["convex_error"] = convex.distance
        return figures

    def _drawn(self, power_kw: float, inputs: Inputs) -> float:
        """The fall in the state of charge over the first step."""
        rate = self.charge_efficiency if power_kw < 0 else 1 / self.discharge_efficiency
        return rate * power_kw * inputs.first_hours / self.capacity_kwh
