"""How long each sample lasts, and so where rows are absent."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector
from gridflock.series.layout import RAW
from gridflock.series.spool import Records
from gridflock.series.stamps import DAY

_CONTEXT = 4
"""How many rows on either side bear on a sample."""


def with_lengths(
    blocks: Iterable[Records], at_end: bool, on_change: bool
) -> Iterator[tuple[Records, Vector]]:
    """Each block with `time` at the start of its samples, and the time at which each ends."""
    rows, done = np.empty(0, RAW), 0
    for block in blocks:
        if len(rows) > 100 * _CONTEXT and len(block) > 100 * _CONTEXT:
            timed, ends = _timed(rows, at_end, on_change)
            yield timed[done:-_CONTEXT], ends[done:-_CONTEXT]
            rows, done = rows[-2 * _CONTEXT :], _CONTEXT
        rows = np.concatenate([rows, block])
    if len(rows) > 1 or (rows["length"] > 0).any():
        timed, ends = _timed(rows, at_end, on_change)
        yield timed[done:], ends[done:]


def _timed(rows: Records, at_end: bool, on_change: bool) -> tuple[Records, Vector]:
    times, stated = rows["time"], np.where(rows["length"] > 0, rows["length"], np.nan)
    apart = np.diff(times)
    own = np.where(np.isnan(stated[:-1]), apart if on_change else _usual(apart), stated[:-1])
    is_gap = apart > 1.5 * own
    lengths = np.where(is_gap, own, apart)
    if at_end and np.isnan(stated).all():
        rows = rows.copy()
        rows["time"] = np.append(
            times[0] - lengths[0], np.where(is_gap, times[1:] - own, times[:-1])
        )
        return rows, times
    last = lengths[-1] if np.isnan(stated[-1]) else float(stated[-1])
    return rows, np.append(np.where(is_gap, times[:-1] + own, times[1:]), times[-1] + last)


def _usual(apart: Vector) -> Vector:
    """The step that was to be expected at each row.

    Where rows come at no steady step, or at a new one, that is just the time to the next row.
    """
    if not len(apart):
        return apart
    median = float(np.sort(apart)[(len(apart) - 1) // 2])
    padded = np.pad(apart, 2, constant_values=np.nan)
    far_before, before, after, far_after = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    new_step = (_alike(apart, before) & (_alike(apart, after) | _alike(apart, far_before))) | (
        _alike(apart, after) & _alike(apart, far_after)
    )
    steady_around = _alike(far_before, before) & _alike(before, after) & _alike(after, far_after)
    steady = _alike(apart, np.array(median)).mean() >= 0.75
    silent = apart > max(DAY, 50 * median)
    return np.select([steady_around, (steady | silent) & ~new_step], [before, median], apart)


def _alike(one: Vector, other: Vector) -> NDArray[np.bool_]:
    return np.abs(one - other) <= 0.2 * other
