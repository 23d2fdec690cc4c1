"""The course of one simulated control step, whatever carries its readings and set-points."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridflock.agents.plant.physics import Flow, Plant
from gridflock.drivers import Reading, Tick
from gridflock.horizon import Horizon
from gridflock.protocols.fast import DEADBAND


def course(plant: Plant, tick: Tick) -> Iterator[tuple[Tick, dict[str, Reading]]]:
    """Yields each time that the agents are to be heard; put their answers in `plant.setpoints`.

    A real site has a beat of the fast layer every few seconds. Here only those are run that would
    find something to do: one after each change that leaves the grid-former off its set-point.
    """
    beat_s, beat = plant.site.control.fast_step, 0
    yield tick, plant.readings(tick.time)
    for start, end in pairwise(_changes(plant, tick)):
        flow = plant.flow(start, end - start)
        if end - start >= 2 * beat_s and _is_off(plant, flow, tick):
            plant.run(plant.flow(start, beat_s))
            start, beat = start + beat_s, beat + 1
            yield replace(tick, beat=beat, offset_s=start - tick.time), plant.readings(start)
            flow = plant.flow(start, end - start)
        plant.run(flow)


def _changes(plant: Plant, tick: Tick) -> list[float]:
    """The step's ends, and the times within it at which a series that is only forecast changes."""
    site = plant.site
    start, step_s = tick.time, site.control.step_seconds
    feeds = [feed for feed in map(site.feed, site.devices) if feed.forecasts]
    if not feeds:
        return [start, start + step_s]
    parts = max(min(int(step_s / 2 / site.control.fast_step), 60), 1)
    fine = Horizon(np.linspace(start, start + step_s, parts + 1))
    values = np.array([means for feed in feeds for means in feed.window(fine).values()])
    changed = np.any(np.abs(np.diff(values)) > 1e-6 * np.abs(values[:, 1:]), axis=0)
    return [start, *fine.edges[1:-1][changed].tolist(), start + step_s]


def _is_off(plant: Plant, flow: Flow, tick: Tick) -> bool:
    former = plant.site.grid_former or ""
    given = plant.setpoints.get(former)
    if given is None or given.step != tick.step or given.mode != "agreed":
        return False
    rating_kw = plant.site.devices[former].rating_kw or 0.0
    return abs(flow.power_kw[former] - given.power_kw) > DEADBAND * rating_kw
