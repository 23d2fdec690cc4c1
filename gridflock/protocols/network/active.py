"""Exchange ADMM with a price at each bus.

On one bus, the price update of `admm` moves the agents' shares to the nearest ones that sum to
zero. Here it moves them to the nearest ones that the lines can carry, losses included, and how far
each bus had to move is its price. The network is linearised anew at every iteration's AC flow, so
the linear and the AC model agree when the agents do.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from math import inf
from typing import get_args

import numpy as np

from gridflock.devices.terminal import Terminal
from gridflock.horizon import Vector
from gridflock.network.feeder import Feeder
from gridflock.network.linearised import BALANCES, LIMIT_TOLERANCE, Linearised, Response
from gridflock.protocols.admm import Weights, cold_weights
from gridflock.protocols.group import Program
from gridflock.protocols.iterate import (
    TOLERANCE,
    Outcome,
    Progress,
    Start,
    Status,
    cost_allowance,
    is_proven,
    worth_of_power,
)
from gridflock.protocols.local import LocalProblem
from gridflock.protocols.network.buses import BusTree
from gridflock.protocols.ruling import FEASIBILITY_EVERY, fair_price
from gridflock.protocols.scale import Scale

MAX_ITERATIONS = 2000
PATIENCE = 10
"""Iterations against a limit, after which a first try gives way to one with reactive power free."""
_STATUSES: tuple[Status, ...] = get_args(Status)


@dataclass(frozen=True, eq=False)
class Run:
    """What a run found beside its `Outcome`."""

    premium: Vector
    """By how much this bus's two prices are above those at the grid-former's."""
    is_binding: bool
    """Whether a limit of the network costs money."""
    multipliers: Vector | None
    """Of the network's rows, at the root."""


