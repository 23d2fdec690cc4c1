"""Sums by average consensus, in which no agent has a special place."""

from abc import ABC, abstractmethod
from itertools import count

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.group import Group, Program
from gridflock.protocols.sums import Judge


class Recursion(ABC):
    """Makes the next estimate of the average from the present one and its mix with neighbours'."""

    @abstractmethod
    def step(self, round_: int, estimate: Vector, mixed: Vector) -> Vector:
        """Rounds count from 0 in each sum."""


class Linear(Recursion):
    """Barco (2024), eq. 5.9."""

    def step(self, round_: int, estimate: Vector, mixed: Vector) -> Vector:
        return mixed


class Nesterov(Recursion):
    """Barco (2024), eq. 5.10, with lazy weights: as printed it diverges on a grid."""

    def step(self, round_: int, estimate: Vector, mixed: Vector) -> Vector:
        lazy = (estimate + mixed) / 2
        earlier = self._earlier if round_ else lazy
        self._earlier: Vector = lazy
        return lazy + (round_ + 1) / (round_ + 3) * (lazy - earlier)


class Chebyshev(Recursion):
    """The best recursion there is for weights whose other eigenvalues lie in a known range."""

    def __init__(self, lowest: float, highest: float) -> None:
        self._centre = (lowest + highest) / 2
        self._radius = (highest - lowest) / 2 / (1 - self._centre)
        self._gain = 2.0

    def step(self, round_: int, estimate: Vector, mixed: Vector) -> Vector:
        following = (mixed - self._centre * estimate) / (1 - self._centre)
        if round_:
            self._gain = 1 / (1 - self._radius**2 * self._gain / 4)
            following = self._earlier + self._gain * (following - self._earlier)
        else:
            self._gain = 2.0
        self._earlier: Vector = estimate
        return following


def metropolis_weights(group: Group) -> Vector:
    """For this agent's links. They are the same from both ends, so mixing keeps the sum."""
    degrees = np.array([group.tree.degrees[name] for name in group.neighbours], dtype=np.float64)
    return np.asarray(1 / (1 + np.maximum(degrees, len(degrees))))


class Consensus:
    """A `Sum`. Each one starts from the estimate at which the one before ended.

    The greatest and least estimates spread alongside, and reach everyone in as many rounds as the
    graph's diameter. The true average lies between them. So all agents hold the same middle and the
    same bound on its error, and stop in the same round.
    """

    exact = False

    def __init__(self, group: Group, recursion: Recursion) -> None:
        self._group, self._recursion = group, recursion
        self._weights = metropolis_weights(group)
        self._carried: Vector | float = 0.0

    def __call__(self, values: Vector, judge: Judge) -> Program[Vector]:
        group, size = self._group, len(values)
        if not group.neighbours:
            return judge.rule(values, np.zeros(size))
        agents, rounds = len(group.tree.members), count()
        estimate = values + self._carried
        while True:
            extremes = np.concatenate([estimate, -estimate])
            for _ in range(group.tree.diameter):
                theirs = np.array((yield from group.exchange(np.concatenate([estimate, extremes]))))
                mixed = estimate + self._weights @ (theirs[:, :size] - estimate)
                estimate = self._recursion.step(next(rounds), estimate, mixed)
                extremes = np.maximum(extremes, theirs[:, size:].max(axis=0))
            highest, lowest = extremes[:size], -extremes[size:]
            total, error = agents * (highest + lowest) / 2, agents * (highest - lowest) / 2
            if np.all(error <= judge.allowance(total) + 1e-11 * np.abs(total)):
                self._carried = estimate - values
                return judge.rule(total, error)
