"""A quantity that holds each of its values until the next."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridflock.horizon import Vector
from gridflock.series.spool import BLOCK_ROWS, Spool

STORED = np.dtype([("start", "f8"), ("value", "f8")])


class Gap(NamedTuple):
    start: float
    end: float


class Profile:
    """`values[i]` holds from `edges[i]` until `edges[i + 1]`, in seconds since the epoch."""

    def __init__(self, edges: Vector, values: Vector, gaps: Sequence[Gap] = ()) -> None:
        self._edges, self._values = edges, values
        self.gaps = gaps
        """In order, the times without data that are too long to plan over."""

    @property
    def edges(self) -> Vector:
        return self._edges

    @property
    def values(self) -> Vector:
        return self._values

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    def gap_within(self, start: float, end: float) -> Gap | None:
        index = bisect_right(self.gaps, start, key=lambda gap: gap.end)
        return self.gaps[index] if index < len(self.gaps) and self.gaps[index].start < end else None

    def between(self, start: float, end: float) -> "Profile":
        """A profile in memory that covers at least this much of this one."""
        return self

    def pages(self) -> Iterator["Profile"]:
        """The whole profile, in parts that are small enough to hold."""
        yield self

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


class PagedProfile(Profile):
    """A long profile on disk, of which only the pages last asked for are in memory.

    `edges` and `values` load the whole of it, which an agent must not do.
    """

    def __init__(
        self, stored: Spool, end: float, scale: float, floor: float, gaps: Sequence[Gap]
    ) -> None:
        self._stored, self._scale, self._floor, self.gaps = stored, scale, floor, gaps
        starts = [stored.read(at, at + 1)["start"][0] for at in range(0, len(stored), BLOCK_ROWS)]
        self.page_edges: Vector = np.array([*starts, end])
        self._held: Profile | None = None

    @property
    def edges(self) -> Vector:
        return self._load(0, len(self.page_edges) - 1).edges

    @property
    def values(self) -> Vector:
        return self._load(0, len(self.page_edges) - 1).values

    @property
    def start(self) -> float:
        return float(self.page_edges[0])

    @property
    def end(self) -> float:
        return float(self.page_edges[-1])

    def between(self, start: float, end: float) -> Profile:
        if self._held is None or start < self._held.start or end > self._held.end:
            inner = self.page_edges[1:-1]
            first = int(inner.searchsorted(start, "right"))
            self._held = self._load(first, max(first, int(inner.searchsorted(end))) + 1)
        return self._held

    def pages(self) -> Iterator[Profile]:
        return (self._load(page, page + 1) for page in range(len(self.page_edges) - 1))

    def means(self, edges: Vector) -> Vector:
        return self.between(edges[0], edges[-1]).means(edges)

    def _load(self, first: int, stop: int) -> Profile:
        rows = self._stored.read(first * BLOCK_ROWS, stop * BLOCK_ROWS)
        with np.errstate(over="ignore"):
            values = np.maximum(rows["value"] * self._scale, self._floor)
        return Profile(np.append(rows["start"], self.page_edges[stop]), values, self.gaps)
