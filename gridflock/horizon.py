"""The steps that a plan looks ahead over. Times are seconds since the epoch throughout."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Horizon:
    """Consecutive steps of any lengths, given by their edges."""

    edges: Vector

    @classmethod
    def of(cls, start: float, parts: Iterable[tuple[float, int]]) -> Self:
        """From a start and parts of (seconds per step, count)."""
        lengths = [seconds for seconds, count in parts for _ in range(count)]
        return cls(start + np.cumsum([0.0, *lengths]))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def step_hours(self) -> Vector:
        return (self.edges[1:] - self.edges[:-1]) / 3600

    def step_at(self, time: float) -> int | None:
        """The index of the step that holds a time, if any does."""
        if not self.start <= time < self.end:
            return None
        return int(np.searchsorted(self.edges, time, side="right")) - 1

    def nearest_steps(self, other: "Horizon") -> NDArray[np.intp]:
        """For each of our steps, the step of another horizon that lies nearest its middle."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.searchsorted(other.edges[1:-1], middles, side="right")
