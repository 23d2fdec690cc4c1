"""Small changes to one unit's schedule, ranked by what the prices of earlier trials promise.

The sketch is coarse in a battery's charge and wear, holds vehicles and peaks near their last plan,
and knows nothing of ramps. A trial's prices and bound miss none of that: they give a Benders cut,
which says how little any other schedule could cost.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import isfinite

import numpy as np

from gridflock.devices.commitment import Unit
from gridflock.devices.model import BALANCE, RESERVE, Model
from gridflock.horizon import Vector
from gridflock.protocols.choices.relaxation import running_costs
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.iterate import Outcome

_STRIDES = 1, 2, 3, 4, 6
"""In steps."""


class Nudges:
    """One agent's record of the trials. All agents note the same ones."""

    def __init__(self, group: Group, model: Model) -> None:
        self._group, self._model = group, model
        self._cuts: list[tuple[Vector, float, Vector]] = []
        """Each trial's prices, its bound, and its values of this agent's variables."""
        self._untried: dict[bytes, dict[bytes, Vector]] = {}
        """For each schedule that was the best, those near it."""
        self._known: dict[bytes, list[float]] = {}

    def note(self, outcome: Outcome, x: Vector) -> None:
        if outcome.status != "infeasible" and isfinite(outcome.bound):
            self._cuts.append((outcome.last.price, outcome.bound, x))

    def propose(self, x: Vector, below: float) -> Program[Vector | None]:
        """This agent's schedule once the most promising change is made to the plan x.

        None if no change that is still untried could bring the cost below a figure.
        """
        unit, cuts = self._model.unit, self._cuts
        if not cuts:
            return None
        on, now, moved = np.zeros(0), np.zeros(len(cuts)), np.zeros(len(cuts))
        if unit:
            on = np.round(x[unit.on])
            now = self._costs(unit, on)
            tried = [self._costs(unit, np.round(at[unit.on]))[k] for k, (*_, at) in enumerate(cuts)]
            moved = now - tried
        rest = (yield from self._group.total(moved)) + [bound for _, bound, _ in cuts] - now
        promise, wanted = NOTHING, on
        if unit:
            if on.tobytes() not in self._untried:
                self._untried[on.tobytes()] = _near(unit, on)
            for other in self._untried[on.tobytes()].values():
                gain = below - float(np.max(rest + self._costs(unit, other)))
                if gain > promise:
                    promise, wanted = gain, other
        # Twins promise the same, so each has a second say: its place by name.
        (best,) = yield from self._group.total(np.array([promise]), maxima=1)
        if best <= 0:
            return None
        place = sorted(self._group.tree.members).index(self._group.name) if promise == best else -1
        (drawn,) = yield from self._group.total(np.array([float(place)]), maxima=1)
        if drawn != place:
            return on
        return self._untried[on.tobytes()].pop(wanted.tobytes())

    def _costs(self, unit: Unit, on: Vector) -> Vector:
        """Of a schedule, less what it earns at the prices of each trial."""
        model, steps = self._model, len(on)
        known = self._known.setdefault(on.tobytes(), [])
        if news := self._cuts[len(known) :]:
            starts = model.linear[model.whole[steps:]] @ unit.switching.switches(on)[steps:]
            most_kw = unit.most_kw(on)
            for price, _, _ in news:
                prices = {BALANCE: price[:steps], RESERVE: price[-steps:]}
                known.append(float(on @ running_costs(model, prices, most_kw) + starts))
        return np.array(known)


def _near(unit: Unit, on: Vector) -> dict[bytes, Vector]:
    """The schedules within the rules that are nearest to each change."""
    found = (unit.switching.nearest(wanted) for wanted in _changes(on))
    return {other.tobytes(): other for other in found if np.any(other != on)}


def _changes(on: Vector) -> Iterator[Vector]:
    """Each spell, on or off, dropped or cut short at either end; and each run moved."""
    steps = np.arange(len(on))
    for first, end in pairwise([0, *(1 + np.flatnonzero(np.diff(on))).tolist(), len(on)]):
        spell = (first <= steps) & (steps < end)
        yield np.where(spell, 1 - on, on)
        for count in _STRIDES:
            if count < end - first:
                yield np.where(spell & (steps < first + count), 1 - on, on)
                yield np.where(spell & (steps >= end - count), 1 - on, on)
            for shift in (-count, count) if on[first] else ():
                yield np.maximum(on * ~spell, (first + shift <= steps) & (steps < end + shift))
