"""Fitting a wind model to a history, and judging it on another."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.scenarios.history import History
from gridflock.scenarios.model import LEAST_MEAN, WindModel

LEAST_CYCLES = 14
MOST_LEVELS, LEAST_PER_LEVEL = 20, 50


def fit(history: History) -> WindModel:
    """Jaramillo (2009), sections 3.3.2 and 3.3.3, with three departures.

    The mean is that of the output at each level of the forecast, which may be biased. No output
    and full output have chances of their own, which no Beta can give. And the lead times share one
    quartic for the variance, each with a factor, since a year of days is too few for one each.
    """
    known = history.known
    whole = known.all(axis=1)
    if whole.sum() < LEAST_CYCLES:
        raise InputError(
            f"only {whole.sum()} forecasts have all their output in the time to fit on, and a fit "
            f"needs {LEAST_CYCLES}; give a longer history, or fit until a later time"
        )
    forecast, actual = history.forecast[known], history.actual[known]
    partial = (actual > 0) & (actual < 1)
    if partial.sum() < LEAST_PER_LEVEL:
        raise InputError(
            "the output is nearly always nothing or full; check its column and the capacity"
        )
    count = int(np.clip(len(forecast) // LEAST_PER_LEVEL, 2, MOST_LEVELS))
    cuts = np.quantile(forecast, np.arange(1, count) / count)
    _, group = np.unique(np.searchsorted(cuts, forecast), return_inverse=True)
    size, partials = np.bincount(group), np.bincount(group, partial)
    levels = np.bincount(group, forecast) / size
    still = _monotone(np.bincount(group, actual == 0) / size, size, rising=False)
    full = _monotone(np.bincount(group, actual == 1) / size, size, rising=True)
    has = partials > 0
    mean = _monotone(np.bincount(group, actual * partial)[has] / partials[has], partials[has], True)
    mean = np.interp(levels, levels[has], mean)

    middle = np.clip(np.interp(forecast[partial], levels, mean), LEAST_MEAN, 1 - LEAST_MEAN)
    squares, widest = (actual[partial] - middle) ** 2, middle * (1 - middle)
    basis = np.vander(middle, 3, increasing=True) * widest[:, None]
    spread = np.linalg.lstsq(basis / widest[:, None] ** 0.5, squares / widest**0.5)[0]
    variance = np.maximum(basis @ spread, 1e-4 * widest)
    lead, leads = np.nonzero(known)[1][partial], known.shape[1]
    usual = variance.mean()  # one sample's worth, for a lead time that has none
    seen, fitted = (np.bincount(lead, it, leads) + usual for it in (squares, variance))

    expected = full + (1 - still - full) * mean
    errors = history.actual[whole] - np.interp(history.forecast[whole], levels, expected)
    first = int(known.any(axis=1).argmax())
    return WindModel(
        fitted_from=history.horizon(first).start,
        fitted_until=history.end,
        step_seconds=history.step_seconds,
        forecast=np.clip(levels, 0, 1).tolist(),
        still=still.tolist(),
        full=full.tolist(),
        mean=mean.tolist(),
        spread=tuple(spread.tolist()),
        by_lead=(seen / fitted).tolist(),
        correlation=correlation(errors).tolist(),
    )


def coverage(model: WindModel, history: History, bands: Vector) -> Vector:
    """For each central band, the share of the known outputs that lie in it."""
    levels, inside = np.append((1 - bands) / 2, (1 + bands) / 2), np.zeros(len(bands))
    known = history.known
    for cycle in np.flatnonzero(known.any(axis=1)).tolist():
        forecast, actual = np.nan_to_num(history.forecast[cycle]), history.actual[cycle]
        low, high = np.split(model.quantiles(history.horizon(cycle), forecast, levels), 2)
        inside += ((low <= actual) & (actual <= high) & known[cycle]).sum(axis=1)
    return inside / int(known.sum())


def correlation_errors(model: WindModel, horizon: Horizon, paths: Vector) -> Vector:
    """For each two steps, how far the paths' correlation is from the history's: section 3.5.1."""
    apart = np.abs(correlation(paths) - model.target(horizon))
    return np.asarray(apart[np.triu_indices(len(apart), 1)])


def correlation(rows: Vector) -> Vector:
    """Between columns. One that never varies is tied to no other."""
    centred = rows - rows.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    matrix: Vector = np.clip(centred.T @ centred, -1.0, 1.0)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _monotone(values: Vector, weights: ArrayLike, rising: bool) -> Vector:
    found = isotonic_regression(values, weights=np.asarray(weights), increasing=rising)
    return np.clip(found.x, 0.0, 1.0)
