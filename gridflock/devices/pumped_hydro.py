"""Pumped storage: Jaramillo (2009), eqs. 4.1 to 4.8, with a machine that runs one way at a time.

There the least loads bind at every hour; here they bind while the pump or the turbine runs. The
final level is a floor, as a battery's is. Eq. 4.6 follows once the two never run together.
"""

from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gridflock.devices.base import Commands, Device, Inputs, State
from gridflock.devices.model import BALANCE, Indices, Model, ModelBuilder
from gridflock.horizon import Vector
from gridflock.settings import Efficiency, NonNegative, Positive, Settings, Share

_PUMP, _IDLE, _TURBINE = -1, 0, 1
_MODES = {_PUMP: "pump", _IDLE: "idle", _TURBINE: "turbine"}


class RunningCost(Settings):
    """Per kWh taken by the pump, and per kWh given by the turbine."""

    pump: NonNegative = 0.0
    turbine: NonNegative = 0.0


class PumpedHydro(Device):
    couples_steps: ClassVar = True

    capacity_kwh: Positive
    max_pump_kw: NonNegative
    max_turbine_kw: NonNegative
    min_pump_kw: NonNegative = 0.0
    min_turbine_kw: NonNegative = 0.0
    pump_efficiency: Efficiency = 0.88
    turbine_efficiency: Efficiency = 0.88
    soc: Share
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    final_soc: Share | None = None
    cost: RunningCost = RunningCost()

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for low, high in (
            ("min_pump_kw", "max_pump_kw"),
            ("min_turbine_kw", "max_turbine_kw"),
            ("min_soc", "max_soc"),
            ("final_soc", "max_soc"),
        ):
            if (getattr(self, low) or 0.0) > getattr(self, high):
                raise ValueError(
                    f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}); "
                    "lower the one or raise the other"
                )
        return self

    @property
    def rating_kw(self) -> float:
        return max(self.max_pump_kw, self.max_turbine_kw)

    @property
    def target_soc(self) -> float:
        """The least level with which a horizon ends."""
        wanted = self.soc if self.final_soc is None else self.final_soc
        return min(max(wanted, self.min_soc), self.max_soc)

    @property
    def has_least_loads(self) -> bool:
        return bool(self.min_pump_kw or self.min_turbine_kw)

    def initial_state(self) -> State:
        return {"soc": self.soc}

    def check_start(self, inputs: Inputs) -> str | None:
        if (most := self._reachable_soc(inputs)) >= self.target_soc - 1e-8:
            return None
        return (
            f"the final level ({self.target_soc:g}) is out of reach: pumping throughout the "
            f"horizon brings soc to {most:.4g}; lower final_soc, or lengthen control.horizon"
        )

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        """In a battery's names, so that the search for starts and stops can lean on it too."""
        pump = model.variables("charge_kw", 0.0, self.max_pump_kw, linear=self.cost.pump)
        turbine = model.variables(
            "discharge_kw", 0.0, self.max_turbine_kw, linear=self.cost.turbine
        )
        model.share(BALANCE, pump, -1.0)
        model.share(BALANCE, turbine)

        soc, size = inputs.state["soc"], self.capacity_kwh
        least, most = min(self.min_soc, soc) * size, max(self.max_soc, soc) * size
        target = min(self.target_soc, self._reachable_soc(inputs)) * size
        floor = np.full(len(pump), least)
        floor[-1] = least if inputs.relaxed else target
        flows = [(pump, self.pump_efficiency), (turbine, -1 / self.turbine_efficiency)]
        energy = model.stock("energy_kwh", soc * size, flows, floor, most)
        if inputs.relaxed:
            short = model.amounts("missed_kwh", 0.0, np.array([size]), cost=inputs.penalty)
            model.limit([(energy[-1:], 1.0), (short, 1.0)], lower=target)

        if not self.has_least_loads:
            model.exclusive(pump, turbine)
            return
        pumping, generating = model.switches("pumping"), model.switches("generating")
        model.limit([(pumping, 1.0), (generating, 1.0)], upper=1.0)
        for power, on, least_kw, most_kw in (
            (pump, pumping, self.min_pump_kw, self.max_pump_kw),
            (turbine, generating, self.min_turbine_kw, self.max_turbine_kw),
        ):
            model.limit([(power, 1.0), (on, -least_kw)], lower=0.0)
            model.limit([(power, 1.0), (on, -most_kw)], upper=0.0)
        columns = pump, turbine, pumping, generating
        model.rounding = partial(self._round, inputs, columns, floor, most)

    def commands(self, model: Model, x: Vector, step: int) -> Commands:
        if "pumping" not in model.variables:
            return {}
        pumping, generating = (x[model.variables[k][step]] > 0.5 for k in ("pumping", "generating"))
        return {"mode": _MODES[int(generating) - int(pumping)]}

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        """A side that has a least load runs only when told to, and then shuts the other out."""
        soc, full_kw = inputs.state["soc"], self.capacity_kwh / inputs.first_hours
        room_kw = max(self.max_soc - soc, 0.0) * full_kw / self.pump_efficiency
        stored_kw = max(soc - self.min_soc, 0.0) * full_kw * self.turbine_efficiency
        pump_kw, turbine_kw = min(self.max_pump_kw, room_kw), min(self.max_turbine_kw, stored_kw)
        mode, nearly = inputs.commands.get("mode"), 1 - 1e-6
        if mode == "pump" and pump_kw >= nearly * self.min_pump_kw > 0:
            return -pump_kw, -min(self.min_pump_kw, pump_kw)
        if mode == "turbine" and turbine_kw >= nearly * self.min_turbine_kw > 0:
            return min(self.min_turbine_kw, turbine_kw), turbine_kw
        return 0.0 if self.min_pump_kw else -pump_kw, 0.0 if self.min_turbine_kw else turbine_kw

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        return power_kw * (self.cost.turbine if power_kw > 0 else -self.cost.pump)

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        gained_kwh = self._gain_kw(power_kw) * inputs.first_hours
        return {"soc": inputs.state["soc"] + gained_kwh / self.capacity_kwh}

    def _gain_kw(self, power_kw: float) -> float:
        """How fast the store fills: eq. 4.2."""
        return -power_kw * (self.pump_efficiency if power_kw < 0 else 1 / self.turbine_efficiency)

    def _reachable_soc(self, inputs: Inputs) -> float:
        gain_kwh = self._gain_kw(-self.max_pump_kw) * inputs.horizon.step_hours.sum()
        return float(inputs.state["soc"] + (1 - 1e-9) * gain_kwh / self.capacity_kwh)

    def _gains_kw(self, mode: int) -> tuple[float, float]:
        """The least and the most by which the store fills in a mode."""
        if mode == _PUMP:
            return self._gain_kw(-self.min_pump_kw), self._gain_kw(-self.max_pump_kw)
        return self._gain_kw(mode * self.max_turbine_kw), self._gain_kw(mode * self.min_turbine_kw)

    def _round(
        self,
        inputs: Inputs,
        columns: tuple[Indices, ...],
        floor: Vector,
        most_kwh: float,
        x: Vector,
        threshold: float,
    ) -> Vector:
        """Follow the relaxed plan's level, running once `threshold` of the least load is due.

        From a threshold of 0.75 up, what a step leaves undone is not carried to the next. Then,
        from the end back, generate less and pump more until the final level can be reached.
        """
        pump, turbine, pumping, generating = columns
        hours, start = inputs.horizon.step_hours, inputs.state["soc"] * self.capacity_kwh
        rest = _TURBINE if not self.min_turbine_kw else _PUMP if not self.min_pump_kw else _IDLE
        modes, level, owed = np.full(len(hours), rest), start, 0.0
        for step, power_kw in enumerate(x[turbine] - x[pump]):
            owed = owed * (threshold < 0.75) + self._gain_kw(power_kw) * hours[step]
            mode = _PUMP if power_kw < 0 else _TURBINE
            low, high = np.multiply(self._gains_kw(mode), hours[step])
            low, high = max(low, floor[0] - level), min(high, most_kwh - level)
            due = threshold < 1 and -mode * owed > threshold * min(abs(low), abs(high))
            if due and low <= high and abs(power_kw) > 1e-4 * self.rating_kw:
                gain = min(max(owed, low), high)
                modes[step], level, owed = mode, level + gain, owed - gain

        def highest_end(modes: Indices) -> float:
            low = high = start
            for mode, length in zip(modes, hours, strict=True):
                least_kw, most_kw = self._gains_kw(mode)
                low = max(low + least_kw * length, floor[0])
                high = min(high + most_kw * length, most_kwh)
                if low > high + 1e-9 * most_kwh:
                    return -np.inf
            return float(high)

        reached = highest_end(modes)
        for mode in (_IDLE, _PUMP):
            for step in reversed(range(len(hours))):
                if reached < floor[-1] - 1e-9 * most_kwh and modes[step] > mode:
                    tried = np.where(np.arange(len(hours)) == step, mode, modes)
                    if (end := highest_end(tried)) > reached:
                        modes, reached = tried, end
        rounded = x.copy()
        rounded[pumping], rounded[generating] = modes == _PUMP, modes == _TURBINE
        return rounded
