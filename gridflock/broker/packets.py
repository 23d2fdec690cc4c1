"""Where MQTT 3.1.1's packets begin and end, and its PUBLISH at QoS 0 (sections 2.2 and 3.3).

Every message on a link is such a packet. It has no answer and no state, and paho's way with it
would cost an agent as much as its own computing. All other packets are paho's.
"""

from collections.abc import Iterator

_PUBLISH, _RETAIN = 0x30, 0x01
_MOST_BYTES = (1 << 28) - 1

Publication = tuple[str, bytes, bool]  # topic, payload, retained


def publication(topic: str, payload: bytes, retain: bool = False) -> bytes:
    name = topic.encode()
    length = 2 + len(name) + len(payload)
    if len(name) > 0xFFFF or length > _MOST_BYTES:
        raise ValueError("the topic or the payload is too long for MQTT")
    head = [_PUBLISH | retain]
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*head, length, len(name) >> 8, len(name) & 0xFF)) + name + payload


class Splitter:
    """Cuts a stream into packets, wherever its pieces happen to end."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._missing = 0

    def feed(self, data: bytes) -> Iterator[Publication | bytes]:
        """Each publication at QoS 0, and any other packet whole. ValueError if it is not MQTT."""
        if self._pieces:
            self._pieces.append(data)
            self._missing -= len(data)
            if self._missing > 0:
                return
            data, self._pieces = b"".join(self._pieces), []
        start = 0
        while start < len(data):
            body, end = _extent(data, start)
            if end > len(data):
                self._pieces, self._missing = [data[start:]], end - len(data)
                return
            if data[start] & ~_RETAIN == _PUBLISH:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                if payload > end:
                    raise ValueError("a topic is longer than its packet")
                yield data[body + 2 : payload].decode(), data[payload:end], data[start] != _PUBLISH
            else:
                yield data[start:end]
            start = end


def _extent(data: bytes, start: int) -> tuple[int, int]:
    """Where a packet's body begins and ends; just past the data if that does not show yet."""
    length = 0
    for shift in (0, 7, 14, 21):
        start += 1
        if start == len(data):
            return start + 1, start + 1
        length |= (data[start] & 0x7F) << shift
        if data[start] < 0x80:
            return start + 1, start + 1 + length
    raise ValueError("a packet's length has more than four bytes")
