"""Three models of wear, each fitted to a cycle-life table.

All answer one question: what share of the battery's life does one cycle use? Those shares add up
(Miner's rule). Every fit minimises relative errors, since tables span orders of magnitude.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridflock.devices.wear.rainflow import rainflow
from gridflock.devices.wear.tables import END_OF_LIFE, FADED, CycleLife
from gridflock.horizon import Vector


class WearModel(ABC):
    @classmethod
    @abstractmethod
    def fit(cls, table: CycleLife) -> Self: ...

    @abstractmethod
    def damage(self, depth: ArrayLike, top: ArrayLike = 1.0) -> Vector:
        """The share of life used by one cycle of a depth, down from a state of charge and back."""

    def life_used(self, soc: ArrayLike) -> float:
        """By a history of the state of charge, with its cycles counted by rainflow."""
        cycles = rainflow(soc)
        return float(cycles.count @ self.damage(cycles.depth, cycles.top))

    def errors(self, table: CycleLife) -> Vector:
        """Of the cycle life at each of a table's depths, relatively."""
        return 1 / (self.damage(table.depth) * table.cycles) - 1


@dataclass(frozen=True)
class _ByDepth(WearModel):
    """A curve that is trusted only over the depths of its table.

    Beyond them, damage is in proportion to depth: otherwise a ripple would count as a cycle.
    """

    shallowest: float
    deepest: float

    @abstractmethod
    def _curve(self, depth: Vector) -> Vector: ...

    def damage(self, depth: ArrayLike, top: ArrayLike = 1.0) -> Vector:
        depth = np.asarray(depth, dtype=np.float64)
        known = np.clip(depth, self.shallowest, self.deepest)
        return np.asarray(self._curve(known) * depth / known)


@dataclass(frozen=True)
class DepthOfDischarge(_ByDepth):
    """1 / cycles = base + scale × depth ^ exponent: Wöhler's curve, and a cost for any cycle."""

    base: float
    scale: float
    exponent: float

    @classmethod
    def fit(cls, table: CycleLife) -> Self:
        depth, cycles = table.depth, table.cycles
        ends = float(depth[0]), float(depth[-1])
        if len(depth) < 3:
            slope = np.diff(np.log(1 / cycles)) / np.diff(np.log(depth))
            exponent = float(slope[0]) if len(slope) else 1.0
            return cls(*ends, 0.0, float(1 / (cycles[0] * depth[0] ** exponent)), exponent)
        fits = [
            (*_non_negative_fit(np.column_stack([cycles, cycles * depth**exponent])), exponent)
            for exponent in np.arange(0.25, 8.01, 0.025).tolist()
        ]
        _, (base, scale), exponent = min(fits)
        return cls(*ends, base, scale, exponent)

    def _curve(self, depth: Vector) -> Vector:
        return self.base + self.scale * depth**self.exponent


