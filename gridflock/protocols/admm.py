"""Exchange ADMM with nothing to tune.

This is Barco (2024), Algorithm 1, with one change: in place of its single penalty, each agent
has a weight for each step, in kW per unit of price, and adapts it alone.

    share = argmin  cost(share) + |share - (last share + weight × price)|² / (2 weight)
    price = price + (last imbalance - 2 imbalance) / Σ weight,    imbalance = Σ share
"""

from functools import partial
from itertools import count
from math import inf

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.group import Program
from gridflock.protocols.iterate import Outcome, Progress, Start, Status, cost_allowance, is_proven
from gridflock.protocols.local import LocalProblem
from gridflock.protocols.scale import Scale, power_range
from gridflock.protocols.sums import Sum

MAX_ITERATIONS = 5000
FEASIBILITY_EVERY = 10
"""Iterations between attempts to prove that no plan balances."""
WEIGHT_STEP, WEIGHT_RANGE = 3.0, 100.0
"""The factor by which a weight may move in one update, and in all."""
CONSENSUS_ACCURACY = 0.003
"""The error allowed in an inexact sum of shares, beside the imbalance that remains."""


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
    slots, size = problem.slots, len(start.price)
    hours = np.resize(problem.model.horizon.step_hours, size)
    weights = Weights(cold_weights(problem, is_demand, scale), start.weight)
    price, share, imbalance = start.price, start.share, np.zeros(size)
    tested_price, next_update = price, 1
    status: Status = "not_converged"
    trace = []

    for iteration in count(1):
        weight, own_price = weights.now, price[slots]
        earlier_share, share = share, problem.respond(share + weight * own_price, weight)
        cost = problem.cost()
        report = np.zeros(2 * size + 3)
        report[slots], report[size + slots] = share, weight
        report[-3:-1] = cost, cost - problem.bound(own_price)
        if tests_feasibility := iteration % FEASIBILITY_EVERY == 0:
            change, tested_price = price - tested_price, price
            report[-1] = problem.obstruction(change[slots]) / max(np.abs(change).max(), 1e-100)

        allowance = partial(_allowance, imbalance, scale, tests_feasibility)
        total, error = yield from add(report, allowance)
        earlier, imbalance, give = imbalance, total[:size], total[size:-3]
        cost, gap, obstruction = total[-3:].tolist()
        bound = cost - gap - float(error[-2])
        trace.append(Progress.at(iteration, imbalance, cost, bound, scale))

        # Power that is missing may have to come from the dearest source, whatever the price is yet.
        worth = np.where(
            imbalance < error[:size], np.maximum(np.abs(price), scale.dearest_price), price
        )
        if is_proven(cost, bound, np.abs(imbalance) + error[:size], worth, hours, scale):
            status = "optimal"
        elif tests_feasibility and obstruction - error[-1] > 1e-7 * scale.power_kw * hours.sum():
            status = "infeasible"
        if status != "not_converged" or iteration >= budget or bound > cutoff:
            break

        price = price + (earlier - 2 * imbalance) / np.where(give > 0, give, np.inf)
        if iteration == next_update:
            unmoved = np.abs(imbalance - earlier) <= 0.05 * np.abs(imbalance)
            stalled = unmoved & (np.abs(imbalance) > 1e-10 * scale.power_kw)
            weights.adapt(share, own_price + (earlier_share - share) / weight, stalled[slots])
            next_update += 2 + iteration // 20

    last = Start(price, share, weights.now / weights.cold)
    return Outcome(status, iteration, last, imbalance, cost, bound, trace)


def _allowance(earlier: Vector, scale: Scale, tests_feasibility: bool, total: Vector) -> Vector:
    """An inexact sum need only be accurate beside what is still to be settled."""
    size = len(earlier)
    imbalance, give = np.abs(total[:size]), np.abs(total[size:-3])
    cost, gap, obstruction = np.abs(total[-3:]).tolist()
    unsettled = np.maximum(imbalance, np.abs(earlier) / 4)
    price_change = (unsettled / np.where(give > 0, give, np.inf)).max()
    noise = 1e-11 * scale.power_kw
    on_imbalance = CONSENSUS_ACCURACY * np.minimum(unsettled.max(), price_change * give) + noise
    on_gap = 0.2 * max(gap, cost_allowance(cost, cost, scale))
    on_obstruction = obstruction / 2 + 1e3 * noise if tests_feasibility else np.inf
    return np.concatenate(
        [on_imbalance, 0.1 * give, [0.02 * cost + on_gap, on_gap, on_obstruction]]
    )
