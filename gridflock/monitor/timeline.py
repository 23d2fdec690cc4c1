"""A site's recent control steps."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from gridflock.agents.supervisor.history import PastStep

MOST_STEPS = 2016  # a week of 5 minutes


@dataclass
class Step:
    """Filled in as its messages arrive."""

    power_kw: dict[str, float] = field(default_factory=dict)
    soc: dict[str, float] = field(default_factory=dict)
    price: float | None = None
    gap: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    voltage_pu: tuple[float, float] | None = None
    """The lowest and the highest."""


class Timeline:
    def __init__(self) -> None:
        self.now: float | None = None
        """When the latest step began, on the site's clock, which may be a simulated one."""
        self._steps: dict[float, Step] = {}

    def at(self, time: float) -> Step:
        time = round(time)  # as text, times come to the second
        if time not in self._steps:
            if len(self._steps) >= MOST_STEPS:
                del self._steps[next(iter(self._steps))]
            self._steps[time] = Step()
        return self._steps[time]

    def begin(self, time: float) -> Step:
        """Move on to a step. If the clock was set back, what lay after it is forgotten."""
        time = round(time)
        if self.now is not None and time < self.now:
            self._steps = {t: step for t, step in self._steps.items() if t <= time}
        self.now = time
        return self.at(time)

    def recall(self, history: Iterable[PastStep]) -> None:
        """Put recorded steps before those that were seen live."""
        live, now = self._steps, self.now
        self._steps, self.now = {}, None
        for past in history:
            step = self.begin(past.time)
            step.power_kw, step.soc, step.price = dict(past.power_kw), dict(past.soc), past.price
            step.gap, step.iterations, step.seconds = past.gap, past.iterations, past.seconds
        for time, step in live.items():
            if time == now or time not in self._steps:
                vars(self.at(time)).update(vars(step))
        if now is not None:
            self.begin(now)

    def last(self, seconds: float) -> list[tuple[float, Step]]:
        if self.now is None:
            return []
        times = sorted(t for t in self._steps if self.now - seconds <= t <= self.now)
        return [(time, self._steps[time]) for time in times]
