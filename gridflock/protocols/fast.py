"""The fast layer: between plans, share out what the grid-former has had to take up.

Each agent offers a change from its measured power. The changes sum to zero, and replicator dynamics
finds the cheapest of them. The grid-former asks so much for being off its planned point that it
returns there whenever the others can cover it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices.model import BALANCE, Model, ModelBuilder
from gridflock.horizon import Horizon, Vector
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.iterate import Start
from gridflock.protocols.local import MeritOrder
from gridflock.protocols.replicator import replicator
from gridflock.protocols.scale import Scale

DEADBAND = 0.002
"""The share of its rating by which the grid-former may be off before the others are asked."""
_ONE_HOUR = Horizon(np.array([0.0, 3600.0]))


@dataclass(frozen=True)
class Block:
    """A stretch of power, over which the marginal cost runs straight from one value to another."""

    from_kw: float
    to_kw: float
    from_price: float
    to_price: float


@dataclass(frozen=True)
class Offer:
    measured_kw: float
    blocks: Sequence[Block]
    """Adjoining, and ever dearer."""
    price: float
    scale: Scale
    """Both from the plan."""
    is_off: bool = False
    """For the grid-former: whether it is outside the deadband."""


def share_out(group: Group, offer: Offer | None) -> Program[float | None]:
    """This agent's new power, or None if it is to stay. An agent with no offer only relays."""
    own = np.full(5, NOTHING)
    if offer:
        scale = offer.scale
        own[:] = offer.is_off, offer.price, scale.typical_price, scale.dearest_price, scale.power_kw
    is_off, price, typical, dearest, power_kw = (yield from group.total(own, len(own))).tolist()
    if is_off <= 0:
        return None
    # Judged beside the cost of the whole demand, since the cost of a change may well be zero.
    scale = Scale(typical, dearest, power_kw, typical * power_kw)
    problem = MeritOrder(_model(offer, typical / power_kw), (BALANCE,))
    start = Start(np.array([price]), np.zeros(1))
    outcome = yield from replicator(group, problem, scale, start, False)
    if offer is None or outcome.status != "optimal":
        return None
    return offer.measured_kw + float(problem.x.sum())


def _model(offer: Offer | None, stiffness: float) -> Model:
    """In terms of the change, with a slight bend so that units of equal cost do not trade."""
    builder = ModelBuilder(_ONE_HOUR)
    if offer is None or not offer.blocks:
        builder.share(BALANCE, builder.variables("change_kw", 0.0, 0.0))
        return builder.build()
    lowest, highest = offer.blocks[0].from_kw, offer.blocks[-1].to_kw
    here = min(max(offer.measured_kw, lowest), highest)
    forced = here - offer.measured_kw
    builder.share(BALANCE, builder.variables("forced_kw", forced, forced))
    bend = 0.01 * stiffness
    for index, block in enumerate(offer.blocks):
        origin = min(max(here, block.from_kw), block.to_kw)
        slope = (block.to_price - block.from_price) / (block.to_kw - block.from_kw)
        price = block.from_price + slope * (origin - block.from_kw) + bend * (origin - here)
        change = builder.variables(
            f"block_{index}_kw",
            block.from_kw - origin,
            block.to_kw - origin,
            linear=price,
            quadratic=(slope + bend) / 2,
        )
        builder.share(BALANCE, change)
    return builder.build()


def pinned(blocks: Sequence[Block], at_kw: float, premium: float) -> list[Block]:
    """The same range, with a premium on leaving one point of it either way."""
    if not blocks:
        return []
    lowest, highest = blocks[0].from_kw, blocks[-1].to_kw
    at_kw = min(max(at_kw, lowest), highest)
    both = Block(lowest, at_kw, -premium, -premium), Block(at_kw, highest, premium, premium)
    return [block for block in both if block.to_kw > block.from_kw]


def ascending(blocks: Sequence[Block]) -> list[Block]:
    """Without empty blocks, and with no block cheaper than the one before."""
    kept: list[Block] = []
    for block in blocks:
        if block.to_kw - block.from_kw > 1e-9 * max(abs(block.from_kw), abs(block.to_kw)):
            start = max(block.from_price, kept[-1].to_price) if kept else block.from_price
            kept.append(replace(block, from_price=start, to_price=max(block.to_price, start)))
    return kept


def stored_value(model: Model, x: Vector, price: Vector) -> float:
    """What a unit more in a device's first stock is worth now, by its plan.

    The value holds until the stock first meets a limit. Each flow until then that could be greater,
    or could be less, bounds it on one side; a flow that is between its limits fixes it.
    """
    steps = len(model.horizon)
    level, rows = model.stock_variables[:steps], model.stock_limits[:steps]
    slack = 1e-4 * (model.upper - model.lower)
    can_fall, can_rise = x > model.lower + slack, x < model.upper - slack
    free = can_fall[level] & can_rise[level]
    stretch = rows[: int(np.argmin(np.append(free, False))) + 1]

    limits, shares = model.limits, model.shares[BALANCE]
    paid = np.bincount(
        shares.column, shares.value * (price * model.horizon.step_hours)[shares.row], len(x)
    )
    net_cost = model.linear + 2 * model.quadratic * x - paid
    used = np.isin(limits.row, stretch) & np.isin(limits.column, shares.column)
    flow, gain = limits.column[used], -limits.value[used]
    even = net_cost[flow] / gain
    floors = even[np.where(gain > 0, can_fall[flow], can_rise[flow])]
    ceilings = even[np.where(gain > 0, can_rise[flow], can_fall[flow])]
    ends = [float(pick(side)) for pick, side in ((max, floors), (min, ceilings)) if len(side)]
    return sum(ends) / len(ends) if ends else float(price[0])
