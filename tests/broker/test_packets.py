import random
import socket

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from gridflock.broker.packets import Splitter, publication

PINGRESP = b"\xd0\x00"
AT_QOS_1 = b"\x32\x06\x00\x01t\x00\x07x"
# With the topic, these are either side of each length that needs another byte.
SIZES = [0, 122, 123, 16378, 16379, 2097146, 2097147]


def written_by_paho(topic, payload, retain):
    written = bytearray()

    class Sink(socket.socket):
        def send(self, data):
            written.extend(data)
            return len(data)

    client = Client(CallbackAPIVersion.VERSION2)
    with Sink() as client._sock:
        client.publish(topic, payload, retain=retain)
    return bytes(written)


@pytest.mark.parametrize("retain", [False, True])
@pytest.mark.parametrize("size", SIZES)
def test_a_publication_is_what_paho_would_write(size, retain):
    message = "é/", b"x" * size, retain
    packet = written_by_paho(*message)
    assert publication(*message) == packet
    assert list(Splitter().feed(packet)) == [message]


@pytest.mark.parametrize("longest", [1, 3, 200, 70_000])
def test_a_stream_may_arrive_in_any_pieces(longest):
    draw = random.Random(longest)
    messages = [("t" * draw.randint(1, 300), draw.randbytes(size), False) for size in SIZES[:5]]
    items = [*messages, PINGRESP, AT_QOS_1] * 2
    draw.shuffle(items)
    stream = b"".join(item if isinstance(item, bytes) else publication(*item) for item in items)
    splitter, found, at = Splitter(), [], 0
    while at < len(stream):
        found += splitter.feed(stream[at : (at := at + draw.randint(1, longest))])
    assert found == items


@pytest.mark.parametrize(
    "data",
    [b"\x30\xff\xff\xff\xff\x01", b"\x30\x03\x00\x09t", b"\x30\x03\x00\x01\xff", b"\x30\x00"],
)
def test_what_is_not_mqtt_is_refused(data):
    with pytest.raises(ValueError):
        list(Splitter().feed(data))
