"""The range of the consensus weights' eigenvalues, which the agents estimate among themselves."""

from zlib import crc32

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.consensus import metropolis_weights
from gridflock.protocols.group import NOTHING, Group, Program

_PROBES = 4


def spectrum(group: Group) -> Program[tuple[float, float]]:
    """The lowest eigenvalue and the highest below 1, by Rayleigh-Ritz on a Krylov space.

    The agents apply Chebyshev polynomials of the weights to random vectors of zero sum. One sum of
    their moments then gives every inner product in that space.
    """
    if not group.neighbours:
        return 0.0, 0.0
    weights = metropolis_weights(group)

    def mix(values: Vector) -> Program[Vector]:
        theirs = yield from group.exchange(values)
        return values + weights @ (np.array(theirs) - values)

    noise = np.random.default_rng(crc32(group.name.encode())).standard_normal(_PROBES)
    krylov = [noise - (yield from mix(noise))]
    krylov.append((yield from mix(krylov[0])))
    for _ in range(min(3 * group.tree.diameter + 12, 400)):
        krylov.append(2 * (yield from mix(krylov[-1])) - krylov[-2])
    basis = np.array(krylov)
    moments = np.empty(2 * len(basis) - 1)
    moments[0::2] = 2 * (basis * basis).sum(axis=1) - basis[0] @ basis[0]
    moments[1::2] = 2 * (basis[1:] * basis[:-1]).sum(axis=1) - basis[0] @ basis[1]

    # Gershgorin: no eigenvalue lies below this, whatever the estimate says.
    own = np.append(moments, 2 * weights.sum() - 1)
    *summed, depth = yield from group.total(own, maxima=1)
    # The root alone works it out, so that all have the same bits.
    ends = _ritz_range(np.array(summed)) if group.tree.parent is None else np.full(2, NOTHING)
    lowest, highest = (yield from group.total(ends, maxima=2)).tolist()
    # Too narrow a range would make the recursion diverge at the low end, and slow at the high.
    return min(max(lowest - 0.03, -float(depth)), highest), highest + 0.02 * (1 - highest)


def _ritz_range(moments: Vector) -> Vector:
    size = len(moments) // 2
    i, j = np.arange(size)[:, None], np.arange(size + 1)
    products = (moments[i + j] + moments[abs(i - j)]) / 2
    mixed = (products[:, 1:] + products[:, abs(np.arange(size) - 1)]) / 2
    lengths, directions = np.linalg.eigh(products[:, :size])
    kept = lengths > 1e-10 * lengths[-1]
    orthonormal = directions[:, kept] / np.sqrt(lengths[kept])
    values = np.linalg.eigvalsh(orthonormal.T @ mixed @ orthonormal)
    return np.clip(values[[0, -1]], -1.0, 1 - 1e-9)
