"""The Gaussian copula that ties lead times together."""

import numpy as np

from gridflock.horizon import Vector
from gridflock.scenarios.marginals import SCORES

_TERMS = 16
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
"""The probability that each of `SCORES` stands for."""


def normal_correlation(marginals: Vector, target: Vector) -> Vector:
    """The correlation that normal scores need for the marginals' values to have the target's.

    Jaramillo (2009), eq. 3.12, gives the scores the target itself, which skewed marginals then
    weaken. In Hermite polynomials, values correlate by Σ a[k] b[k] r^k (Mehler's formula); this
    rises with r, so it is inverted by bisection.
    """
    hermite = [np.ones(len(SCORES)), SCORES]
    for k in range(1, _TERMS):
        hermite.append((SCORES * hermite[k] - np.sqrt(k) * hermite[k - 1]) / np.sqrt(k + 1))
    centred = marginals - (marginals @ WEIGHTS)[:, None]
    terms = (np.array(hermite[1:]) * WEIGHTS) @ centred.T
    size = np.linalg.norm(terms, axis=0)
    terms = np.where(size > 1e-9, terms / np.maximum(size, 1e-9), np.eye(_TERMS, 1))
    found = np.zeros_like(target)
    for halving in range(1, 15):
        reached = np.zeros_like(target)
        for term in terms[::-1]:
            reached = (reached + np.outer(term, term)) * found
        found += np.sign(target - reached) / 2**halving
    np.fill_diagonal(found, 1.0)
    return found


def draw_scores(correlation: Vector, count: int, seed: int, first: float | None = None) -> Vector:
    """A row of normal scores for each draw. `first` is the first score, if that is known."""
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    root /= np.linalg.norm(root, axis=0)  # what was not quite a correlation matrix now is one
    scores: Vector = np.random.default_rng(seed).standard_normal((count, len(root))) @ root
    if first is not None:
        scores += np.outer(first - scores[:, 0], root[:, 0] @ root)
    return scores
