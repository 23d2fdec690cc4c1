"""How far each variable of a local problem is likely to move, which its bounds may not tell.

A lake may hold a year's flow and a spillway pass a flood, while a plan moves both by about what
the turbines take. A solver that measures them by their bounds loses the digits that matter.
"""

from typing import Any

import numpy as np

from gridflock.horizon import Vector


def natural_sizes(shares: Any, limits: Any) -> Vector:
    """As a share of each variable's range. The matrices, dense or sparse, are over those ranges.

    A variable in a shared row has size 1. From those, sizes spread along the limits: a variable is
    no larger than it takes to outweigh the others in a row.
    """
    size = 1.0 * (abs(shares).sum(axis=0) > 0)
    row, column = limits.nonzero()
    value = np.abs(limits[row, column]) if len(row) else np.zeros(0)
    while True:
        heaviest, found = np.zeros(limits.shape[0]), np.zeros(len(size))
        np.maximum.at(heaviest, row, value * size[column])
        new = (size[column] == 0) & (heaviest[row] > 0)
        if not new.any():
            return np.where(size > 0, size, 1.0)
        np.maximum.at(found, column[new], value[new] / heaviest[row[new]])
        size[found > 0] = 1 / np.maximum(found[found > 0], 1.0)
