"""What the methods have in common: where they start, where they end, and when they may stop."""

from dataclasses import dataclass, field
from math import fsum
from typing import Literal, NamedTuple

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.scale import Scale

TOLERANCE = 1e-4
"""Of the imbalance, relative to the peak demand, and of the cost, relative to the optimum."""

Status = Literal["optimal", "feasible", "not_converged", "infeasible"]


@dataclass(frozen=True, eq=False)
class Start:
    """A place to begin. Prices cover all shared rows; the rest only this agent's slots."""

    price: Vector
    share: Vector
    weight: Vector | None = None
    """As a multiple of the weight that a cold start would take."""
    drift: Vector | None = None
    """How far the share came to differ from the plan before. Inputs that move steadily, as the
    means of steps that slide along a series do, will move it as far again."""


class Progress(NamedTuple):
    """How far a method had got, in the relative terms of `TOLERANCE`."""

    iteration: int
    imbalance: float
    gap: float

    @classmethod
    def at(
        cls, iteration: int, imbalance: Vector, cost: float, bound: float, scale: Scale
    ) -> "Progress":
        worst = float(np.abs(imbalance).max()) / scale.power_kw
        return cls(iteration, worst, (cost - bound) / max(abs(cost), scale.cost_floor))


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a method ended. The agent's own variables are in its `LocalProblem`."""

    status: Status
    iterations: int
    last: Start
    imbalance: Vector
    cost: float
    """Of the whole site, as is..."""
    bound: float
    """...the proven lower bound on the optimum."""
    trace: list[Progress] = field(default_factory=list)


def cost_allowance(cost: float, bound: float, scale: Scale) -> float:
    """How far from the optimum, which is near both figures, a cost may be."""
    least = min(abs(cost), abs(bound)) if cost * bound > 0 else 0.0
    return 0.9 * TOLERANCE * max(least, scale.cost_floor)


def worth_of_power(
    price: Vector, imbalance: Vector, scale: Scale, ceiling: Vector | float = np.inf
) -> Vector:
    """Power that is missing may have to come from the dearest source, whatever the price is yet.

    The ceiling is a price at which the agents have shown room for it.
    """
    dearest = np.maximum(np.abs(price), scale.dearest_price)
    return np.where(imbalance < 0, np.minimum(dearest, ceiling), price)


def is_proven(
    cost: float, bound: float, imbalance: Vector, worth: Vector, hours: Vector, scale: Scale
) -> bool:
    """Whether plans may be called optimal, given the size of their imbalance and its worth per kWh.

    The bound shows that the cost is not too high. It could be too low by what it would take to
    make up the imbalance, so that must be small as well.
    """
    if imbalance.max() > 0.9 * TOLERANCE * scale.power_kw:
        return False
    allowed = cost_allowance(cost, bound, scale)
    # fsum, because all agents must decide alike whatever their processors.
    at_stake = fsum((hours * imbalance * np.abs(worth)).tolist())
    return cost - bound <= allowed and at_stake <= allowed / 2
