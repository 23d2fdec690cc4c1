"""A few scenarios that stand for many. Each row of `paths` is one, and all are equally likely."""

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector

MOST_CANDIDATES = 2000
"""Forward selection picks from the first so many, which bounds its memory."""


def select_forward(paths: Vector, keep: int) -> tuple[NDArray[np.intp], Vector]:
    """The rows that are kept, and their probabilities.

    Fast forward selection: add the path that most shortens the mean distance to the nearest kept
    one (the Kantorovich distance), and give each the probability of those nearest to it.
    """
    from scipy.spatial.distance import cdist

    candidates = paths[: max(MOST_CANDIDATES, keep)]
    apart = cdist(candidates, candidates)
    nearest, kept = np.full(len(apart), np.inf), list[int]()
    for _ in range(keep):
        left = np.minimum(apart, nearest).sum(axis=1)
        left[kept] = np.inf
        kept.append(int(left.argmin()))
        nearest = np.minimum(nearest, apart[kept[-1]])
    owner = cdist(paths, paths[kept]).argmin(axis=1)
    return np.array(kept), np.bincount(owner, minlength=keep) / len(paths)


def stratify(paths: Vector, keep: int, hours: Vector) -> Vector:
    """Equally likely paths, from the calmest to the windiest.

    The paths are ranked by energy and cut into equal groups. Each group is stood for by a
    member with about its mean energy and shape. The k-th thus means the same to every wind farm.
    """
    kept = []
    for group in np.array_split(paths[np.argsort(paths @ hours, kind="stable")], keep):
        mean = group.mean(axis=0)
        typical = group[np.argsort(np.abs((group - mean) @ hours))[: len(group) // 5 + 1]]
        kept.append(typical[((typical - mean) ** 2 @ hours).argmin()])
    return np.array(kept)
