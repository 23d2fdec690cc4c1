"""One end of a link: an ordered, lossless stream over a channel that is neither, and a pulse."""

from collections import deque
from dataclasses import dataclass
from math import inf

from gridflock.protocols.messages import Message

PULSE_S = 1.0
"""The longest that a link stays quiet."""
PROBE_S = 0.2
"""How often a neighbour that has missed two pulses is asked to answer."""
SILENCE_S = 5.0
"""How long a neighbour may go unheard before the rest carry on without it."""
ACK_DELAY_S = 0.03
"""How long the acknowledgement of an urgent body waits for another body to ride on."""
TRUST_AFTER, LEISURE_S = 16, 0.3
"""Once so many bodies in a row have needed no resending, the next are not urgent, and their
acknowledgements wait this much longer. On a sound link, nearly all then ride on an answer."""
RESEND_S = 0.1
"""The least wait for an acknowledgement; a slow link waits a little over its round trip."""
WINDOW = 64
"""How far ahead of a missing body others are kept."""
STRIKES, SHUN_S = 3, 30.0
"""A neighbour that derails this many protocols within this time is ignored for as long."""


@dataclass(slots=True)
class _Sent:
    message: Message
    at: float


class Link:
    """A link is up while each end hears the other. A known one starts as up, on trust."""

    def __init__(self, silence_s: float, *, known: bool = True) -> None:
        self.up = self.known = known
        self.shunned_until = -inf
        self._strikes: deque[float] = deque(maxlen=STRIKES)
        self.incarnation = 0
        self._silence_s = silence_s
        self._retired: deque[int] = deque(maxlen=8)
        self._heard_at = -inf
        self._confirmed_at = inf
        self._sent_at = -inf
        self._round_trips_s = deque([0.0], maxlen=16)
        self.reset()

    def reset(self) -> None:
        """Start the streams again, for a new epoch."""
        self.sent = self.received = self._unbroken = 0
        self._unacknowledged: deque[_Sent] = deque()
        self._early: dict[int, Message] = {}
        self._resend_at = self._ack_at = inf
        self._patience_s = RESEND_S

    def expect(self, now: float) -> None:
        """From now on, a neighbour that has never been heard is overdue."""
        self._confirmed_at = min(self._confirmed_at, now)

    def heard(self, now: float) -> int:
        """The neighbour's incarnation, if it has been heard lately."""
        return self.incarnation if now - self._heard_at < self._silence_s else 0

    def is_retired(self, incarnation: int, now: float) -> bool:
        """Whether a message is from a life that the neighbour has since replaced."""
        return incarnation in self._retired and self.heard(now) != 0

    def hear(self, incarnation: int, hears_us: bool, now: float) -> bool:
        """Note a sign of life. True if the neighbour is back, or has restarted."""
        restarted = self.incarnation not in (0, incarnation)
        if restarted:
            self._retired = deque((i for i in self._retired if i != incarnation), maxlen=8)
            self._retired.append(self.incarnation)
        self.incarnation, self._heard_at = incarnation, now
        if hears_us:
            self._confirmed_at = now
            if not self.up:
                self.up = True
                return True
        return restarted and self.up

    def strike(self, now: float) -> None:
        self._strikes.append(now)
        if len(self._strikes) == STRIKES and now - self._strikes[0] < SHUN_S:
            self.shunned_until = now + SHUN_S
            self.up, self._heard_at = False, -inf

    def falls_silent(self, now: float) -> bool:
        """True once, when the link goes down."""
        if self.up and now >= self._confirmed_at + self._silence_s:
            self.up = False
            return True
        return False

    @property
    def trusted(self) -> bool:
        return self._unbroken >= TRUST_AFTER

    def record(self, message: Message, now: float) -> None:
        """Keep a body until it is acknowledged."""
        self.sent = message.number
        if not self._unacknowledged:
            self._await(message, now)
        self._unacknowledged.append(_Sent(message, now))

    def _await(self, message: Message, now: float) -> None:
        self._resend_at = now + self._patience_s + (0.0 if message.urgent else LEISURE_S)

    def transmitted(self, now: float) -> None:
        self._sent_at, self._ack_at = now, inf

    def accept(self, message: Message, now: float) -> list[Message]:
        """Take in a message of this epoch. Returns the bodies that are now next in order."""
        waiting = self._unacknowledged
        if waiting and waiting[0].message.number <= message.ack:
            self._acknowledge(message.ack, now)
        if not message.number:
            return []
        self._ack_at = min(self._ack_at, now + ACK_DELAY_S + (0.0 if message.urgent else LEISURE_S))
        if self.received < message.number <= self.received + WINDOW:
            self._early[message.number] = message
        ready = []
        while self.received + 1 in self._early:
            self.received += 1
            ready.append(self._early.pop(self.received))
        return ready

    def _acknowledge(self, number: int, now: float) -> None:
        waiting = self._unacknowledged
        while waiting and waiting[0].message.number <= number:
            last = waiting.popleft()
            self._unbroken += 1
        if last.message.urgent:
            # Timed from the first sending, a loss can only lengthen a trip, so the least is true.
            # Karn's rule would not do: a slow link resends every time, and would never be timed.
            self._round_trips_s.append(now - last.at)
        self._patience_s = max(RESEND_S, 1.2 * min(self._round_trips_s) + ACK_DELAY_S)
        self._resend_at = inf
        if waiting:
            self._await(waiting[0].message, now)

    def resends(self, now: float) -> list[Message]:
        if now < self._resend_at:
            return []
        self._patience_s = max(self._patience_s, min(1.5 * self._patience_s, PULSE_S))
        self._resend_at, self._unbroken = now + self._patience_s, 0
        heard, ack = self.heard(now), self.received
        return [
            sent.message._replace(heard=heard, ack=ack, urgent=True)
            for sent in self._unacknowledged
        ]

    def is_overdue(self, now: float) -> bool:
        return self.up and now >= self._confirmed_at + 2 * PULSE_S

    def owes_message(self, now: float) -> bool:
        return now >= self._next_bare_message_at()

    def _next_bare_message_at(self) -> float:
        at = min(self._ack_at, self._sent_at + PULSE_S)
        if self.up:
            at = min(at, max(self._confirmed_at + 2 * PULSE_S, self._sent_at + PROBE_S))
        return at

    def wake_at(self) -> float:
        down_at = self._confirmed_at + self._silence_s if self.up else inf
        return min(self._next_bare_message_at(), self._resend_at, down_at)
