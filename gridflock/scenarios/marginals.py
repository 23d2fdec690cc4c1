"""Beta distributions as maps from a standard normal score, in NumPy alone so agents stay small."""

from math import erf, sqrt

import numpy as np

from gridflock.horizon import Vector

SCORES = np.linspace(-5.0, 5.0, 501)
"""A marginal is held as its values at these normal scores..."""
LEVELS = np.array([(1 + erf(score / sqrt(2))) / 2 for score in SCORES])
"""...which are these quantiles: Jaramillo (2009), eq. 3.13."""


def beta_quantiles(mean: float, variance: float, levels: Vector) -> Vector:
    """Jaramillo (2009), eqs. 3.14 to 3.16. The variance must be below mean (1 - mean).

    The density of logit(x) is smooth even where that of x is infinite, so that is what is summed.
    """
    total = mean * (1 - mean) / variance - 1
    alpha, beta = mean * total, (1 - mean) * total
    reach = min(8 * sqrt(1 / alpha + 1 / beta + 1 / alpha**2 + 1 / beta**2), 20.0)
    logits = np.log(alpha / beta) + np.linspace(-reach, reach, 2001)
    log_density = -alpha * np.logaddexp(0, -logits) - beta * np.logaddexp(0, logits)
    density = np.exp(log_density - log_density.max())
    slices = (density[1:] + density[:-1]) / 2 * (logits[1] - logits[0])
    below = np.cumsum(np.append(density[0] / alpha, slices))  # the tails are exponential
    found = np.interp(levels * (below[-1] + density[-1] / beta), below, logits)
    return np.asarray(1 / (1 + np.exp(-found)))


def marginal(mean: float, variance: float, still: float, full: float) -> Vector:
    """At `SCORES`: nothing with the chance `still`, 1 with the chance `full`, and else a Beta."""
    within = (LEVELS - still) / max(1 - still - full, 1e-9)
    values = beta_quantiles(mean, variance, np.clip(within, 0.0, 1.0))
    return np.where(within <= 0, 0.0, np.where(within >= 1, 1.0, values))


def score_of(value: float, values: Vector) -> float:
    """The inverse of a marginal. Where many scores give the value, their median."""
    ends = [np.searchsorted(values, value, "left"), np.searchsorted(values, value, "right")]
    level = LEVELS[np.clip(ends, 0, len(LEVELS) - 1)].mean()
    return float(np.interp(level, LEVELS, SCORES))
