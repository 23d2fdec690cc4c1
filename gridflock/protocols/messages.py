"""What travels on a link, and its form on the wire: one msgpack array."""

from typing import Any, NamedTuple

import msgpack
import numpy as np

from gridflock.horizon import Vector

VERSION = 1
MAX_BYTES = 4 << 20

Body = Vector | list[Any]
"""Numbers travel as little-endian doubles; only the election sends a list."""


class Message(NamedTuple):
    terms: int
    """A digest of the settings that neighbours must have in common."""
    incarnation: int
    """Drawn anew each time the sender starts."""
    heard: int
    """The receiver's incarnation, if the sender has heard from it lately; else 0."""
    epoch: int
    """Rises whenever a link comes up or goes down. What was under way then starts again."""
    ack: int
    """All of the receiver's bodies up to this number have arrived."""
    urgent: bool = False
    """Answer this pulse now, or acknowledge this body soon."""
    number: int = 0
    """The body's place in this link's sequence for the epoch, from 1; 0 for a pulse."""
    task: str = ""
    """In a pulse, the sender's own name, by which a newcomer introduces itself."""
    step: int = 0
    rounds: int = 0
    """The length of the chain of messages that this one ends."""
    body: Body | None = None
    """In a pulse, the site's time if the sender knows it."""


class Rejected(Exception):
    """A message that cannot be used. The argument is a short reason, fit for a counter's name."""


_MOST = 1 << 53
_TYPES = (int, int, int, int, int, bool, int, str, int, int)


def encode(message: Message) -> bytes:
    body = message.body
    packed = body.astype("<f8", copy=False).tobytes() if isinstance(body, np.ndarray) else body
    return msgpack.packb((VERSION, *message[:-1], packed))


def decode(payload: bytes) -> Message:
    if len(payload) > MAX_BYTES:
        raise Rejected("oversized")
    try:
        fields = msgpack.unpackb(payload)
    except (ValueError, msgpack.UnpackException):
        raise Rejected("malformed") from None
    if not isinstance(fields, list) or not fields:
        raise Rejected("malformed")
    if fields[0] != VERSION:
        raise Rejected("version")
    header, body = fields[1:-1], fields[-1]
    if tuple(map(type, header)) != _TYPES:
        raise Rejected("malformed")
    if isinstance(body, bytes) and len(body) % 8 == 0:
        body = np.frombuffer(body, "<f8")
        if not np.isfinite(body).all():
            raise Rejected("not_finite")
    elif not isinstance(body, list | None):
        raise Rejected("malformed")
    message = Message._make((*header, body))
    if not all(
        0 <= n < _MOST for n in (message.epoch, message.ack, message.number, message.rounds)
    ):
        raise Rejected("malformed")
    is_clock = isinstance(body, np.ndarray) and len(body) == 2
    if body is None if message.number else not (body is None or is_clock):
        raise Rejected("malformed")
    return message
