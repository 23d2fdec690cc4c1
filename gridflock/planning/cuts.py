"""What is known of the cost that follows a stage, as a function of the state that it leaves."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector

Cause = tuple[str, ...]
"""The limits that cannot all be met."""


@dataclass(frozen=True)
class Barrier:
    """A feasibility cut: a later stage has no solution unless plane @ (1, state) ≤ 0."""

    plane: tuple[float, ...]
    cause: Cause


@dataclass(frozen=True)
class Future:
    """Each row of `planes` is a cut: the cost to come is at least row @ (1, state)."""

    planes: Vector
    barriers: tuple[Barrier, ...] = ()


@dataclass(frozen=True)
class Lesson:
    """New cuts, each with the state at which it was taken, and new barriers."""

    planes: Vector
    points: Vector
    barriers: tuple[Barrier, ...] = ()

    def __add__(self, other: "Lesson") -> "Lesson":
        planes, points = (self.planes, other.planes), (self.points, other.points)
        return Lesson(np.vstack(planes), np.vstack(points), self.barriers + other.barriers)


@dataclass(frozen=True)
class Pool:
    """A future that keeps only cuts that are the highest at some state visited so far.

    That bounds the stage problem's size, and loses nothing at those states.
    """

    future: Future
    points: Vector
    height: Vector
    owner: NDArray[np.intp]

    @classmethod
    def of(cls, future: Future, points: Vector) -> "Pool":
        if not (len(points) and len(future.planes)):
            return cls(future, points[:0], np.zeros(0), np.zeros(0, np.intp))
        heights = _heights(future.planes, points)
        return cls(future, points, heights.max(axis=1), heights.argmax(axis=1))

    def learn(self, lesson: Lesson, money: float, most: int = 200) -> "Pool":
        """With the cuts that raise it, greatest gain first. Itself, if there are none."""
        known = dict.fromkeys(barrier.plane for barrier in self.future.barriers)
        new = {each.plane: each for each in lesson.barriers if each.plane not in known}
        pool = self
        if new:
            barriers = self.future.barriers + tuple(new.values())
            pool = replace(self, future=replace(self.future, barriers=barriers))
        own = lesson.planes[:, 0] + (lesson.planes[:, 1:] * lesson.points).sum(axis=1)
        own -= 1e-10 * np.abs(own) + 1e-8 * money
        gain = own - _heights(self.future.planes, lesson.points).max(axis=1, initial=-np.inf)
        chosen: list[int] = []
        while len(chosen) < most and gain.max(initial=0.0) > 0:
            chosen.append(int(gain.argmax()))
            plane = lesson.planes[chosen[-1]]
            gain = np.minimum(gain, own - plane[0] - lesson.points @ plane[1:])
            gain[chosen[-1]] = 0.0
        return pool._with(lesson.planes[chosen], lesson.points[chosen]) if chosen else pool

    def _with(self, new: Vector, at: Vector) -> "Pool":
        planes = np.vstack([self.future.planes, new])
        old, fresh = _heights(new, self.points), _heights(planes, at)
        beaten = old.max(axis=1) > self.height
        owner = np.where(beaten, len(self.future.planes) + old.argmax(axis=1), self.owner)
        kept, owner = np.unique(np.concatenate([owner, fresh.argmax(axis=1)]), return_inverse=True)
        height = np.concatenate([np.maximum(self.height, old.max(axis=1)), fresh.max(axis=1)])
        future = replace(self.future, planes=planes[kept])
        return Pool(future, np.vstack([self.points, at]), height, owner)


def empty_pool(states: int) -> Pool:
    return Pool.of(Future(np.zeros((0, states + 1))), np.zeros((0, states)))


def _heights(planes: Vector, points: Vector) -> Vector:
    return planes[:, 0] + points @ planes[:, 1:].T
