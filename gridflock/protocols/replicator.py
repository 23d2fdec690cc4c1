"""Dispatch by distributed replicator dynamics, for sites where every step stands alone.

Each agent holds an allocation, and the allocations add up to zero. In every round power flows along
each link toward the cheaper end. This is Barco (2024), eq. 5.12, with the barrier of eq. 5.14
replaced by a Moreau envelope around a price that the agent remembers:

    share    = argmin  cost(share) + |share - (allocation + width × anchor)|² / (2 width)
    marginal = anchor + (allocation - share) / width                the fitness is -marginal

After each epoch of rounds the anchor moves to the marginal cost, which draws the allocation inside
the device's limits, and the agents test their shares and choose the next width.
"""

from itertools import count
from math import ceil, sqrt

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.flows import Flows
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.iterate import Outcome, Start, Status, is_proven, worth_of_power
from gridflock.protocols.local import LocalProblem
from gridflock.protocols.scale import Scale, power_range

MAX_EPOCHS = 300
WIDTH_STEP = 4.0
"""The factor by which a width may move in one epoch."""
WIDTH_RANGE = 1e-9, 1e5
"""How far it may move in all."""


def replicator(
    group: Group, problem: LocalProblem, scale: Scale, start: Start, is_demand: bool
) -> Program[Outcome]:
    """Iterations are rounds of exchange with the neighbours. Loads take part like any device."""
    links = max(len(group.neighbours), 1)
    opening = yield from group.total(np.append(start.share, links))
    ends = float(opening[-1])
    allocation = start.share - opening[:-1] * links / ends
    # With momentum, a change settles in about this many rounds, even behind a single link.
    settling = sqrt(group.tree.diameter * ends / 2) + 2
    flows, rounds = Flows(group, 1 - 2 / settling), ceil(2.5 * settling)

    cold = np.full(len(allocation), 0.3 * scale.power_kw / scale.typical_price / ends)
    width, anchor, share, imbalance = cold, start.price, start.share, opening[:-1]
    status: Status = "not_converged"
    for epoch in count(1):
        earlier_share, own_width = share, links * width
        offset = own_width * anchor
        for _ in range(rounds):
            target = allocation + offset
            share = problem.respond(target, own_width)
            marginal = (target - share) / own_width
            population = _population(allocation, scale)
            allocation = allocation + (yield from flows.round(population, -marginal, width))

        changes = [share, np.abs(share - earlier_share), own_width * np.abs(marginal - anchor)]
        imbalance, moved, repriced = np.split((yield from group.total(np.concatenate(changes))), 3)
        price = yield from _common_price(group, problem, scale, target, own_width)
        cost, bound, is_blocked = yield from _evidence(group, problem, scale, price, imbalance)

        worth = worth_of_power(price, imbalance, scale)
        if is_proven(cost, bound, np.abs(imbalance), worth, problem.hours, scale):
            status = "optimal"
        elif is_blocked:
            status, imbalance = "infeasible", _worst(imbalance)
        if status != "not_converged" or epoch == MAX_EPOCHS:
            break

        anchor = marginal
        width = np.clip(
            width * _rebalance(moved, repriced, scale, epoch), *np.outer(WIDTH_RANGE, cold)
        )
        flows.restart()

    return Outcome(status, epoch * rounds, Start(price, share), imbalance, cost, bound)


def _population(allocation: Vector, scale: Scale) -> Vector:
    """Shifted and bounded, so that loads, idle units and PV at night all pass power along."""
    return 4 + np.minimum(np.maximum(allocation / scale.power_kw, -2.0), 2.0)


def _rebalance(moved_kw: Vector, repriced_kw: Vector, scale: Scale, epoch: int) -> Vector:
    """The factor on each step's width.

    Where power moves and prices do not, units of nearly equal cost are trading, and a greater width
    speeds that up. Where only prices move, they are crossing a gap in the merit order; a smaller
    width lets them run. The factor tends to 1, so that the widths cannot cycle for ever.
    """
    noise = 1e-11 * scale.power_kw
    most = 1 + (WIDTH_STEP - 1) / (1 + (epoch / 30) ** 2)
    factor: Vector = np.clip(
        np.sqrt((moved_kw / 4 + noise) / (repriced_kw + noise)), 1 / most, most
    )
    return factor


def _common_price(
    group: Group, problem: LocalProblem, scale: Scale, target: Vector, width: Vector
) -> Program[Vector]:
    """The price at which to seek a proof: the mean marginal cost, weighted by who answers to it."""
    nudge = 1e-6 * scale.power_kw
    nudged, share = problem.respond(target + nudge, width), problem.respond(target, width)
    marginal = (target - share) / width
    follows = np.clip((nudged - share) / nudge, 0.0, 1.0)
    weight = width * (follows + 1e-6) / (1 + 1e-6 - follows)
    # A vast limit would multiply the least error in the price, so such a device caps the price.
    lowest, highest = power_range(problem.model)
    vast = 100 * scale.power_kw
    floor = np.where(share - lowest > vast, marginal, NOTHING)
    ceiling = np.where(highest - share > vast, -marginal, NOTHING)
    own = np.concatenate([weight * marginal, weight, floor, ceiling])
    weighted, weight, floor, ceiling = np.split((yield from group.total(own, 2 * len(share))), 4)
    price: Vector = np.minimum(np.maximum(weighted / weight, floor), -ceiling)
    return price


def _evidence(
    group: Group, problem: LocalProblem, scale: Scale, price: Vector, imbalance: Vector
) -> Program[tuple[float, float, bool]]:
    """The site's cost, a bound on its optimum, and whether the worst step can never balance."""
    direction = -np.sign(_worst(imbalance)) / problem.hours
    own = np.array([problem.cost(), problem.bound(price), problem.obstruction(direction)])
    cost, bound, excess_kw = (yield from group.total(own)).tolist()
    return cost, bound, excess_kw > 1e-7 * scale.power_kw


def _worst(imbalance: Vector) -> Vector:
    """Zero at all steps but the one that is furthest from balance."""
    return np.where(np.arange(len(imbalance)) == np.abs(imbalance).argmax(), imbalance, 0.0)
