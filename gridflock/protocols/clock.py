"""The site's time, which is the grid-former's, passed from neighbour to neighbour."""

from math import inf

import numpy as np

from gridflock.horizon import Vector

_HOP_S = 0.01
"""News ages a little at every link, so that it cannot circle for ever."""


class SiteClock:
    """An offset from the agent's steady clock. The freshest word from the grid-former sets it.

    So hosts need not agree on the time, and only the grid-former's own clock can make it jump.
    """

    def __init__(self, is_source: bool) -> None:
        self._is_source = is_source
        self._offset: float | None = None
        self._as_of = -inf

    @property
    def is_set(self) -> bool:
        """Whether it has had the grid-former's time."""
        return self._as_of > -inf

    def read_host(self, wall: float, now: float) -> None:
        """The host's clock serves the grid-former always, and others until they know better."""
        if self._is_source:
            self._as_of = now
        if self._is_source or not self.is_set:
            self._offset = wall - now

    def time(self, now: float) -> float:
        assert self._offset is not None
        return now + self._offset

    def word(self, now: float) -> Vector | None:
        """The time, and how old the news of it is."""
        return np.array([self.time(now), now - self._as_of]) if self.is_set else None

    def hear(self, word: Vector, now: float) -> None:
        time, age_s = word.tolist()
        as_of = now - max(age_s, 0.0) - _HOP_S
        if not self._is_source and as_of > self._as_of and 0 <= time < 1e11:
            self._offset, self._as_of = time - now, as_of
