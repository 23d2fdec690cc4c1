"""A quantity that holds each of its values until the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridflock.horizon import Vector


@dataclass(frozen=True, eq=False)
class Profile:
    """`values[i]` holds from `edges[i]` until `edges[i + 1]`, in seconds since the epoch."""

    edges: Vector
    values: Vector

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    def means(self, edges: Vector) -> Vector:
        """The time-weighted mean between each two edges, which must lie within the profile.

        A step over which the value does not change gets exactly that value, and values that are
        never negative have no negative mean.
        """
        starts, ends, values, integral = self._runs
        left, right = edges[:-1], edges[1:]
        first, last = ends.searchsorted(left, "right"), ends.searchsorted(right, "left")
        opening = values[first]
        area = (
            opening * (ends[first] - left)
            + (integral[last] - integral[1:][first])
            + values[last] * (right - starts[last])
        )
        return np.where(first == last, opening, area / (right - left))

    @cached_property
    def _runs(self) -> tuple[Vector, Vector, Vector, Vector]:
        """The start, end and value of each run of equal samples, and the integral up to each."""
        changes = np.concatenate([[True], self.values[1:] != self.values[:-1], [True]])
        edges, values = self.edges[changes], self.values[changes[:-1]]
        integral = np.concatenate([[0.0], np.cumsum(values * np.diff(edges))])
        return edges[:-1], edges[1:], values, integral
