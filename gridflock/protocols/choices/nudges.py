"""Small changes to one unit's schedule, ranked by what the prices of earlier trials promise.

The sketch holds vehicles and peaks near their last plan, and knows nothing of ramps. A trial's
prices and bound miss none of that: they give a Benders cut, below which no schedule can cost.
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


class Nudges:
    """One agent's record of the trials. All agents note the same ones."""

    def __init__(self, group: Group, model: Model) -> None:
        self._group, self._model = group, model
        self._cuts: list[tuple[Vector, float, Vector]] = []
        """Each trial's prices, its bound, and its values of this agent's variables."""
        self._offered: set[bytes] = set()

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
            tried = [self._cost(unit, np.round(at[unit.on]), price) for price, _, at in cuts]
            moved = now - tried
        rest = (yield from self._group.total(moved)) + [bound for _, bound, _ in cuts] - now
        promise, wanted = NOTHING, on
        for other in _near(unit, on) if unit else ():
            assert unit is not None
            if on.tobytes() + other.tobytes() not in self._offered:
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
        self._offered.add(on.tobytes() + wanted.tobytes())
        return wanted

    def _costs(self, unit: Unit, on: Vector) -> Vector:
        return np.array([self._cost(unit, on, price) for price, _, _ in self._cuts])

    def _cost(self, unit: Unit, on: Vector, price: Vector) -> float:
        """Of a schedule, less what it earns at these prices."""
        model, steps = self._model, len(on)
        prices = {BALANCE: price[:steps], RESERVE: price[-steps:]}
        starts = model.linear[model.whole[steps:]] @ unit.switching.switches(on)[steps:]
        return float(on @ running_costs(model, prices, unit.most_kw(on)) + starts)


def _near(unit: Unit, on: Vector) -> Iterator[Vector]:
    """Schedules within the rules: each spell dropped, or cut short at either end."""
    edges, seen = [0, *(1 + np.flatnonzero(np.diff(on))).tolist(), len(on)], {on.tobytes()}
    for first, end in pairwise(edges):
        spans = [(first, end)]
        for count in (1, 2, 4):
            spans += [(first, first + count), (end - count, end)] * (count < end - first)
        for span in spans:
            wanted = on.copy()
            wanted[slice(*span)] = 1 - on[first]
            other = unit.switching.nearest(wanted)
            if other.tobytes() not in seen:
                seen.add(other.tobytes())
                yield other
