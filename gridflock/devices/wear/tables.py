"""Cycle-life data: how many cycles of each depth a battery lasts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridflock.horizon import Vector

END_OF_LIFE = 0.8
"""The share of its first capacity at which a battery is worn out."""
FADED = 0.9
"""An earlier point on the way there, which shows how the fading gathers pace."""


@dataclass(frozen=True, eq=False)
class CycleLife:
    """By ascending depth of discharge, a share of capacity."""

    depth: Vector
    cycles: Vector
    """Until `END_OF_LIFE`."""
    cycles_to_faded: Vector | None = None

    @classmethod
    def of(cls, depth: ArrayLike, cycles: ArrayLike, faded: ArrayLike | None = None) -> Self:
        order = np.argsort(depth)

        def ordered(values: ArrayLike) -> Vector:
            return np.asarray(values, dtype=np.float64)[order]

        return cls(ordered(depth), ordered(cycles), None if faded is None else ordered(faded))

    @classmethod
    def of_fade(cls, depth: Vector, cycles: Vector, capacity: Vector) -> Self:
        """From curves of capacity against cycles. A depth that never wears out is left out."""
        rows = []
        for each in np.unique(depth):
            (curve,) = np.nonzero(depth == each)
            curve = curve[np.argsort(cycles[curve])]
            if capacity[curve].min() <= END_OF_LIFE:
                points = np.append(0.0, cycles[curve]), np.append(1.0, capacity[curve])
                rows.append([each, *(_crossing(*points, at) for at in (END_OF_LIFE, FADED))])
        return cls.of(*np.array(rows).reshape(-1, 3).T)


def _crossing(cycles: Vector, capacity: Vector, level: float) -> float:
    after = int(np.argmax(capacity <= level))
    pair = [after, after - 1]
    return float(np.interp(level, capacity[pair], cycles[pair]))


# Read off the default cycling tables of NREL's System Advisor Model (BSD-3-Clause). Its LFP curves
# for depths under 40 % are left out, since they give shallow cycles a shorter life than deep ones.
CHEMISTRIES = {
    "lead-acid": CycleLife.of([0.3, 0.5, 0.6, 1], [1353, 854, 714, 267], [1204, 767, 652, 215]),
    "nmc": CycleLife.of(
        [0.1, 0.2, 0.4, 0.8, 1], [4367, 4364, 4293, 3097, 2016], [2273, 2271, 2235, 1618, 1066]
    ),
    "lfp": CycleLife.of([0.4, 0.8, 1], [14725, 9644, 7291], [1299, 2428, 2480]),
}