@dataclass(frozen=True)
class QuadraticAh(_ByDepth):
    """Barco (2024), eqs. 3.2 to 3.4: capacity lost = C exp(pace C) × a quadratic in depth.

    Its α1 is folded into the quadratic, from which no data could tell it apart. The thesis prices
    a cycle by the slope of this at the battery's age. That makes a young lead-acid battery nearly
    free to abuse, so here a cycle uses its share of the life that the model gives its depth.
    """

    pace: float
    quadratic: tuple[float, ...]
    """Highest power first."""

    @classmethod
    def fit(cls, table: CycleLife) -> Self:
        """Without a point before the end of life, nothing shows the pace, and it is zero."""
        count, ends = len(table.depth), (float(table.depth[0]), float(table.depth[-1]))
        points = [(table.cycles, 1 - END_OF_LIFE, 1.0)]
        paces = np.zeros(1)
        if table.cycles_to_faded is not None:
            points.append((table.cycles_to_faded, 1 - FADED, 0.1))  # life is what is paid for
            paces = np.arange(-0.5, 6.0, 0.05) / table.cycles.max()
        cycles = np.concatenate([point[0] for point in points])
        lost, weight = np.repeat([point[1:] for point in points], count, axis=0).T
        powers = np.vander(np.tile(table.depth, len(points)), min(count, 3))
        # A constant is positive at every depth, where the best quadratic may not be.
        fits = []
        for pace in paces.tolist():
            in_cycles = weight / (1 + pace * cycles)
            for terms in (powers, powers[:, -1:]):
                matrix = terms * (in_cycles * cycles * np.exp(pace * cycles) / lost)[:, None]
                found = np.linalg.lstsq(matrix, in_cycles)[0]
                if np.polyval(found, np.linspace(*ends)).min() > 0:
                    error = float(np.linalg.norm(matrix @ found - in_cycles))
                    fits.append((error, pace, tuple(found.tolist())))
        return cls(*ends, *min(fits)[1:])

    def capacity(self, cycles: ArrayLike, depth: ArrayLike) -> Vector:
        """The share that is left after so many cycles of one depth."""
        ageing = np.multiply(cycles, np.exp(np.multiply(self.pace, cycles)))
        return np.asarray(1 - ageing * np.polyval(self.quadratic, np.asarray(depth, np.float64)))

    def _curve(self, depth: Vector) -> Vector:
        at_no_pace = (1 - END_OF_LIFE) / np.polyval(self.quadratic, depth)
        # Newton's method on w exp(w) = pace × that. A negative pace has no root past -1 / e.
        product = np.maximum(self.pace * at_no_pace, -0.36)
        w = np.log1p(product)
        for _ in range(12):
            w -= (w - product * np.exp(-w)) / (1 + w)
        return np.asarray(np.exp(w) / at_no_pace)


@dataclass(frozen=True)
class WeightedThroughput(WearModel):
    """Peña (2019), eqs. 3-121 to 3-123: each Ah drawn is weighted by the state of charge.

    The weight is constant up to half charge, and linear from there to full. The two weights here
    are already divided by the lifetime throughput: they are life used per capacity drawn.
    """

    at_half: float
    at_full: float

    @classmethod
    def fit(cls, table: CycleLife) -> Self:
        """A table's cycles are taken to start from full. No weight is under a tenth of the other,
        since a free one would leave a range of charge that never wears."""
        if len(table.depth) == 1:
            weight = float(1 / (table.depth[0] * table.cycles[0]))
            return cls(weight, weight)
        extremes = np.array([[1.0, 0.1], [0.1, 1.0]])
        columns = [cls(*weights).damage(table.depth) * table.cycles for weights in extremes]
        _, mix = _non_negative_fit(np.column_stack(columns))
        return cls(*(np.array(mix) @ extremes).tolist())

    def damage(self, depth: ArrayLike, top: ArrayLike = 1.0) -> Vector:
        """The weight's integral over the discharge, so it serves for a single step as well."""
        high, low = (np.maximum(np.subtract(top, less) - 0.5, 0.0) for less in (0.0, depth))
        tilt = (self.at_full - self.at_half) * (high**2 - low**2)
        return np.asarray(np.multiply(self.at_half, depth) + tilt)

    def life_drawn(self, soc: ArrayLike) -> Vector:
        """The life used by the discharges of histories that run along the last axis."""
        soc = np.asarray(soc, dtype=np.float64)
        return np.asarray(self.damage(np.maximum(-np.diff(soc), 0.0), soc[..., :-1]).sum(axis=-1))


MODELS: dict[str, type[WearModel]] = {
    "depth": DepthOfDischarge,
    "qah": QuadraticAh,
    "throughput": WeightedThroughput,
}


def _non_negative_fit(matrix: Vector) -> tuple[float, list[float]]:
    """The error and the x ≥ 0 that bring matrix x nearest to ones, for a very few columns."""
    height, width = matrix.shape
    fits = []
    for size in range(1, width + 1):
        for used in map(list, combinations(range(width), size)):
            x = np.zeros(width)
            x[used] = np.linalg.lstsq(matrix[:, used], np.ones(height))[0]
            if x.min() >= 0:
                fits.append((float(np.linalg.norm(matrix @ x - 1)), x.tolist()))
    return min(fits)
