"""When steps and beats begin on the wall clock. It is given the time, and does no I/O."""

from math import floor

from gridflock.drivers import Tick
from gridflock.protocols.clock import SiteClock
from gridflock.site import Control

DEADLINE_S = 60.0
"""The longest that the agents have to agree on a step, or half the step if that is less."""
LISTEN_S = 2.5
"""How long a new agent waits to hear the site's time before it trusts its own host's."""


class Pacer:
    """Steps begin at whole multiples of their length. Only the present one is ever begun."""

    def __init__(self, control: Control, clock: SiteClock, now: float) -> None:
        self._step_s, self._beat_s, self._clock = control.step_seconds, control.fast_step, clock
        self._listening_until = now + LISTEN_S
        self._last: Tick | None = None

    def due(self, wall: float, now: float) -> Tick | None:
        """The step or beat to begin now, if there is a new one."""
        self._clock.read_host(wall, now)
        if not self._clock.is_set and now < self._listening_until:
            return None
        time, last = self._clock.time(now), self._last
        start = floor(time / self._step_s) * self._step_s
        beat = floor((time - start) / self._beat_s)
        # A clock that is set back by a moment is waited for; one set back further is followed.
        if (
            last
            and (start, beat) <= (last.time, last.beat)
            and time > last.time + last.offset_s - 2
        ):
            return None
        deadline_s = min(DEADLINE_S, self._step_s / 2)
        self._last = Tick(round(start * 1000), start, deadline_s, beat, beat * self._beat_s)
        return self._last

    def wait_s(self, now: float) -> float:
        """Until it is worth asking again. A second at most, to notice a jump."""
        into_step = self._clock.time(now) % self._step_s
        return min(self._beat_s - into_step % self._beat_s, self._step_s - into_step, 1.0) + 1e-3
