"""Anderson acceleration of ADMM, which rides in the sum that ADMM makes anyway.

An iteration leaves each agent at a point of its own supply curve: a share and a marginal cost.
Those curves are piecewise linear, so a blend of the last few points is usually on them too. The
next iteration starts from the blend that comes nearest to the optimum's two conditions,

    |Σ share|² / Σ weight  +  Σ weight |marginal - mean marginal|²  =  0.

The usual method (Walker and Ni, 2011) blends iterates, and must forget them whenever the weights
change. Points of a curve stay valid, and are only weighed anew.
"""

import numpy as np

from gridflock.horizon import Vector

DEPTH = 6
"""How many points are blended."""
DAMPING = 1e-3
"""The price of leaving the newest point, beside that point's residual. Where the iterates only
drift, as they do when no plan exists, it leaves plain ADMM."""


class Points:
    """One agent's last points. An iteration's place among them is its number modulo `depth`."""

    def __init__(self, depth: int, hours: Vector) -> None:
        self._hours = hours
        self._shares, self._marginals = np.zeros((2, depth, len(hours)))

    def add(self, iteration: int, share: Vector, marginal: Vector) -> None:
        place = iteration % len(self._shares) if iteration > 1 else slice(None)
        self._shares[place], self._marginals[place] = share, marginal

    def terms(self, price: Vector, weight: Vector) -> tuple[Vector, Vector]:
        """To be summed: weight (marginal - price) at each point, and their inner products."""
        excess = self._marginals - price
        pulls = excess * weight
        return pulls, pulls.dot((excess * self._hours).T)

    def share(self, blend: Vector) -> Vector:
        return np.asarray(blend.dot(self._shares))


class Blender:
    """Chooses the blend from the sums. When the residual rises, it forgets all older points."""

    def __init__(self, depth: int, hours: Vector) -> None:
        self._hours = hours
        self.imbalances = np.zeros((depth, len(hours)))
        self._places: list[int] = []

    def blend(
        self, iteration: int, imbalance: Vector, pulls: Vector, products: Vector, give: Vector
    ) -> Vector:
        """Coefficients that sum to 1. `give` is the sum of the weights."""
        depth = len(self.imbalances)
        newest, older = iteration % depth, self._places[max(len(self._places) + 1 - depth, 0) :]
        self.imbalances[newest] = imbalance
        blend = np.zeros(depth)
        blend[newest] = 1.0
        self._places = [*older, newest]
        if not older:
            return blend
        metric = self._hours / give
        gram = products + (self.imbalances * metric).dot(self.imbalances.T)
        gram -= (pulls * metric).dot(pulls.T)
        residual = gram[newest, newest]
        if not residual > 0 or (len(older) > 1 and residual > gram[older[-1], older[-1]]):
            self._places = [newest]
            return blend
        gain = residual - gram[newest, older]
        system = gram[older][:, older] + gain + (gain - residual)[:, None]
        system.flat[:: len(older) + 1] += DAMPING * residual + 1e-10 * abs(products.trace())
        blend[older] = moves = np.linalg.solve(system, gain)
        blend[newest] -= moves.sum()
        return blend
