"""The root's part in reactive dispatch. Each public method is a `Rule` for one kind of sweep."""

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector
from gridflock.network.feeder import Feeder
from gridflock.network.linearised import BALANCES, LIMIT_TOLERANCE, Linearised, Response
from gridflock.protocols.network.buses import BusTree

TOLERANCE = 1e-4
"""Of the objective, relatively, and of the reactive balance, beside the site's size."""
MARGIN = 5e-5
"""Reactive power aims this far inside the limits, so that no active power need make up for it."""
_STIFFNESS = 1e7
"""Of a limit, per unit of the objective. It is raised where it proves too little, as on a line
that active power alone fills, which has no margin to give."""


class Steering:
    """It works on the buses where something can move, and takes the rest as given."""

    def __init__(self, tree: BusTree, feeder: Feeder, size_kw: float) -> None:
        self._tree, self._feeder, self.size_kw = tree, feeder, size_kw

    def open(self, sums: Vector, unlimited: Vector) -> tuple[Vector, Vector]:
        """Take in the plan. Each bus is told its kvar per unit of price, to begin with."""
        feeder, buses = self._feeder, self._tree.buses
        active, reactive, _ = self._tree.spread(sums, len(feeder.buses))
        (self._places,) = np.nonzero(sums[2].any(axis=0) | (buses == feeder.slack))
        self._network = network = Linearised(feeder, buses[self._places], active + 1j * reactive)
        self._active, _, self._movers = sums[:, :, self._places]
        self._kvar = slice(len(self._places), None)
        self._is_limited = not unlimited[0]
        network.move(self._injection(sums[1]))
        self._first_excess = network.values[:, BALANCES:]
        self._allowed = np.maximum(self._first_excess, 0.0) + LIMIT_TOLERANCE / 10
        self._stiffness = np.full_like(network.values, _STIFFNESS)
        self._first = feeder.objective(network.flow)
        self._first_short = np.abs(self._short(sums[1], network.point))
        self._least = 1e-3 * self._first.max() + 1e-30
        self._last: Response | None = None
        self._residual, self._unsettled = np.zeros(len(active)), np.full(len(active), np.inf)
        self._pressure = np.zeros_like(self._first_excess)
        self._history: list[Vector] = []
        self._run = np.zeros(len(active))

        bend = network.reactive_model()[1].diagonal(axis1=1, axis2=2)[:, self._kvar]
        self._typical_bend = bend.max(axis=1, keepdims=True) + 1e-6 * self._least / self.size_kw**2
        compliance = 1 / np.maximum(bend, 1e-2 * self._typical_bend)
        return self._by_bus([compliance], 1.0), np.array([len(self._places) - 1.0])

    def reply(self, sums: Vector, regret: Vector) -> tuple[Vector, Vector]:
        """For ADMM: prices; then whether it is done, and at which steps it has stalled."""
        network, (share, target, weight) = self._network, sums
        wanted = self._last.injection if self._last else network.point
        apart = (self._injection(share) - wanted)[:, self._kvar]
        if not self._is_limited:
            apart[:, network.slacks[0]] = 0.0
        residual, earlier = np.abs(apart).sum(axis=1), self._residual
        self._residual = residual
        stalled = (np.abs(residual - earlier) <= 0.05 * residual) & (residual > 1e-9 * self.size_kw)
        objective = np.maximum(self._feeder.objective(network.flow), self._least)
        settled = residual <= TOLERANCE * self.size_kw
        settled &= regret + self._unsettled <= TOLERANCE * objective
        passed = settled[:, None] & (network.values[:, BALANCES:] > self._allowed)
        passed &= self._stiffness[:, BALANCES:] < 1e3 * _STIFFNESS
        self._stiffness[:, BALANCES:][passed] *= 3
        done = settled.all() and not passed.any()
        gradient, curvature = network.reactive_model()
        if self._last is not None:
            curvature += network.line_curvature(self._last.multipliers)
        softness = 1 / (self._stiffness * objective[:, None])
        softness[:, 1] = 1e-5 * self.size_kw**2 / objective
        weights = np.hstack([0 * self._active, weight[:, self._places]])
        self._last = network.respond(
            self._injection(target),
            weights[:, :, None] * np.eye(weights.shape[1]),
            curvature,
            [1] if self._is_limited else [],
            gradient=gradient,
            margin=MARGIN,
            softness=softness,
        )
        change = (self._last.injection - network.point)[:, :, None]
        self._unsettled = (change.mT @ curvature @ change)[:, 0, 0]
        network.move(self._last.injection)
        return self._by_bus([self._last.price[:, self._kvar]]), np.append(done, stalled)

    def steer(self, sums: Vector, allocated: Vector) -> tuple[Vector, Vector]:
        """For the replicator: each bus's slope and bend; then whether it is done, the kvar that
        the allocations lack, the sources' compliance together, and the momentum."""
        network = self._network
        network.move(self._injection(sums[0]))
        slope, bend, is_pressed = self._parabolas()
        objective = self._feeder.objective(network.flow)
        rose = objective > self._history[-1] if self._history else False
        self._history.append(objective)
        self._run = np.where(rose | is_pressed, 0.0, self._run + 1)

        short = self._short(sums[0], network.point)
        shortfall = sums[0].sum(axis=1) + short - allocated
        each = self._movers / np.maximum(bend, 1e-2 * self._typical_bend)
        compliance = np.maximum((each * (bend > 0)).sum(axis=1), 0.1 / self._typical_bend[:, 0])
        momentum = self._run / (self._run + 3)
        news = np.concatenate([[self._has_settled(short)], shortfall, compliance, momentum])
        return self._by_bus([slope, bend]), news

    def _parabolas(self) -> tuple[Vector, Vector, NDArray[np.bool_]]:
        """One for each source, which together lie above the objective; and where limits press.

        Limits press through multipliers, where Barco (2024), eq. 5.20, has barriers. Those that
        press at one step are, together, as stiff as the objective.
        """
        network, kvar, movers = self._network, self._kvar, self._movers[:, :, None]
        gradient, curvature = network.reactive_model()
        bend = (np.abs(curvature[:, kvar, kvar]) @ movers)[:, :, 0]
        slopes, excess = network.slopes[:, BALANCES:, kvar], network.values[:, BALANCES:] + MARGIN
        pressing = (self._pressure > 0) | (excess > 0)
        stiff = (np.abs(slopes).mT @ (np.abs(slopes) @ movers * pressing[:, :, None]))[:, :, 0]
        against = (stiff / (bend + 1e-300)).max(axis=1, keepdims=True)
        push = np.divide(excess, against, out=np.zeros_like(excess), where=against > 0)
        self._pressure = np.maximum(self._pressure + push, 0.0)
        pressure = np.maximum(self._pressure + push, 0.0)

        is_pressed = np.asarray(pressing.any(axis=1))
        circles = network.line_curvature(pressure).diagonal(axis1=1, axis2=2)[:, kvar]
        slope = gradient[:, kvar] + (pressure[:, None, :] @ slopes)[:, 0]
        return slope, bend * (1 + is_pressed[:, None]) + circles, is_pressed

    def _has_settled(self, short: Vector) -> bool:
        allowed = 5 * TOLERANCE * np.maximum(self._history[-1], self._least)
        worse = self._network.values[:, BALANCES:] - np.maximum(self._first_excess, 0.0)
        return bool(
            len(self._history) > 4
            and np.all(np.ptp(self._history[-4:], axis=0) <= allowed)
            and worse.max() <= LIMIT_TOLERANCE
            and not (self._is_limited and np.abs(short).max() > 4 * TOLERANCE * self.size_kw)
        )

    def safeguard(self, sums: Vector, _: Vector) -> tuple[Vector, Vector]:
        """How much of the way to these kvar each step can go, and be no further past a limit."""
        network = self._network
        flow = network.flow_at(self._injection(sums[0]))
        first, excess, allowed = self._first_excess, network.excess(flow), self._allowed
        if self._is_limited:
            short = np.abs(self._short(sums[0], network.injections(flow)))
            first, excess = np.c_[first, self._first_short], np.c_[excess, short]
            allowed = np.c_[allowed, self._first_short + 5 * TOLERANCE * self.size_kw]
        shares = np.divide(
            allowed - first, excess - first, where=excess > allowed, out=1 + 0 * first
        )
        return sums[:0], shares.min(axis=1) * flow.solved

    def _injection(self, kvar: Vector) -> Vector:
        return np.hstack([self._active, kvar[:, self._places]])

    def _short(self, kvar: Vector, balanced: Vector) -> Vector:
        """The kvar that the grid-former's bus must give beyond what it offers."""
        return np.asarray((balanced - self._injection(kvar))[:, self._network.slacks[1]])

    def _by_bus(self, answers: list[Vector], elsewhere: float = 0.0) -> Vector:
        by_bus = np.full((len(answers), len(self._active), len(self._tree.buses)), elsewhere)
        by_bus[:, :, self._places] = answers
        return by_bus
