"""One device's best answer to a sketch of the site, by dynamic programming.

The state is the machine's (on or off, and for how long) together with the energy in one store.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.devices.commitment import Stage, Switching
from gridflock.devices.model import Indices
from gridflock.horizon import Vector
from gridflock.protocols.choices.offers import POWER, Store

BANDS = 24
"""Of stored energy. Of the paths that end in one band and state, only two are followed further."""
CELLS = 720
"""Bands times states. A machine with very many states makes do with fewer bands."""
_SHARES_OF_POWER = np.array([0.5, 1.0])
_NO_MACHINE = Stage(np.zeros((1, 2), np.intp), np.array([[0.0, np.inf]]), np.zeros(1, np.intp))


@dataclass(frozen=True, eq=False)
class Answer:
    cost: float
    on: Vector
    store_kw: Vector


class Sketch:
    """The site's cost in each step, by the store's power and by whether the machine runs."""

    def __init__(
        self, curves: Sequence[Vector], hours: Vector, worth: Vector, penalty: float, reserve: bool
    ) -> None:
        """`curves` are the site's with the machine off and on. `worth` has, for each step, a low
        and a high guess at the value of a stored kWh. `penalty` is per kWh of anything that a plan
        may not do.
        """
        self.curves = np.array(curves)
        self.curves[:, POWER] = np.maximum.accumulate(self.curves[:, POWER], axis=-1)
        self.hours, self.worth, self.penalty, self.reserve = hours, worth, penalty, reserve

    def cost(self, step: int, on: int, store_kw: Vector, store_spare_kw: Vector | float) -> Vector:
        power, cost, spare = self.curves[on, :, step]
        asked_kw = -store_kw
        wrong_kw = np.abs(asked_kw - np.minimum(np.maximum(asked_kw, power[0]), power[-1]))
        if self.reserve:
            wrong_kw += np.maximum(-np.interp(asked_kw, power, spare) - store_spare_kw, 0.0)
        return np.asarray(
            np.interp(asked_kw, power, cost) + self.penalty * self.hours[step] * wrong_kw
        )


def best_answer(sketch: Sketch, switching: Switching | None, store: Store | None) -> Answer:
    steps, idle = len(sketch.hours), np.zeros(1)
    if store is not None:
        return _with_store(sketch, switching.stages if switching else [_NO_MACHINE] * steps, store)
    assert switching is not None
    off, on = (np.concatenate([sketch.cost(t, a, idle, 0.0) for t in range(steps)]) for a in (0, 1))
    schedule, extra = switching.cheapest(on - off)
    return Answer(float(off.sum()) + extra, schedule, np.zeros(steps))


def _with_store(sketch: Sketch, stages: Sequence[Stage], store: Store) -> Answer:
    """Forward, with each path's exact energy, so that the cost of the answer is a real one.

    Interpolating a cost to go would smear the cliff at an empty store, and shun plans near it.
    """
    usual_kw = np.concatenate(
        [[0.0], store.discharge_kw * _SHARES_OF_POWER, -store.charge_kw * _SHARES_OF_POWER]
    )
    kinks_kw = np.clip(-sketch.curves[:, POWER], -store.charge_kw, store.discharge_kw)
    state, level, cost = np.zeros(1, np.intp), np.array([store.start_kwh]), np.zeros(1)
    most_states = max(len(stage.running) for stage in stages)
    bands, history = min(BANDS, max(CELLS // most_states, 6)), []
    for step, (stage, hours) in enumerate(zip(stages, sketch.hours.tolist(), strict=True)):
        branches, (least_kwh, most_kwh) = [], store.window_kwh[:, step].tolist()
        for on in set(stage.running.tolist()):
            (parent,) = np.nonzero(np.isfinite(stage.cost[state, on]))
            before, was = level[parent], state[parent]
            powers_kw = np.array(sorted({*kinks_kw[on, step].tolist(), *usual_kw.tolist()}))
            after = store.gain_kwh(powers_kw, hours)[:, None] + before
            # Within the window, or as near to it as full power gets.
            low, high = np.minimum(least_kwh, after[0]), np.maximum(most_kwh, after[-1])
            after = np.minimum(np.maximum(after, low), high)
            power_kw = store.power_kw(after - before, hours)
            spare_kw = store.spare_kw(power_kw, np.minimum(before, after)) if sketch.reserve else 0
            paid = sketch.cost(step, on, power_kw, spare_kw)
            paid += store.price * hours * np.maximum(power_kw, 0.0)
            paid += cost[parent] + stage.cost[was, on]
            paid += sketch.penalty * (least_kwh - low + high - most_kwh)
            to = stage.to[was, on]
            cell = (after * (bands / store.size_kwh)).astype(np.intp) + (bands + 1) * to
            worth = sketch.worth[step] * (step < len(stages) - 1)
            kept = _cheapest_in_each(cell.ravel(), paid.ravel(), after.ravel(), worth)
            column = kept % max(len(parent), 1)
            branches.append((parent[column], to[column], after.flat[kept], paid.flat[kept]))
        parent, state, level, cost = (np.concatenate(part) for part in zip(*branches, strict=True))
        history.append((parent, stage.running[state], level))

    path, taken = int(cost.argmin()), []
    for parent, running, level in reversed(history):
        taken.append((running[path], level[path]))
        path = parent[path]
    schedule, levels = np.array(taken[::-1]).T
    gains = np.diff(levels, prepend=store.start_kwh)
    return Answer(float(cost.min()), schedule, store.power_kw(gains, 1.0) / sketch.hours)


def _cheapest_in_each(cell: Indices, cost: Vector, level: Vector, worth: Vector) -> Indices:
    """The best path of each cell, for each of some guesses at what stored energy is worth."""
    size = cell.max(initial=0) + 1
    chosen = np.full((len(worth), size), -1)
    for row, value in zip(chosen, worth.tolist(), strict=True):
        net, least = cost - value * level, np.full(size, np.inf)
        np.minimum.at(least, cell, net)
        (best,) = np.nonzero(net == least[cell])
        row[cell[best]] = best
    return np.flatnonzero(np.bincount(chosen[chosen >= 0]))  # np.unique would load numpy.ma
