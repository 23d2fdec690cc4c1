"""Past forecasts beside what came of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.series import Profile


@dataclass(frozen=True, eq=False)
class History:
    """Shares of capacity: a row for each cycle, a column for each lead time, NaN where unknown."""

    start: float
    step_seconds: float
    forecast: Vector
    actual: Vector

    @classmethod
    def of(
        cls,
        forecast: Profile,
        actual: Profile,
        capacity: float,
        issued: float,
        step_seconds: float = 3600.0,
        leads: int = 24,
    ) -> Self:
        """`issued` is the start of any one cycle. They go on as far as the forecast does."""
        cycle_s = step_seconds * leads
        first = max(forecast.start, actual.start)
        if first >= min(forecast.end, actual.end):
            raise InputError("the forecast and the output share no time; use files of one period")
        start = first - (first - issued) % cycle_s
        cycles = int(np.ceil((forecast.end - start) / cycle_s))
        edges = start + step_seconds * np.arange(cycles * leads + 1)
        expected, given = (means(it, edges) / capacity for it in (forecast, actual))
        for what, shares in (("forecast", expected), ("output", given)):
            if np.mean(shares > 1.1) > 0.01:
                raise InputError(
                    f"the {what} reaches {np.nanmax(shares) * capacity:g}, and the capacity is "
                    f"only {capacity:g}; give both in the same unit"
                )
        expected, given = (np.clip(it, 0.0, 1.0).reshape(-1, leads) for it in (expected, given))
        return cls(start, step_seconds, expected, given)

    @property
    def cycle_seconds(self) -> float:
        return self.step_seconds * int(self.actual.shape[1])

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.forecast + self.actual))

    @property
    def end(self) -> float:
        """Of the last step of which both are known."""
        last = int(np.flatnonzero(self.known).max(initial=-1))
        return self.start + self.step_seconds * (last + 1)

    @property
    def middle(self) -> float:
        """The start of the cycle that is half way."""
        return self.start + round((self.end - self.start) / self.cycle_seconds / 2) * (
            self.cycle_seconds
        )

    def horizon(self, cycle: int) -> Horizon:
        start = self.start + cycle * self.cycle_seconds
        return Horizon.of(start, [(self.step_seconds, self.actual.shape[1])])

    def between(self, start: float, end: float) -> Self:
        """The same, with no output known outside these times."""
        starts = self.start + self.step_seconds * np.arange(self.actual.size)
        inside = (starts >= start) & (starts + self.step_seconds <= end)
        return replace(
            self, actual=np.where(inside.reshape(self.actual.shape), self.actual, np.nan)
        )


def means(profile: Profile, edges: Vector) -> Vector:
    """Over each step, and NaN where the profile has no data."""
    found = np.full(len(edges) - 1, np.nan)
    inside = np.flatnonzero((edges >= profile.start) & (edges <= profile.end))
    if len(inside) > 1:
        found[inside[:-1]] = profile.means(edges[inside])
    for gap in profile.gaps:
        found[(edges[1:] > gap.start) & (edges[:-1] < gap.end)] = np.nan
    return found
