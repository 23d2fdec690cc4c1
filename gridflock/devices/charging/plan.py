"""Two ways to plan stays: each on its own, or all as one store. Charging is negative.

The cost of a shortfall is written as a load's is: all that is due counts as missing, and the power
earns it back. The agents read the price of missing power from there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.devices.charging.stays import Stay
from gridflock.devices.model import BALANCE, Indices, Model, ModelBuilder
from gridflock.horizon import Vector

SHORTFALL = "shortfall_kwh"
_CHARGE, _DISCHARGE = "charge_kw of ", "discharge_kw of "


@dataclass(frozen=True)
class Policy:
    """What holds for every stay of a device."""

    max_kw: float
    shed_cost: float
    wait_cost: float
    discharge_cost: float = 0.0
    round_trip_efficiency: float = 1.0
    now_bonus: float = 0.0
    """What a kWh is worth more in the first step than in any other."""


@dataclass(frozen=True)
class Need:
    stay: Stay
    delivered_kwh: float

    @property
    def remaining_kwh(self) -> float:
        return max(self.stay.kwh - self.delivered_kwh, 0.0)

    @property
    def spare_kwh(self) -> float:
        return max(self.stay.spare_kwh + self.delivered_kwh, 0.0)

    def due_kwh(self, time: float | Vector) -> Vector:
        """What it must have taken by a time, for full power afterwards to finish the job."""
        hours_after = np.maximum(self.stay.depart - np.maximum(time, self.stay.arrive), 0) / 3600
        return np.asarray(np.maximum(self.remaining_kwh - self.stay.max_kw * hours_after, 0.0))


def describe_each(model: ModelBuilder, needs: Sequence[Need], policy: Policy) -> Indices:
    """Exact. A stay has variables only for the steps in which it is there. Returns the power."""
    horizon, hours = model.horizon, model.horizon.step_hours
    presence = np.array([need.stay.presence(horizon) for need in needs])
    remaining = np.array([need.remaining_kwh for need in needs])
    charge_kw = presence * [[need.stay.max_kw] for need in needs]
    discharge_kw = presence * [[need.stay.discharge_kw] for need in needs]
    one_way = ~discharge_kw.any(axis=1)
    usable_kw = np.minimum(charge_kw, np.where(one_way, remaining, np.inf)[:, None] / hours)

    power = _power(model, usable_kw.sum(axis=0), discharge_kw.sum(axis=0), policy)
    totals = model.limit([(power, 1.0)], 0.0, 0.0)  # the first rows, as `planned_kw` expects
    due = np.array([need.due_kwh(horizon.end) for need in needs])
    short, ahead = model.amounts(SHORTFALL, 0.0, due), _owe(model, due, remaining - due, policy)
    energies = model.limit([(short, 1.0), (ahead, -1.0)], due, due)
    lost_in_car = 1 / policy.round_trip_efficiency - 1
    discharge_cost = policy.discharge_cost + policy.shed_cost * lost_in_car
    for index, need in enumerate(needs):
        (steps,) = np.nonzero(presence[index])
        charge = model.amounts(_CHARGE + need.stay.name, 0.0, charge_kw[index, steps])
        model.extend(totals[steps], charge)
        gains = [(charge, hours[steps])]
        if not one_way[index]:
            most_kw, cost = discharge_kw[index, steps], discharge_cost * hours[steps]
            discharge = model.amounts(_DISCHARGE + need.stay.name, 0.0, most_kw, cost=cost)
            model.extend(totals[steps], discharge, -1.0)
            model.exclusive(charge, discharge)
            gains.append((discharge, -hours[steps] / policy.round_trip_efficiency))
            on_the_way = [(variables[:-1], rate[:-1]) for variables, rate in gains]
            so_far = model.limit(on_the_way, -need.spare_kwh, need.remaining_kwh)
            later, earlier = np.tril_indices(len(so_far), -1)
            for variables, rate in gains:
                model.extend(so_far[later], variables[earlier], rate[earlier])
        for variables, rate in gains:
            model.extend(np.full(len(steps), energies[index]), variables, rate)
    return power


def describe_together(model: ModelBuilder, needs: Sequence[Need], policy: Policy) -> Indices:
    """Peña (2019), eqs. 3-102 to 3-114: the sums of each car's earliest and latest charging bound
    one store. Eq. 3-106 is printed with the recursion of the lower bound, and is corrected here.

    Its size does not grow with the fleet, but it may count on one car's charger to fill another.
    """
    horizon, hours = model.horizon, model.horizon.step_hours
    power_kw = np.array([need.stay.max_kw * need.stay.presence(horizon) for need in needs])
    remaining = np.array([[need.remaining_kwh] for need in needs])
    earliest = np.minimum(np.cumsum(power_kw * hours, axis=1), remaining)
    due = np.array([need.due_kwh(horizon.edges[1:]) for need in needs])
    hopeless = np.maximum(due[:, -1:] - earliest[:, -1:], 0.0)  # eq. 3-102
    latest = np.clip(due - hopeless, 0.0, earliest).sum(axis=0) * (1 - 1e-9)  # never quite tight

    power = _power(model, np.minimum(power_kw, remaining / hours).sum(axis=0), 0 * hours, policy)
    falls_due, lost = np.maximum(np.diff(latest, prepend=0.0), 0.0), hopeless.sum()
    short = model.amounts(SHORTFALL, np.append(0 * hours, lost), np.append(falls_due, lost))
    most = earliest.sum(axis=0)
    level = model.stock("energy_kwh", 0.0, [(power, -1.0), (short[:-1], 1 / hours)], latest, most)
    ahead = _owe(model, latest[-1] + lost, most[-1:] - latest[-1:], policy)
    model.limit([(level[-1:], 1.0), (ahead, -1.0)], latest[-1], latest[-1])
    return power


def planned_kw(model: Model, x: Vector, step: int) -> dict[str, float]:
    """What a plan of `describe_each` gives each stay in one step."""
    limits = model.limits
    here = limits.row == step
    columns = limits.column[here]
    power = dict(zip(columns.tolist(), (-limits.value[here] * x[columns]).tolist(), strict=True))
    found: dict[str, float] = {}
    for block, variables in model.variables.items():
        if block.startswith((_CHARGE, _DISCHARGE)):
            name = block.split(" ", 2)[2]
            for column in power.keys() & variables.tolist():
                found[name] = found.get(name, 0.0) + power[column]
    return found


def _power(model: ModelBuilder, charge_kw: Vector, discharge_kw: Vector, policy: Policy) -> Indices:
    hours_ahead = (model.horizon.edges[:-1] - model.horizon.start) / 3600
    lowest, highest = -np.minimum(charge_kw, policy.max_kw), np.minimum(discharge_kw, policy.max_kw)
    waiting = policy.wait_cost * hours_ahead - policy.now_bonus * (hours_ahead == 0)
    power = model.variables("power_kw", lowest, highest, linear=policy.shed_cost - waiting)
    model.share(BALANCE, power)
    return power


def _owe(model: ModelBuilder, due_kwh: Vector, optional_kwh: Vector, policy: Policy) -> Indices:
    """Count what is due as missing. Returns what is taken beyond that, which earns nothing."""
    model.fixed_cost(policy.shed_cost * due_kwh.sum() / model.horizon.step_hours.sum())
    return model.amounts("ahead_kwh", 0.0, optional_kwh, cost=policy.shed_cost)
