"""A unit as if it could run in part, and how much of what that leaves out a price can prove."""

from dataclasses import replace

import numpy as np

from gridflock.devices.model import BALANCE, RESERVE, Model
from gridflock.devices.security import OFFER
from gridflock.horizon import Vector
from gridflock.protocols.local import least_values


def relax(model: Model) -> Model:
    """A unit with no starts, least times or ramps, that pays its fixed cost on what it has in use.

    No plan costs less than in this model, and its steps stand alone. Other devices are unchanged.
    """
    if (unit := model.unit) is None:
        return model
    lower, upper, linear = model.lower.copy(), model.upper.copy(), model.linear.copy()
    must, may, rating_kw = lower[unit.on], upper[unit.on], unit.max_kw
    lower[model.whole] = upper[model.whole] = 0.0
    lower[unit.on] = upper[unit.on] = may
    lower[unit.output], upper[unit.output] = must * unit.min_kw, may * upper[unit.output]
    if rating_kw:
        spread = (may - must) * np.maximum(linear[unit.on], 0.0)
        linear[unit.on] -= spread
        linear[unit.output] += spread / rating_kw
        if OFFER in model.variables:
            linear[model.variables[OFFER]] += spread / rating_kw
    own = np.arange(model.limits.height) < unit.limits
    return replace(
        model,
        lower=lower,
        upper=upper,
        linear=linear,
        limit_lower=np.where(own, -np.inf, model.limit_lower),
        limit_upper=np.where(own, np.inf, model.limit_upper),
    )


def with_part_on(model: Model, x: Vector) -> Vector:
    """A plan of the relaxed model, with `on` as the share of a unit that is in use."""
    if (unit := model.unit) is None:
        return x
    x = x.copy()
    used_kw = x[unit.output] + (x[model.variables[OFFER]] if OFFER in model.variables else 0.0)
    x[unit.on] = np.maximum(used_kw / (unit.max_kw or 1.0), model.lower[unit.on])
    return x


def unit_bound(model: Model, prices: dict[str, Vector]) -> float:
    """`LocalProblem.bound` for a unit that is off or on, with its starts and least times."""
    unit, hours = model.unit, model.horizon.step_hours
    assert unit is not None
    running = running_costs(model, prices, model.upper[unit.output])
    # At its lower bounds, the model holds only what a grid-former carries for others.
    carried = sum((hours * prices[row]) @ e.times(model.lower) for row, e in model.shares.items())
    return model.constant + unit.switching.cheapest(running)[1] - float(carried)


def running_costs(model: Model, prices: dict[str, Vector], most_kw: Vector) -> Vector:
    """The least that a unit's running costs in each step, less what it earns at these prices."""
    unit, hours = model.unit, model.horizon.step_hours
    assert unit is not None
    linear, on_cost = model.linear[unit.output] - hours * prices[BALANCE], model.linear[unit.on]
    if OFFER in model.variables:
        paid = hours * np.maximum(prices[RESERVE], 0.0)
        linear, on_cost = linear + paid, on_cost - paid * unit.max_kw
    costs: Vector = on_cost + least_values(
        linear, model.quadratic[unit.output], unit.min_kw, most_kw
    )
    return costs
