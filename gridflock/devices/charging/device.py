"""A device that serves stays: how it plans them, shares its power out, and keeps their score."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from gridflock.devices.base import Commands, Device, Inputs, State
from gridflock.devices.charging.plan import Need, Policy, describe_each, planned_kw
from gridflock.devices.charging.stays import Stay
from gridflock.devices.model import BALANCE, Indices, Model, ModelBuilder
from gridflock.horizon import Vector
from gridflock.series import Located
from gridflock.settings import NonNegative

Description = Callable[[ModelBuilder, Sequence[Need], Policy], Indices]

SHED_COST = 10.0
NOW_BONUS = 2e-4
"""Of the shed cost. Between equally cheap times, a rolling plan takes the present: power that is
put off may be wanted by a car that nobody expected, or hidden by the mean of a long step."""
FULL_WITHIN_KWH = 0.01
"""A stay that ends nearer than this to its need is not counted among the short ones."""
_DUST_KWH = 1e-4
"""A need this small is left by rounding, and would only spoil the solvers' scaling."""
_TOTALS = ("delivered_kwh", "shortfall_kwh", "completed", "short")


class Charging(Device, Located):
    """Its state is what each stay in progress has had, and the totals so far."""

    is_demand: ClassVar = True
    couples_steps: ClassVar = True

    max_kw: NonNegative
    shed_cost: NonNegative = SHED_COST
    wait_cost: NonNegative = 0.0
    """Per kWh and hour of delay: the κ of Peña (2019), eq. 3-111. It steers plans; nobody pays."""

    @abstractmethod
    def stays(self, start: float, end: float) -> list[Stay]:
        """All that are there at some time in the period, known to the plan or not."""

    @property
    def policy(self) -> Policy:
        return Policy(self.max_kw, self.shed_cost, self.wait_cost)

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def initial_state(self) -> State:
        return {"so_far_kwh": {}} | dict.fromkeys(_TOTALS, 0.0)

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        self._describe_stays(model, inputs, describe_each)

    def _describe_stays(self, model: ModelBuilder, inputs: Inputs, how: Description) -> Indices:
        """Those that are known, and still have something to do. Returns their power."""
        needs = self._needs(inputs, inputs.horizon.end)
        known = [need for need in needs if need.stay.is_known_at(inputs.horizon.start)]
        if open_needs := [
            it for it in known if it.remaining_kwh > _DUST_KWH or it.stay.discharge_kw
        ]:
            hedges = inputs.state.get("rolling") and "wait_cost" not in self.model_fields_set
            bonus = NOW_BONUS * min(self.shed_cost, SHED_COST) if hedges else 0.0
            return how(model, open_needs, replace(self.policy, now_bonus=bonus))
        power = model.variables("power_kw", 0.0, 0.0)
        model.share(BALANCE, power)
        return power

    def commands(self, model: Model, x: Vector, step: int) -> Commands:
        return {"each_kw": each} if (each := planned_kw(model, x, step)) else {}

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        _, lowest, highest = self._present(inputs)
        return max(float(lowest.sum()), -self.max_kw), min(float(highest.sum()), self.max_kw)

    def safe_kw(self, inputs: Inputs) -> float:
        """Without a plan, everything charges as it would with no control."""
        return self.range_kw(inputs)[0]

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        discharged_kw = np.maximum(self._share_out(power_kw, inputs)[1], 0.0).sum()
        missed = self.shed_cost * self.unserved_kwh(power_kw, inputs) / inputs.first_hours
        return missed + self.policy.discharge_cost * float(discharged_kw)

    def unserved_kwh(self, power_kw: float, inputs: Inputs) -> float:
        """Energy goes unserved at the moment that its stay ends."""
        return sum(need.remaining_kwh for need in self._after(power_kw, inputs)[1])

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        staying, gone = self._after(power_kw, inputs)
        missing = [need.remaining_kwh for need in gone]
        short = sum(kwh > FULL_WITHIN_KWH for kwh in missing)
        gains = -power_kw * inputs.first_hours, sum(missing), len(gone), short
        totals = {key: inputs.state[key] + gain for key, gain in zip(_TOTALS, gains, strict=True)}
        so_far = {need.stay.name: need.delivered_kwh for need in staying}
        return {"so_far_kwh": so_far, "rolling": True} | totals

    def warnings(self, inputs: Inputs) -> list[str]:
        found = []
        for stay in self.stays(inputs.horizon.start, inputs.horizon.end):
            possible_kwh = stay.max_kw * (stay.depart - stay.arrive) / 3600
            if stay.is_known_at(inputs.horizon.start) and stay.kwh > possible_kwh + FULL_WITHIN_KWH:
                found.append(
                    f"{stay.name} needs {stay.kwh:g} kWh, but {stay.max_kw:g} kW can give only "
                    f"{possible_kwh:.4g} in time: a shortfall of {stay.kwh - possible_kwh:.4g} kWh"
                )
        return found

    def figures(self, states: Sequence[State], hours: float) -> dict[str, float]:
        return {key: states[-1][key] - states[0][key] for key in _TOTALS}

    def _needs(self, inputs: Inputs, end: float) -> list[Need]:
        so_far = inputs.state["so_far_kwh"]
        return [Need(it, so_far.get(it.name, 0.0)) for it in self.stays(inputs.horizon.start, end)]

    def _present(self, inputs: Inputs) -> tuple[list[Need], Vector, Vector]:
        """The stays of the first step, and the least and most mean power of each."""
        start, end = inputs.horizon.edges[:2].tolist()
        needs, hours = self._needs(inputs, end), inputs.first_hours
        ranges = np.zeros((2, len(needs)))
        for index, need in enumerate(needs):
            stay, spare_kwh = need.stay, need.spare_kwh * self.policy.round_trip_efficiency
            there = (min(stay.leaves, end) - max(stay.arrive, start)) / (end - start)
            ranges[0, index] = -min(stay.max_kw * there, need.remaining_kwh / hours)
            ranges[1, index] = min(stay.discharge_kw * there, spare_kwh / hours)
        return needs, ranges[0], ranges[1]

    def _share_out(self, power_kw: float, inputs: Inputs) -> tuple[list[Need], Vector]:
        """As planned. Any difference is shared so that the least time to spare is the greatest."""
        needs, lowest, highest = self._present(inputs)
        planned = inputs.commands.get("each_kw", {})
        each = np.clip([planned.get(need.stay.name, 0.0) for need in needs], lowest, highest)
        if not needs:
            return needs, each
        end = float(inputs.horizon.edges[1])
        rates = np.array([max(need.stay.max_kw, 1e-9) for need in needs])
        hours_left = np.array([max(need.stay.depart - end, 0.0) / 3600 for need in needs])
        spare_hours = hours_left - np.array([need.remaining_kwh for need in needs]) / rates
        # Nothing is reversed until everything that runs against the change has stopped.
        nearest_rest = (np.minimum if power_kw < each.sum() else np.maximum)(each, 0.0)
        for limit in (nearest_rest, lowest if power_kw < each.sum() else highest):
            low, high = np.minimum(each, limit), np.maximum(each, limit)
            each = _level(power_kw, spare_hours, rates / inputs.first_hours, low, high)
        return needs, each

    def _after(self, power_kw: float, inputs: Inputs) -> tuple[list[Need], list[Need]]:
        """The stays that go on after the first step, and those that end in it."""
        needs, each = self._share_out(power_kw, inputs)
        gains = -np.where(each > 0, each / self.policy.round_trip_efficiency, each)
        after = [
            Need(need.stay, need.delivered_kwh + gain * inputs.first_hours)
            for need, gain in zip(needs, gains.tolist(), strict=True)
        ]
        end = inputs.horizon.edges[1]
        return [n for n in after if n.stay.leaves > end], [n for n in after if n.stay.leaves <= end]


def _level(total: float, height: Vector, rate: Vector, low: Vector, high: Vector) -> Vector:
    """The values (height - level) × rate, within their bounds, whose sum is nearest the total."""
    levels = np.sort(np.concatenate([height - low / rate, height - high / rate]))[::-1]
    sums = np.clip((height - levels[:, None]) * rate, low, high).sum(axis=1)
    return np.clip((height - np.interp(total, sums, levels)) * rate, low, high)
