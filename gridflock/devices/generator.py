"""A fuelled generator: always running or, with `commit`, started and stopped by the plan."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from gridflock.devices.base import Commands, Device, Inputs, State
from gridflock.devices.commitment import Commit, Switching, Unit
from gridflock.devices.fuel import Fuel
from gridflock.devices.model import BALANCE, Indices, Model, ModelBuilder
from gridflock.horizon import Vector
from gridflock.settings import NonNegative, Number, Positive, Settings

_STOP_SLACK = 0.1
"""Of one step's ramp. A unit that came out a little above its plan may still stop as planned."""


class OutputCost(Settings):
    """fixed + linear p + quadratic p², per hour."""

    fixed: Number = 0.0
    linear: Number = 0.0
    quadratic: NonNegative = 0.0

    def per_hour(self, power_kw: float) -> float:
        return self.fixed + (self.linear + self.quadratic * power_kw) * power_kw

    def add_output(self, model: ModelBuilder, lower: ArrayLike, upper: ArrayLike) -> Indices:
        """Give a model an output at this cost."""
        output = model.variables(
            "output_kw", lower, upper, linear=self.linear, quadratic=self.quadratic
        )
        model.fixed_cost(self.fixed)
        model.share(BALANCE, output)
        return output


class Generator(Device):
    """Its state holds `on` and `held_s` if it may stop, `power_kw` if its ramp is limited, and the
    `fuel_l` burnt so far if it has a fuel curve."""

    grid_forming_rank: ClassVar = 1

    max_kw: NonNegative
    min_kw: NonNegative = 0.0
    cost: OutputCost = OutputCost()
    fuel: Fuel | None = None
    co2_kg_per_kwh: NonNegative = 0.0
    commit: Commit | None = None
    ramp_kw_per_min: Positive | None = None
    """It ramps up from `min_kw` after a start, and down to that before a stop."""
    initial_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(
                f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g}); "
                "lower the one or raise the other"
            )
        if self.initial_kw and self.commit and not self.commit.on:
            raise ValueError(
                f"initial_kw is {self.initial_kw:g}, but commit.on is false; "
                "set on = true, or leave initial_kw out"
            )
        if self.fuel and self.co2_kg_per_kwh:
            raise ValueError(
                "found both fuel and co2_kg_per_kwh, which would count the CO2 twice; "
                "use fuel.co2_kg_per_l alone"
            )
        return self

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def running_cost(self) -> OutputCost:
        """`cost`, with the fuel and the CO2."""
        per_kg, cost = self.terms.co2_price / 1000, self.cost
        fixed, linear, quadratic = 0.0, per_kg * self.co2_kg_per_kwh, 0.0
        if fuel := self.fuel:
            per_litre = fuel.price + per_kg * fuel.co2_kg_per_l
            fixed, linear, quadratic = (per_litre * litres for litres in fuel.coefficients)
        elif not linear:
            return cost
        return OutputCost(
            fixed=cost.fixed + fixed,
            linear=cost.linear + linear,
            quadratic=cost.quadratic + quadratic,
        )

    def initial_state(self) -> State:
        state: State = {"fuel_l": 0.0} if self.fuel else {}
        if commit := self.commit:
            held_s = commit.memory_s if commit.since is None else commit.since
            state |= {"on": commit.on, "held_s": held_s}
        if self.ramp_kw_per_min and self.initial_kw is not None:
            state["power_kw"] = self.initial_kw
        return state

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        cost, state = self.running_cost, inputs.state
        lower, upper = self._reach(inputs)
        if self.commit is None:
            self._limit_ramp(model, cost.add_output(model, lower, upper))
            return
        output = cost.model_copy(update={"fixed": 0.0}).add_output(model, 0.0, upper)
        switching = Switching(self.commit, inputs.horizon, bool(state["on"]), self._held_s(inputs))
        on = switching.describe(model, cost.fixed)
        model.limit([(output, 1.0), (on, -lower)], lower=0.0)
        model.limit([(output, 1.0), (on, -upper)], upper=0.0)
        self._limit_ramp(model, output)
        ramp_kw = self._ramp_kw(inputs.horizon.step_hours)
        model.unit = Unit(switching, on, output, lower, self.max_kw, ramp_kw, model.height)
        model.rounding = model.unit.round

    def _reach(self, inputs: Inputs) -> tuple[Vector, Vector]:
        """The least and the most output in each step in which it runs."""
        steps = len(inputs.horizon)
        was_kw = inputs.state.get("power_kw") if inputs.state.get("on", True) else self.min_kw
        lower, upper = np.full(steps, self.min_kw), np.full(steps, self.max_kw)
        if self.ramp_kw_per_min and was_kw is not None:
            was_kw = min(max(was_kw, self.min_kw), self.max_kw)
            reach_kw = np.cumsum(self._ramp_kw(inputs.horizon.step_hours))
            return np.maximum(lower, was_kw - reach_kw), np.minimum(upper, was_kw + reach_kw)
        return lower, upper

    def _held_s(self, inputs: Inputs) -> float:
        """The time in its state, less so much that `min_up` also lasts until it has ramped down."""
        assert self.commit is not None
        held_s, horizon = float(inputs.state["held_s"]), inputs.horizon
        above_kw = self._reach(inputs)[0] - self.min_kw
        if above_kw[0] <= _STOP_SLACK * self._ramp_kw(horizon.step_hours)[0]:
            return held_s
        down_s = float(horizon.edges[np.count_nonzero(above_kw)]) - horizon.start
        return min(held_s, self.commit.min_up - down_s)

    def _ramp_kw(self, hours: Vector) -> Vector:
        """How far the output may move into each step: over the time between their middles."""
        apart = np.append(hours[0], (hours[1:] + hours[:-1]) / 2)
        return 60 * (self.ramp_kw_per_min or inf) * apart

    def _limit_ramp(self, model: ModelBuilder, output: Indices) -> None:
        ramp_kw = self._ramp_kw(model.horizon.step_hours)
        steps = 1 + np.flatnonzero(ramp_kw[1:] < self.max_kw - self.min_kw)
        if not len(steps):
            return
        ramp_kw, before = ramp_kw[steps], steps - 1
        rise = [(output[steps], 1.0), (output[before], -1.0)]
        if self.commit is None:
            model.limit(rise, -ramp_kw, ramp_kw)
            return
        on, leap_kw = model["on"], self.min_kw + ramp_kw
        model.limit([*rise, (on[before], self.min_kw)], upper=leap_kw)
        model.limit([*rise, (on[steps], -self.min_kw)], lower=-leap_kw)

    def commands(self, model: Model, x: Vector, step: int) -> Commands:
        if self.commit is None:
            return {}
        return {"on": "on" in model.variables and bool(x[model.variables["on"][step]] > 0.5)}

    def runs(self, inputs: Inputs) -> bool:
        """Whether it runs in the first step: as told, unless its least time up or down forbids.

        Told nothing, it stays as it is, except that a grid-former starts.
        """
        if self.commit is None:
            return True
        was_on = bool(inputs.state["on"])
        if not inputs.in_service:
            return False
        if not self.commit.may_switch(was_on, inputs.state["held_s"]):
            return was_on
        return bool(inputs.commands.get("on", was_on or self.terms.forms_grid))

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        if not self.runs(inputs):
            return 0.0, 0.0
        if not self.ramp_kw_per_min:
            return self.min_kw, self.max_kw
        lower, upper = self._reach(inputs)
        return float(lower[0]), float(upper[0])

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        if not self.runs(inputs):
            return 0.0
        cost = self.running_cost.per_hour(power_kw)
        if self.commit and not inputs.state["on"]:
            cost += self.commit.cost_of_start(inputs.state["held_s"]) / inputs.first_hours
        return cost

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        state, on, hours = dict(inputs.state), self.runs(inputs), inputs.first_hours
        if self.commit:
            held_s = 3600 * hours + (state["held_s"] if on == state["on"] else 0.0)
            state |= {"on": on, "held_s": min(round(held_s, 6), self.commit.memory_s)}
        if self.ramp_kw_per_min:
            state["power_kw"] = power_kw
        if self.fuel and on and inputs.in_service:
            state["fuel_l"] = state.get("fuel_l", 0.0) + hours * self.fuel.litres_per_hour(power_kw)
        return state

    def figures(self, states: Sequence[State], hours: float) -> dict[str, float]:
        found: dict[str, float] = {}
        if self.commit and len(states) > 1:
            on = [bool(state["on"]) for state in states]
            found["starts"] = sum(now > before for before, now in pairwise(on))
            found["running_hours"] = hours * sum(on[1:]) / len(on[1:])
        if self.fuel:
            found["fuel_l"] = states[-1]["fuel_l"] - states[0]["fuel_l"]
            found["co2_kg"] = found["fuel_l"] * self.fuel.co2_kg_per_l
        return found