@dataclass(eq=False)
class Nodal:
    """One agent's part, as a method for `agree`. The first two rows must be the two powers."""

    tree: BusTree
    feeder: Feeder
    terminal: Terminal
    is_demand: bool
    premium: Vector
    kvar: Vector
    """Its reactive power so far, from which to start if that is free."""
    impatient: bool = False
    _runs: list[tuple[Vector, Run]] = field(default_factory=list)

    def run_of(self, last: Start) -> Run:
        """By the prices at which it ended, since a plan with choices is the best of several."""
        return next(run for price, run in self._runs if price is last.price)

    def __call__(
        self,
        problem: LocalProblem,
        scale: Scale,
        start: Start,
        budget: int = MAX_ITERATIONS,
        cutoff: float = inf,
    ) -> Program[Outcome]:
        slots, size, hours = problem.slots, len(start.price), problem.model.horizon.step_hours
        steps, terminal = len(hours), self.terminal
        pricer = _Pricer(self.tree, self.feeder, scale, hours, start.price, self.impatient)
        weights = Weights(cold_weights(problem, self.is_demand, scale), start.weight)
        price, share = start.price.copy(), start.share.copy()
        if (is_kvar := slots // steps == 1).any():
            share[is_kvar] = self.kvar
        price[: 2 * steps] += self.premium.ravel()
        tested_price, next_update, trace = price, 1, []
        at_slack = self.tree.buses[self.tree.own] == self.feeder.slack

        def seen(prices: Vector) -> Vector:
            """A load's active power takes its reactive power along."""
            own = prices.copy()
            own[:steps] += terminal.kvar_per_kw * prices[steps : 2 * steps]
            return np.asarray(own[slots])

        def paid(prices: Vector) -> float:
            return float(hours @ (terminal.fixed_kvar * prices[steps : 2 * steps]))

        for iteration in count(1):
            weight, own_price = weights.now, seen(price)
            earlier, share = share, problem.respond(share + weight * own_price, weight)
            cost, obstruction = problem.cost(), 0.0
            if iteration % FEASIBILITY_EVERY == 0:
                change, tested_price = price - tested_price, price
                obstruction = problem.obstruction(seen(change)) - paid(change)
            figures = [cost, problem.bound(own_price) - paid(price), obstruction]

            parts = np.zeros((3, size))
            parts[:, slots] = share, 2 * share - earlier - weight * own_price, weight
            room = np.zeros(size)
            if at_slack:  # where what is missing can be made up with no change in any line
                fair = fair_price(price[:steps], scale)
                room[slots] = problem.room(fair, TOLERANCE * scale.power_kw)
            common = np.concatenate(
                [figures, [terminal.is_unlimited], room[:steps], parts[:, 2 * steps :].ravel()]
            )
            at_bus, news = yield from self.tree.ask(
                self._at_bus(parts), common, pricer, 2, 4 + 3 * size
            )
            code, is_binding, cost, bound = news[:4].tolist()
            central, imbalance, stalled = np.split(news[4:], 3)
            price, status = np.append(at_bus, central[2 * steps :]), _STATUSES[abs(int(code))]
            trace.append(Progress.at(iteration, imbalance, cost, bound, scale))
            # The bound is only a bound once the network has priced, on a model near the AC one.
            beaten = bound > cutoff and iteration > 1 and trace[-1].imbalance < 1e-2
            if status != "not_converged" or code < 0 or beaten:
                break
            if iteration >= min(budget, MAX_ITERATIONS):
                break
            if iteration == next_update:
                weights.adapt(share, own_price + (earlier - share) / weight, stalled[slots] > 0)
                next_update += 2 + iteration // 20

        self.premium = at_bus - central[: 2 * steps].reshape(2, steps)
        last = Start(central, share, weights.now / weights.cold)
        self._runs.append((central, Run(self.premium, bool(is_binding), pricer.multipliers)))
        return Outcome(status, iteration, last, imbalance, cost, bound, trace)

    def _at_bus(self, parts: Vector) -> Vector:
        """The two shares, the two targets, and the three distinct weights of a 2 × 2 matrix."""
        fixed, per_kw = self.terminal.fixed_kvar, self.terminal.kvar_per_kw
        active, reactive = parts[:, : len(fixed)], parts[:, len(fixed) : 2 * len(fixed)]
        share, target = reactive[:2] + fixed + per_kw * active[:2]
        across = per_kw * active[2]
        weights = [active[2], across, per_kw * across + reactive[2]]
        return np.array([active[0], share, active[1], target, *weights])


class _Pricer:
    """The root's part: it judges the shares, and sets the next prices."""

    def __init__(
        self,
        tree: BusTree,
        feeder: Feeder,
        scale: Scale,
        hours: Vector,
        price: Vector,
        impatient: bool,
    ) -> None:
        self._tree, self._feeder, self._scale, self._hours = tree, feeder, scale, hours
        self._central, self._impatient = price, impatient
        self._iteration = self._bound_for = 0
        self._last: Response | None = None
        self._tested: Vector | None = None
        self._residual = np.zeros(len(price))
        self._bend = 0.0

    @cached_property
    def network(self) -> Linearised:
        nothing = np.zeros((len(self._hours), len(self._feeder.buses)), dtype=np.complex128)
        return Linearised(self._feeder, self._tree.buses, nothing)

    @property
    def multipliers(self) -> Vector | None:
        return self._last.multipliers if self._last else None

    def __call__(self, sums: Vector, common: Vector) -> tuple[Vector, Vector]:
        network, scale, steps = self.network, self._scale, len(self._hours)
        self._iteration += 1
        share, target = np.hstack([sums[0], sums[1]]), np.hstack([sums[2], sums[3]])
        cost, bound, obstruction, unlimited = common[:4].tolist()
        room = common[4 : 4 + steps]
        other_share, other_target, other_weight = np.split(common[4 + steps :], 3)
        if self._last is None:
            network.move(share)

        flow = network.flow_at(share)
        short = (share - network.injections(flow))[:, network.slacks].T
        apart = np.abs(share - network.point)
        if unlimited:
            short[1] = apart[:, network.slacks[1]] = 0.0
        imbalance = np.append(short, other_share)
        residual = np.append(np.tile(apart.sum(axis=1), 2), np.abs(other_share))
        stalled = np.abs(residual - self._residual) <= 0.05 * residual
        stalled &= residual > 1e-10 * scale.power_kw
        self._residual = residual

        status: Status = "not_converged"
        if self._last is not None:
            bound += self._worth(self._last.price) - self._bend
            excess = np.maximum(network.excess(flow), 0.0)
            if flow.solved.all() and self._is_proven(cost, bound, imbalance, room, excess):
                status = "optimal"
            elif self._iteration % FEASIBILITY_EVERY == 0 and self._is_blocked(obstruction):
                status, imbalance = "infeasible", residual
        if status == "not_converged":
            self._reprice(target, _matrices(sums[4:]), [0] if unlimited else [0, 1])
            others = -other_target / np.where(other_weight > 0, other_weight, np.inf)
            self._central[2 * steps :] = others

        assert self._last is not None
        code, is_binding = _STATUSES.index(status), self._is_binding(self._last)
        self._bound_for = self._bound_for + 1 if is_binding else 0
        if self._impatient and status == "not_converged" and self._bound_for >= PATIENCE:
            code = -code
        news = np.concatenate([[code, is_binding, cost, bound], self._central, imbalance, stalled])
        return np.array(np.split(self._last.price, 2, axis=1)), news

    def _reprice(self, target: Vector, weight: Vector, balances: list[int]) -> None:
        network, steps = self.network, len(self._hours)
        prices = self._central[:steps, None] if self._last is None else self._last.price
        curvature = np.abs(prices).max(axis=1)[:, None, None] * network.loss_curvature()
        if self._last is not None:
            curvature += network.line_curvature(self._last.multipliers)
        self._last = network.respond(target, weight, curvature, balances)
        change = (self._last.injection - network.point)[:, :, None]
        self._bend = float(self._hours @ (change.mT @ curvature @ change)[:, 0, 0])
        network.move(self._last.injection)
        self._central = self._central.copy()
        self._central[: 2 * steps] = self._last.price[:, network.slacks].T.ravel()

    def _worth(self, price: Vector) -> float:
        """The least that the network could pay at these prices, since they are normal to it."""
        return float(self._hours @ (price * self.network.point).sum(axis=1))

    def _is_proven(
        self, cost: float, bound: float, imbalance: Vector, room: Vector, excess: Vector
    ) -> bool:
        assert self._last is not None
        scale, price, steps = self._scale, self._central, len(room)
        gained = self._hours @ (self._last.multipliers[:, BALANCES:] * excess).sum(axis=1)
        if excess.max() > LIMIT_TOLERANCE or gained > cost_allowance(cost, bound, scale) / 2:
            return False
        has_room = np.pad(room, (0, len(price) - steps)) >= -imbalance
        ceiling = np.where(has_room, fair_price(price[:steps], scale), np.inf)
        worth = worth_of_power(price, imbalance, scale, ceiling)
        hours = np.resize(self._hours, len(price))
        return is_proven(cost, bound, np.abs(imbalance), worth, hours, scale)

    def _is_blocked(self, obstruction: float) -> bool:
        """Farkas's lemma. It needs a change of prices that is normal to the network, as is that
        of prices which have run far past any cost and are still running."""
        assert self._last is not None
        scale, steps = self._scale, len(self._hours)
        prices = np.append(self._last.price, self._central[2 * steps :])
        tested, self._tested = self._tested, prices
        if tested is None or np.abs(tested).max() < 10 * scale.dearest_price:
            return False
        change = prices - tested
        if np.abs(prices).max() <= np.abs(tested).max():
            return False
        excess = obstruction + self._worth(change[: self._last.price.size].reshape(steps, -1))
        return bool(excess > 1e-7 * scale.power_kw * self._hours.sum() * np.abs(change).max())

    def _is_binding(self, last: Response) -> bool:
        short_of_kvar = np.abs(last.multipliers[:, 1]).max() > 1e-3 * self._scale.typical_price
        return bool(short_of_kvar or last.multipliers[:, BALANCES:].any())


def _matrices(weights: Vector) -> Vector:
    active, across, reactive = weights
    steps, size = active.shape
    kw, kvar = np.arange(size), size + np.arange(size)
    matrices = np.zeros((steps, 2 * size, 2 * size))
    matrices[:, kw, kw], matrices[:, kvar, kvar] = active, reactive
    matrices[:, kw, kvar] = matrices[:, kvar, kw] = across
    return matrices
