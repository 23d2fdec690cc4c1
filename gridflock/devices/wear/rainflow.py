"""Rainflow counting, as in ASTM E1049-85, section 5.4.4."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gridflock.horizon import Vector


@dataclass(frozen=True, eq=False)
class Cycles:
    """The cycles of a history, one value each, in the order in which they close."""

    depth: Vector
    top: Vector
    count: Vector
    """1 for a whole cycle, 0.5 for a half."""


def reversals(history: ArrayLike) -> Vector:
    """The two ends, and every peak and valley between them."""
    values = np.asarray(history, dtype=np.float64)
    values = values[np.diff(values, prepend=np.nan) != 0]
    if len(values) < 3:
        return np.asarray(values)
    rising = np.diff(values) > 0
    return np.asarray(values[np.concatenate([[True], rising[1:] != rising[:-1], [True]])])


def rainflow(history: ArrayLike) -> Cycles:
    found: list[tuple[float, float, float]] = []
    stack: list[float] = []
    for point in reversals(history).tolist():
        stack.append(point)
        while len(stack) >= 3 and abs(point - stack[-2]) >= abs(stack[-2] - stack[-3]):
            if len(stack) == 3:  # the range holds the starting point
                found.append((stack.pop(0), stack[0], 0.5))
            else:
                found.append((stack[-3], stack[-2], 1.0))
                del stack[-3:-1]
    found += [(first, second, 0.5) for first, second in pairwise(stack)]
    one_end, other_end, count = np.array(found).reshape(-1, 3).T
    return Cycles(np.abs(one_end - other_end), np.maximum(one_end, other_end), count)
