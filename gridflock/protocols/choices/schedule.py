"""One device's best answer to a sketch of the site, by dynamic programming.

The state is the machine's (on or off, and for how long) together with the energy in one store.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.devices.commitment import Stage, Switching
from gridflock.horizon import Vector
from gridflock.protocols.choices.offers import POWER, Store

LEVELS = 81
"""Of stored energy, between which the cost to go is interpolated."""
_SHARES_OF_POWER = np.array([1 / 3, 2 / 3, 1.0])
_NO_MACHINE = Stage(np.zeros((1, 2), np.intp), np.array([[0.0, np.inf]]), np.zeros(1, np.intp))


@dataclass(frozen=True, eq=False)
class Answer:
    cost: float
    on: Vector
    store_kw: Vector


class Sketch:
    """The site's cost in each step, by the store's power and by whether the machine runs."""

    def __init__(
        self, curves: Sequence[Vector], hours: Vector, penalty: float, reserve: bool
    ) -> None:
        """`curves` are the site's with the machine off and on. `penalty` is per kWh of anything
        that a plan may not do."""
        self.curves = np.array(curves)
        self.curves[:, POWER] = np.maximum.accumulate(self.curves[:, POWER], axis=-1)
        self.hours, self.penalty, self.reserve = hours, penalty, reserve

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
    """Backward on a grid of energies, then forward with the exact energy, so the cost is real."""
    levels = np.linspace(0.0, store.size_kwh, LEVELS)
    usual_kw = np.concatenate(
        [[0.0], store.discharge_kw * _SHARES_OF_POWER, -store.charge_kw * _SHARES_OF_POWER]
    )
    kinks_kw = np.clip(-sketch.curves[:, POWER], -store.charge_kw, store.discharge_kw)

    def moves(step: int, on: int) -> Vector:
        powers_kw = np.unique(np.concatenate([kinks_kw[on, step], usual_kw]))
        return store.gain_kwh(powers_kw, sketch.hours[step])

    def cost_of(step: int, on: int, before: Vector, after: Vector) -> Vector:
        hours = sketch.hours[step]
        power_kw = store.power_kw(after - before, hours)
        spare_kw = store.spare_kw(power_kw, np.minimum(before, after)) if sketch.reserve else 0.0
        wear = store.price * hours * np.maximum(power_kw, 0.0)
        return np.asarray(sketch.cost(step, on, power_kw, spare_kw) + wear)

    def short_cost(level: Vector) -> Vector:
        return sketch.penalty * np.maximum(store.end_kwh - level, 0.0)

    values = [np.tile(short_cost(levels), (len(stages[-1].running), 1))]
    for step in range(len(stages) - 1, 0, -1):
        stage, ahead = stages[step], values[-1]
        best, rise = np.empty_like(ahead), np.diff(ahead, append=0.0)
        for on in set(stage.running.tolist()):
            after = np.minimum(np.maximum(moves(step, on)[:, None] + levels, 0.0), store.size_kwh)
            place = after * ((LEVELS - 1) / store.size_kwh)
            below = np.minimum(place.astype(np.intp), LEVELS - 2)
            states = stage.running == on
            total = rise[states].take(below, axis=1)
            total *= place - below
            total += ahead[states].take(below, axis=1)
            total += cost_of(step, on, levels, after)
            best[states] = total.min(axis=1)
        values.append((stage.cost[:, :, None] + best[stage.to]).min(axis=1))

    state, level, cost = 0, np.array([store.start_kwh]), 0.0
    schedule, store_kw = np.zeros((2, len(stages)))
    for step, (stage, ahead) in enumerate(zip(stages, values[::-1], strict=True)):
        options = []
        for on in np.flatnonzero(np.isfinite(stage.cost[state])).tolist():
            reached = level + moves(step, on)
            after = np.concatenate([reached, levels, [store.end_kwh]])
            after = after.clip(max(reached[-1], 0.0), min(reached[0], store.size_kwh))
            now = stage.cost[state, on] + cost_of(step, on, level, after)
            total = now + np.interp(after, levels, ahead[stage.to[state, on]])
            pick = total.argmin()
            options.append((total[pick], on, now[pick], after[pick : pick + 1]))
        _, on, paid, after = min(options)
        schedule[step], store_kw[step] = on, store.power_kw(after - level, sketch.hours[step])[0]
        state, level, cost = stage.to[state, on], after, cost + paid
    return Answer(float(cost + short_cost(level)[0]), schedule, store_kw)
