"""Exchange ADMM with nothing to tune: what each agent does in an iteration.

This is Barco (2024), Algorithm 1, with two changes. In place of its single penalty, each agent has
a weight for each step, in kW per unit of price, and adapts it alone. And where sums are exact, the
last share and marginal cost are a blend of the last few (see `anderson`).

    share    = argmin  cost(share) + |share - target|² / (2 weight)
    marginal = (target - share) / weight
    price    = (Σ weight marginal - Σ share) / Σ weight
    target   = share + weight price
"""

from itertools import count
from math import inf

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.anderson import DEPTH, Points
from gridflock.protocols.group import Program
from gridflock.protocols.iterate import TOLERANCE, Outcome, Progress, Start
from gridflock.protocols.local import LocalProblem
from gridflock.protocols.ruling import FEASIBILITY_EVERY, STATUSES, Referee, fair_price
from gridflock.protocols.scale import Scale, power_range
from gridflock.protocols.sums import Sum

MAX_ITERATIONS = 5000
WEIGHT_STEP, WEIGHT_RANGE = 3.0, 100.0
"""The factor by which a weight may move in one update, and in all."""


class Weights:
    """An agent's weights, which follow the slope of its own supply curve.

    A device at a limit thus steps aside, and the marginal one sets the price.
    """

    def __init__(self, cold: Vector, warm: Vector | None) -> None:
        self.cold = cold
        self.now = cold if warm is None else cold * np.sqrt(warm)
        self._since: tuple[Vector, Vector] | None = None

    def adapt(self, share: Vector, marginal: Vector, stalled: Vector) -> None:
        """Where the whole site has stalled, the weights may fall far, to let the price run."""
        if self._since is not None:
            moved, repriced = np.abs(share - self._since[0]), np.abs(marginal - self._since[1])
            tiny = 1e-12 * np.abs(marginal) + 1e-200
            slope = (moved + self.now * tiny) / (repriced + tiny)
            slope = np.minimum(np.maximum(slope, self.now / WEIGHT_STEP), self.now * WEIGHT_STEP)
            least = np.where(
                stalled, self.cold * 1e-7, np.minimum(self.now, self.cold / WEIGHT_RANGE)
            )
            self.now = np.minimum(np.maximum(slope, least), self.cold * WEIGHT_RANGE)
        self._since = share, marginal


def cold_weights(problem: LocalProblem, is_demand: bool, scale: Scale) -> Vector:
    """The width of the device's range per typical price; less for a load, which seldom moves."""
    widths = []
    for row in problem.model.shares:
        lowest, highest = power_range(problem.model, row)
        width = np.minimum(highest - lowest, 100 * scale.power_kw)
        widths.append(np.maximum(width, max(0.02 * width.max(), 1e-6 * scale.power_kw)))
    width = np.concatenate(widths)
    return np.asarray(width * (0.02 if is_demand else 1.0) / scale.typical_price)


def admm(
    problem: LocalProblem,
    add: Sum,
    scale: Scale,
    start: Start,
    is_demand: bool,
    budget: int = MAX_ITERATIONS,
    cutoff: float = inf,
) -> Program[Outcome]:
    """It gives up after `budget` iterations, or once the cost is proven to be above `cutoff`."""
    size, depth = len(start.price), DEPTH if add.exact else 1
    slots = slice(None) if np.array_equal(problem.slots, np.arange(size)) else problem.slots
    hours = np.tile(problem.model.horizon.step_hours, size // len(problem.model.horizon))
    weights = Weights(cold_weights(problem, is_demand, scale), start.weight)
    points, referee = Points(depth, problem.hours), Referee(start.price, hours, scale, depth)
    price, anchor, fair = start.price, start.share, fair_price(start.price, scale)
    earlier = imbalance = np.zeros(size)
    tested_price, next_update = price, 1
    trace = []

    for iteration in count(1):
        weight, own_price = weights.now, price[slots]
        share = problem.respond(anchor + weight * own_price, weight)
        marginal = own_price + (anchor - share) / weight
        points.add(iteration, share, marginal)
        if iteration == next_update:
            weights.adapt(share, marginal, _stalled(imbalance, earlier, scale)[slots])
            next_update += 2 + iteration // 20

        report = referee.blank()
        rows, products, figures = referee.parts(report)
        rows[0, slots], rows[1, slots] = share, weights.now
        rows[2, slots] = problem.room(fair, TOLERANCE * scale.power_kw)
        rows[3:, slots], products[:] = points.terms(own_price, weights.now)
        figures[0] = cost = problem.cost()
        figures[1] = cost - problem.bound(own_price)
        if iteration % FEASIBILITY_EVERY == 0:
            change, tested_price = price - tested_price, price
            figures[2] = problem.obstruction(change[slots]) / max(np.abs(change).max(), 1e-100)

        ruling = yield from add(report, referee)
        earlier, imbalance = imbalance, ruling[:size]
        code, cost, bound, fair, worst, gap = ruling[-6:].tolist()
        status = STATUSES.get(code, "not_converged")
        trace.append(Progress(iteration, worst, gap))
        if status != "not_converged" or iteration >= budget or bound > cutoff:
            break
        price, anchor = ruling[size : 2 * size], points.share(ruling[2 * size : -6])

    last = Start(price, share, weights.now / weights.cold)
    return Outcome(status, iteration, last, imbalance, cost, bound, trace)


def _stalled(imbalance: Vector, earlier: Vector, scale: Scale) -> Vector:
    size = np.abs(imbalance)
    unmoved = np.abs(imbalance - earlier) <= 0.05 * size
    return np.asarray(unmoved & (size > 1e-10 * scale.power_kw))
