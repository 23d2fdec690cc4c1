"""From a plan to set-points, and the guard that every set-point passes."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gridflock.agents.device.outlook import FREE_RUNNING
from gridflock.devices import Device, Inputs
from gridflock.devices.base import own_power_kw
from gridflock.drivers import Mode, Setpoint
from gridflock.horizon import Horizon
from gridflock.protocols.agreement import Plan

_MISFIT = 0.05
"""A held plan no longer fits when it is out of range by this share of the device's rating."""


@dataclass(frozen=True)
class Order:
    """What a device is to do in one step."""

    power_kw: float
    unrestricted: bool = False
    commands: dict[str, Any] = field(default_factory=dict)
    price: float | None = None
    reactive_kvar: float | None = None

    @classmethod
    def of(cls, device: Device, inputs: Inputs, plan: Plan, step: int) -> Self:
        power_kw = float(own_power_kw(plan.model, plan.x)[step])
        commands = device.commands(plan.model, plan.x, step) if inputs.in_service else {}
        free = runs_free(device, inputs, power_kw, step)
        kvar = float(plan.reactive_kvar[step]) if hasattr(plan, "reactive_kvar") else None
        return cls(power_kw, free, commands, float(plan.price[step]), kvar)

    @classmethod
    def safe(cls, device: Device, inputs: Inputs) -> Self:
        power_kw = device.safe_kw(inputs)
        return cls(power_kw, runs_free(device, inputs, power_kw, 0))

    def fits(self, device: Device, inputs: Inputs) -> bool:
        lowest, highest = device.range_kw(replace(inputs, commands=self.commands))
        slack_kw = _MISFIT * (device.rating_kw or 0.0)
        capped = not FREE_RUNNING.keys().isdisjoint(device.series_keys)
        return capped or lowest - slack_kw <= self.power_kw <= highest + slack_kw

    def within(self, device: Device, lowest_kw: float, highest_kw: float) -> float:
        if self.unrestricted:
            return (lowest_kw if device.is_demand else highest_kw) + 0.0
        return min(max(self.power_kw, lowest_kw), highest_kw) + 0.0

    def guarded(self, device: Device, inputs: Inputs, step: int, mode: Mode) -> Setpoint:
        """The only maker of set-points. It holds them to the device's present limits."""
        power_kw = self.within(device, *device.range_kw(replace(inputs, commands=self.commands)))
        return Setpoint(step, mode, power_kw, self.unrestricted, commands=self.commands)


def runs_free(device: Device, inputs: Inputs, power_kw: float, step: int) -> bool:
    """Whether a power is all that was expected of a load, or of sun or wind."""
    for key, sign in FREE_RUNNING.items():
        if key in inputs.series:
            expected = min(float(inputs.series[key][step]), device.rating_kw or np.inf)
            return sign * power_kw >= expected * (1 - 1e-6)
    return False


@dataclass(frozen=True)
class Orders:
    """An agreed plan in the form that is followed when no new one can be had."""

    edges: list[float]
    steps: list[Order]

    @classmethod
    def of(cls, device: Device, inputs: Inputs, plan: Plan) -> Self:
        steps = [Order.of(device, inputs, plan, step) for step in range(len(plan.horizon))]
        return cls(plan.horizon.edges.tolist(), steps)

    def at(self, time: float) -> Order | None:
        step = Horizon(np.array(self.edges)).step_at(time)
        return None if step is None else self.steps[step]
