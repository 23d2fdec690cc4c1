"""Water on its way from one plant to the next.

A release is steady through its step, and so arrives steadily through that step shifted by the
delay. Each step below receives the part that overlaps it, whatever the steps' lengths.
"""

from collections.abc import Sequence

import numpy as np

from gridflock.devices.model import Indices, Term
from gridflock.horizon import Horizon, Vector

Parcels = Sequence[Sequence[float]]
"""Water under way, each as [from, until, m³/s], in seconds from now and in order of arrival."""


def arrival_terms(release: Indices, delay_s: float, horizon: Horizon) -> list[Term]:
    """Terms that sum to the mean flow that reaches the next plant in each step."""
    edges = horizon.edges - horizon.start
    ends, starts = edges[1:, None], edges[:-1, None]
    overlap = np.minimum(ends, ends.T + delay_s) - np.maximum(starts, starts.T + delay_s)
    share = np.maximum(overlap, 0.0) / (ends - starts)
    steps, widest = np.arange(len(horizon)), int((share > 0).sum(axis=1).max())
    sources = np.argsort(-share, axis=1)[:, :widest].T
    return [(release[source], share[steps, source]) for source in sources]


def late_seconds(delay_s: float, horizon: Horizon) -> Vector:
    """For how much of each step a release would still be under way at the horizon's end."""
    edges = horizon.edges - horizon.end
    return np.asarray(np.clip(edges[1:] + delay_s, 0.0, np.diff(edges)))


def arrived_m3(parcels: Parcels, seconds: Vector) -> Vector:
    """How much has arrived by each of these times."""
    start, end, flow = np.reshape(parcels, (-1, 3)).T
    return np.asarray(np.clip(seconds[:, None] - start, 0.0, end - start) @ flow)


def carry(
    parcels: Parcels, release_m3s: float, delay_s: float, seconds: float
) -> tuple[float, list[list[float]]]:
    """One step on: the volume that has arrived, and what is then under way."""
    arrived, left = 0.0, list[list[float]]()
    for start, end, flow in (*parcels, (delay_s, delay_s + seconds, release_m3s)):
        arrived += flow * max(min(end, seconds) - start, 0.0)
        if end <= seconds or not flow:
            continue
        if left and left[-1][1:] == [start - seconds, flow]:
            left[-1][1] = end - seconds
        else:
            left.append([max(start - seconds, 0.0), end - seconds, flow])
    return arrived, left
