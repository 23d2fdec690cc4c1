"""Which control steps a simulation runs, and how fast."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, floor, inf
from typing import Self

from gridflock.drivers import Tick
from gridflock.site import Site

DAY_S = 86400.0


def new_step_number() -> int:
    """Greater than that of any step of an earlier simulation, which agents may have outlived."""
    return time.time_ns() // 1_000_000


@dataclass(frozen=True)
class Schedule:
    start: float
    step_seconds: float
    steps: int
    speed: float
    """Simulated seconds per second, at most: a simulation waits for its agents."""
    first_step: int

    @classmethod
    def of(
        cls,
        site: Site,
        start: float | None = None,
        duration_s: float | None = None,
        speed: float = inf,
        first_step: int | None = None,
    ) -> Self:
        """By default a day, or what there is data for, from the start of the data or from now."""
        step_s, span = site.control.step_seconds, site.span()
        if start is None:
            start = span[0] if span else time.time() // step_s * step_s
        ahead_s = site.control.horizon_at(0).end
        steps = ceil((duration_s or DAY_S) / step_s)
        if duration_s is None and span:
            steps = max(min(steps, floor((span[1] - ahead_s - start) / step_s) + 1), 1)
        site.check_covers(start, start + (steps - 1) * step_s + ahead_s)
        return cls(start, step_s, steps, speed, first_step or new_step_number())

    def ticks(self, deadline_s: float | None) -> Iterator[Tick]:
        for index in range(self.steps):
            yield Tick(self.first_step + index, self.start + index * self.step_seconds, deadline_s)

    def due_s(self, tick: Tick) -> float:
        """When a step ends, in real seconds from the start."""
        return (tick.time + self.step_seconds - self.start) / self.speed
