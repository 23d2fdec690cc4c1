"""One round of distributed replicator dynamics, for anything whose total must be kept."""

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.group import Group, Program


class Flows:
    """What flows in over one agent's links. Whatever one end gains, the other loses.

    This is Barco (2024), eq. 5.4, link by link: s_i s_j (f_i - f_j) flows from j to i. It is
    divided by s_i² + s_j² in place of the total population, which makes the stable step independent
    of the populations, and it has Nesterov's momentum.
    """

    def __init__(self, group: Group, momentum: float = 0.0) -> None:
        """The momentum, in [0, 1), must be the same for all agents."""
        self._group, self._momentum = group, momentum
        self.links = max(len(group.neighbours), 1)
        self._velocity: Vector | float = 0.0

    def restart(self) -> None:
        """Forget the momentum. All agents must do so in the same round."""
        self._velocity = 0.0

    def round(self, population: Vector, fitness: Vector, width: Vector) -> Program[Vector]:
        """Exchange with the neighbours once, and return what this agent gains.

        Populations are positive and only weigh the links: one between very unequal populations is
        slow. The width, in gain per unit of fitness, is the same for all agents. The rounds are
        stable if no agent's fitness falls by more than 1 for a gain of its `links` × width.
        """
        size = len(population)
        answers = yield from self._group.exchange(np.concatenate([population, fitness]))
        pull = np.zeros(size)
        for answer in answers:
            ratio = answer[:size] / population
            pull += (fitness - answer[size:]) / (ratio + 1 / ratio)
        pull *= width
        carried = self._momentum * (self._velocity + pull)
        self._velocity = carried
        return pull + carried
