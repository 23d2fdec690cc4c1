"""What follows from each of ADMM's sums: whether to stop, and the next price."""

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.anderson import Blender
from gridflock.protocols.iterate import (
    TOLERANCE,
    Progress,
    Status,
    cost_allowance,
    is_proven,
    worth_of_power,
)
from gridflock.protocols.scale import Scale

FEASIBILITY_EVERY = 10
"""Iterations between attempts to prove that no plan balances."""
CONSENSUS_ACCURACY = 0.003
"""The error allowed in an inexact sum of shares, beside the imbalance that remains."""
STATUSES: dict[float, Status] = {1.0: "optimal", 2.0: "infeasible"}


def fair_price(price: Vector, scale: Scale) -> float:
    """At which the agents are asked whether they could make up for a little missing power."""
    return 3 * max(float(np.abs(price).max()), scale.typical_price)


class Referee:
    """A `Judge`. It follows the price from one sum to the next.

    A ruling is the imbalance, the next price and the blend, and then the code of the status, the
    cost, the bound, the next fair price, and the two figures of `Progress`.
    """

    def __init__(self, price: Vector, hours: Vector, scale: Scale, depth: int) -> None:
        self._price, self._hours, self._scale, self._depth = price, hours, scale, depth
        self._fair = fair_price(price, scale)
        self._blender = Blender(depth, hours)
        self._iteration, self._imbalance = 1, np.zeros(len(price))
        self._cut = (3 + depth) * len(price)
        self.length = 2 * len(price) + depth + 6

    def blank(self) -> Vector:
        return np.zeros(self._cut + self._depth**2 + 3)

    def parts(self, report: Vector) -> tuple[Vector, Vector, Vector]:
        """Views of a report: rows of share, weight, room and the pulls; the pulls' products; and
        the cost, its distance from the bound, and the obstruction."""
        cut, depth = self._cut, self._depth
        return report[:cut].reshape(3 + depth, -1), report[cut:-3].reshape(depth, -1), report[-3:]

    def rule(self, total: Vector, error: Vector) -> Vector:
        rows, products, figures = self.parts(total)
        imbalance, pulls, scale = rows[0], rows[3:], self._scale
        cost, gap, obstruction = figures.tolist()
        bound, code = cost - gap - float(error[-2]), 0.0
        _, worst, gap = Progress.at(self._iteration, imbalance, cost, bound, scale)
        if worst <= TOLERANCE and self._is_proven(cost, bound, rows, self.parts(error)[0]):
            code = 1.0
        elif obstruction > 0 and self._tests_feasibility:
            code = 2.0 * (obstruction - error[-1] > 1e-7 * scale.power_kw * self._hours.sum())

        give = np.where(rows[1] > 0, rows[1], np.inf)
        blend = self._blender.blend(self._iteration, imbalance, pulls, products, give)
        self._price = self._price + blend.dot(pulls - self._blender.imbalances) / give
        self._fair = fair_price(self._price, scale)
        self._iteration, self._imbalance = self._iteration + 1, imbalance
        news = [code, cost, bound, self._fair, worst, gap]
        return np.concatenate([imbalance, self._price, blend, news])

    @property
    def _tests_feasibility(self) -> bool:
        return self._iteration % FEASIBILITY_EVERY == 0

    def _is_proven(self, cost: float, bound: float, rows: Vector, errors: Vector) -> bool:
        off = np.abs(rows[0]) + errors[0]
        ceiling = np.where(rows[2] - errors[2] >= off, self._fair, np.inf)
        worth = worth_of_power(self._price, rows[0] - errors[0], self._scale, ceiling)
        return is_proven(cost, bound, off, worth, self._hours, self._scale)

    def allowance(self, total: Vector) -> Vector:
        """An inexact sum need only be accurate beside what is still to be settled."""
        scale, allowed = self._scale, np.full(len(total), np.inf)
        sums, _, figures = self.parts(np.abs(total))
        rows, _, on_figures = self.parts(allowed)
        cost, gap, obstruction = figures.tolist()
        unsettled = np.maximum(np.maximum(sums[0], sums[3]), np.abs(self._imbalance) / 4)
        price_change = (unsettled / np.where(sums[1] > 0, sums[1], np.inf)).max()
        noise = 1e-11 * scale.power_kw
        rows[0] = CONSENSUS_ACCURACY * np.minimum(unsettled.max(), price_change * sums[1]) + noise
        rows[1], rows[3:] = 0.1 * sums[1], rows[0]
        on_figures[1] = 0.2 * max(gap, cost_allowance(cost, cost, scale))
        on_figures[0] = 0.02 * cost + on_figures[1]
        if self._tests_feasibility:
            on_figures[2] = obstruction / 2 + 1e3 * noise
        return allowed
