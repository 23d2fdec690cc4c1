"""Reactive dispatch beside a given active plan: Barco (2024), eq. 4.23 to 4.25.

Three methods share one opening and one safeguard. Each source keeps its range to itself, except
that droop sums the ranges at each bus to find how fast it may move.
"""

from dataclasses import dataclass
from itertools import count
from math import ceil, sqrt

import numpy as np

from gridflock.horizon import Vector
from gridflock.network.droop import damping, droop_kvar
from gridflock.network.feeder import Feeder
from gridflock.protocols.admm import Weights
from gridflock.protocols.flows import Flows
from gridflock.protocols.group import Program
from gridflock.protocols.network.buses import BusTree
from gridflock.protocols.network.steering import Steering

MAX_ITERATIONS, MAX_EPOCHS = 300, 80


@dataclass(frozen=True, eq=False)
class Source:
    """One agent's part. A load is a source whose range is a single value."""

    power_kw: Vector
    kvar: Vector
    """With which the active plan was made."""
    lowest: Vector
    highest: Vector
    forms_grid: bool


@dataclass(frozen=True, eq=False)
class Dispatch:
    kvar: Vector
    iterations: int
    converged: bool


def dispatch(
    tree: BusTree, feeder: Feeder, source: Source, method: str, size_kw: float
) -> Program[Dispatch]:
    """`size_kw` is the site's, by which an imbalance is judged."""
    if method == "off":
        return Dispatch(np.clip(0.0, source.lowest, source.highest), 0, True)
    if method == "droop":
        return (yield from _droop(tree, feeder, source, size_kw))
    steps, root = len(source.kvar), Steering(tree, feeder, size_kw)
    start = np.clip(source.kvar, source.lowest, source.highest)
    own = np.array([source.power_kw, start, source.highest > source.lowest])
    unlimited = np.isinf([source.lowest, source.highest]).all()
    (compliance,), (movers,) = yield from tree.ask(
        own, np.array([float(unlimited)]), root.open, 1, 1
    )
    if not movers:
        return Dispatch(start, 0, True)
    if source.forms_grid and not unlimited:
        source = _with_margin(source, 5e-4 * size_kw)
    run = _replicator if method == "replicator" else _admm
    found = yield from run(tree, root, source, start, compliance)
    # Both ends are within every source's range, so any point between them is too.
    _, share = yield from tree.ask(found.kvar[None], np.zeros(0), root.safeguard, 0, steps)
    return Dispatch(start + share * (found.kvar - start), found.iterations, found.converged)


def _with_margin(source: Source, margin_kvar: float) -> Source:
    margin = np.minimum(margin_kvar, (source.highest - source.lowest) / 2)
    lowest, highest = source.lowest + margin, source.highest - margin
    return Source(source.power_kw, source.kvar, lowest, highest, source.forms_grid)


def _regret(source: Source, kvar: Vector, price: Vector, reach: float) -> Vector:
    """What the source could still gain at this price. The sum bounds the gap to the optimum."""
    best = np.clip(kvar + reach * np.sign(price), source.lowest, source.highest)
    return np.asarray(price * (best - kvar))


def _admm(
    tree: BusTree, root: Steering, source: Source, kvar: Vector, compliance: Vector
) -> Program[Dispatch]:
    """Barco's Algorithm 2 in sharing form, which needs no agent at every bus.

    Each source answers its bus's price within its range; the root answers with the network's best
    reply on the linearised flow, and linearises again there.
    """
    steps, moves = len(kvar), source.highest > source.lowest
    weights, price, next_update = Weights(compliance, None), np.zeros(steps), 1
    for iteration in count(1):
        weight, earlier = weights.now, kvar
        kvar = np.clip(kvar + weight * price, source.lowest, source.highest)
        target = np.where(moves, 2 * kvar - earlier - weight * price, kvar)
        marginal = price + (earlier - kvar) / weight
        regret = _regret(source, kvar, price, 10 * root.size_kw)
        own = np.array([kvar, target, weight * moves])
        (price,), news = yield from tree.ask(own, regret, root.reply, 1, 1 + steps)
        if news[0] or iteration == MAX_ITERATIONS:
            break
        if iteration == next_update:
            weights.adapt(kvar, marginal, news[1:])
            next_update += 2 + iteration // 20
    return Dispatch(kvar, iteration, bool(news[0]))


