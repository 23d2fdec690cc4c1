"""What a device offers to the fast layer."""

from itertools import pairwise

import numpy as np

from gridflock.devices import Device, Inputs
from gridflock.devices.model import BALANCE
from gridflock.protocols.agreement import Plan
from gridflock.protocols.fast import DEADBAND, Block, Offer, ascending, pinned, stored_value


def offer_of(
    device: Device,
    inputs: Inputs,
    plan: Plan,
    measured_kw: float,
    former: tuple[float, float] | None,
) -> Offer | None:
    """`former` is, for the grid-former, its planned power and its present set-point."""
    blocks, is_off = marginal_costs(device, inputs, plan), False
    if not blocks:
        return None
    if former:
        planned_kw, asked_kw = former
        blocks = pinned(blocks, planned_kw, plan.scale.dearest_price)
        is_off = abs(measured_kw - asked_kw) > DEADBAND * (device.rating_kw or 0.0)
    return Offer(measured_kw, blocks, float(plan.price[0]), plan.scale, is_off)


def marginal_costs(device: Device, inputs: Inputs, plan: Plan) -> list[Block]:
    """Over its present range. Demand, and any store but a simple one, keep to their plan."""
    stocks = len(plan.model.stock_variables) // len(plan.horizon)
    if device.is_demand or not inputs.in_service or (stocks and "soc" not in inputs.state):
        return []
    lowest, highest = device.range_kw(inputs)
    knots = [lowest, 0.0, highest] if lowest < 0 < highest else [lowest, highest]
    value = stored_value(plan.model, plan.x, plan.price) if stocks else 0.0
    blocks = []
    for low, high in pairwise(knots):
        if high > low:
            # Any quadratic is known from three points; those inside avoid a jump at an end.
            first, middle, last = (
                device.cost_per_hour(low + share * (high - low), inputs)
                for share in (0.25, 0.5, 0.75)
            )
            slope = 2 * (last - first) / (high - low)
            rise = 8 * (first - 2 * middle + last) / (high - low)
            slope += value * _drawn_per_kwh(plan, high > 0) if stocks else 0.0
            blocks.append(Block(low, high, slope - rise, slope + rise))
    return ascending(blocks)


def _drawn_per_kwh(plan: Plan, delivering: bool) -> float:
    """How much leaves the store for each kWh more into the grid."""
    model = plan.model
    limits, shares = model.limits, model.shares[BALANCE]
    for entry in np.flatnonzero((shares.row == 0) & ((shares.value > 0) == delivering)):
        found = (limits.row == model.stock_limits[0]) & (limits.column == shares.column[entry])
        if found.any():
            return float(limits.value[found][0] / shares.value[entry] / model.horizon.step_hours[0])
    return 1.0
