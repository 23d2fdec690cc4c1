"""Sums by bus, up the tree. Its root does the network's arithmetic, so all get the same bits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector
from gridflock.protocols.group import Group, Program

Rule = Callable[[Vector, Vector], tuple[Vector, Vector]]
"""From the sums at each bus and those of the whole site, an answer for each bus and one for all.

What goes by bus has the shape (quantities, steps, buses).
"""


@dataclass(frozen=True, eq=False)
class BusTree:
    """A message holds only the buses of the agents below it."""

    group: Group
    buses: NDArray[np.intp]
    """Those of this agent and of all below it, ascending."""
    own: int
    children: dict[str, NDArray[np.intp]]
    """Like `own`, as places in `buses`."""

    @classmethod
    def open(cls, group: Group, bus: int, count: int) -> Program[Self]:
        below = {}
        for child in group.tree.children:
            below[child] = (yield child, count) > 0
        present = np.any([np.arange(count) == bus, *below.values()], axis=0)
        if group.tree.parent is not None:
            group.send(group.tree.parent, present.astype(np.float64))
        children = {child: np.flatnonzero(theirs[present]) for child, theirs in below.items()}
        return cls(group, np.flatnonzero(present), int(present[:bus].sum()), children)

    def ask(
        self, own: Vector, common: Vector, rule: Rule, answers: int, shared: int
    ) -> Program[tuple[Vector, Vector]]:
        """Add `own`, of shape (quantities, steps), at this agent's bus, and `common` for the site.

        Returns so many `answers` per step for this bus, and so many `shared` values.
        """
        group, parent, steps = self.group, self.group.tree.parent, own.shape[1]
        sums = np.zeros((*own.shape, len(self.buses)))
        sums[:, :, self.own] = own
        for child, places in self.children.items():
            theirs = yield child, len(common) + own.size * len(places)
            common = common + theirs[: len(common)]
            sums[:, :, places] += theirs[len(common) :].reshape(*own.shape, -1)
        if parent is None:
            by_bus, for_all = (
                np.clip(np.nan_to_num(it), -1e300, 1e300) for it in rule(sums, common)
            )
        else:
            group.send(parent, np.append(common, sums))
            message = yield parent, shared + answers * steps * len(self.buses)
            for_all = message[:shared]
            by_bus = message[shared:].reshape(answers, steps, len(self.buses))
        for child, places in self.children.items():
            group.send(child, np.append(for_all, by_bus[:, :, places]))
        return by_bus[:, :, self.own], for_all

    def spread(self, by_bus: Vector, count: int) -> Vector:
        """With a place for each of the network's buses, though some have no device."""
        spread = np.zeros((*by_bus.shape[:-1], count))
        spread[..., self.buses] = by_bus
        return spread