def _replicator(
    tree: BusTree, root: Steering, source: Source, kvar: Vector, compliance: Vector
) -> Program[Dispatch]:
    """Reactive power flows along the links, toward the sources where it does most good.

    Barco (2024), eq. 5.17, has voltages for populations and the gradient of the losses for
    fitness. Here the populations are the kvar themselves, whose total really is kept, and the
    grid-former stands in for his fictitious agent. The gradient is renewed after each epoch of
    rounds; in between, a parabola that lies above the objective stands in for it.
    """
    group, steps = tree.group, len(kvar)
    links = max(len(group.neighbours), 1)
    (ends,) = yield from group.total(np.array([float(links)]))
    settling = sqrt(group.tree.diameter * ends / 2) + 2
    flows, rounds = Flows(group, 1 - 2 / settling), ceil(1.5 * settling)
    allocation, ahead, anchor = kvar, kvar, np.zeros(steps)
    for epoch in count(1):
        (slope, bend), news = yield from tree.ask(
            np.array([ahead]), allocation, root.steer, 2, 1 + 3 * steps
        )
        shortfall, compliance, momentum = np.split(news[1:], 3)
        if news[0] or epoch == MAX_EPOCHS:
            break
        if source.forms_grid:
            allocation = allocation + shortfall
        width, earlier = compliance / ends, kvar
        own_width = links * width
        offset = own_width * (bend * ahead - slope)
        flows.restart()
        for _ in range(rounds):
            target = allocation + own_width * anchor
            kvar = (target + offset) / (1 + own_width * bend)
            kvar = np.minimum(np.maximum(kvar, source.lowest), source.highest)
            marginal = (target - kvar) / own_width
            population = 4 + np.minimum(np.maximum(allocation / root.size_kw, -2.0), 2.0)
            allocation = allocation + (yield from flows.round(population, -marginal, width))
        anchor = marginal
        ahead = np.clip(kvar + momentum * (kvar - earlier), source.lowest, source.highest)
    return Dispatch(ahead, (epoch - 1) * rounds, bool(news[0]))


def _droop(tree: BusTree, feeder: Feeder, source: Source, size_kw: float) -> Program[Dispatch]:
    """Find where the sources' curves and the network meet, so that the plan can allow for it."""
    steps, size = len(source.kvar), len(feeder.buses)
    kvar = np.clip(source.kvar, source.lowest, source.highest)
    lowest, highest = (kvar, kvar) if source.forms_grid else (source.lowest, source.highest)
    reach = np.where(highest > lowest, np.maximum(-lowest, highest), 0.0)

    def measure(sums: Vector, astray: Vector) -> tuple[Vector, Vector]:
        active, reactive, reaches = tree.spread(sums, size)
        voltage = feeder.flow(active + 1j * reactive).voltage_pu[:, tree.buses]
        settled = astray.max() <= 1e-5 * size_kw
        return voltage[None], np.append(settled, damping(feeder, reaches))

    astray = np.full(steps, size_kw)
    for iteration in count(1):
        own = np.array([source.power_kw, kvar, reach])
        (voltage,), news = yield from tree.ask(own, astray, measure, 1, 1 + steps)
        if news[0] or iteration == MAX_ITERATIONS:
            break
        change = droop_kvar(feeder, voltage, lowest, highest) - kvar
        kvar, astray = kvar + news[1:] * change, np.abs(change)
    return Dispatch(kvar, iteration, bool(news[0]))
