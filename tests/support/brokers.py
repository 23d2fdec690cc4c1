"""Real brokers for tests, and a client that records what passes through them."""

import asyncio
import socket
import subprocess
import threading
import time
import uuid
from typing import NamedTuple

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub

from gridflock.broker.address import BrokerAddress
from gridflock.broker.embedded import HOST, broker_command, find_mosquitto, free_port


def wait_until(condition, timeout_s=30):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(0.01)
    return value


async def eventually(condition, timeout_s=30):
    """`wait_until` for a test that runs on the event loop."""
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.01)


class Broker:
    """A broker process. `settings` are lines for Mosquitto, in place of anonymous access."""

    def __init__(self, kind, directory, settings=None):
        if kind == "mosquitto" and not find_mosquitto():
            pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")
        self.kind, self.port = kind, free_port()
        self.address = BrokerAddress(HOST, self.port)
        self.url = self.address.url
        self._argv = broker_command(kind, self.port, directory)
        if settings:
            file = directory / "mosquitto.conf"
            file.write_text(file.read_text().replace("allow_anonymous true", "\n".join(settings)))
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._process = subprocess.Popen(self._argv, stdin=subprocess.DEVNULL)
        wait_until(self._listening)

    def stop(self):
        """End it as a crash would: no last wills are sent, and retained messages are lost."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def restart(self):
        self.stop()
        self.start()

    def _listening(self):
        assert self._process.poll() is None, f"{self.kind} did not start"
        with socket.socket() as sock:
            return sock.connect_ex((HOST, self.port)) == 0


class Seen(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Spy:
    """Records in `messages` all that matches a filter, from a thread. It is subscribed at once."""

    def __init__(self, broker, topic_filter="#"):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"spy-{uuid.uuid4().hex}")
        client.reconnect_delay_set(0.05, 0.2)
        client.on_connect = lambda *_: client.subscribe(topic_filter, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(
            Seen(message.topic, message.payload, bool(message.retain))
        )
        client.connect(HOST, broker.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert subscribed.wait(30), "the broker did not acknowledge the subscription"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def payloads(self, topic_filter="#"):
        return [m.payload for m in self.messages[:] if topic_matches_sub(topic_filter, m.topic)]

    def wait_for(self, topic_filter, payload=None, timeout_s=30):
        """The first payload on a matching topic, or the first that equals `payload`."""

        def found():
            return [p for p in self.payloads(topic_filter) if payload in (None, p)]

        return wait_until(found, timeout_s)[0]

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


@pytest.fixture
def mosquitto(tmp_path_factory):
    with Broker("mosquitto", tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture(params=["mosquitto", "amqtt"])
def any_broker(request, tmp_path_factory):
    with Broker(request.param, tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.fixture
def spy():
    """`spy(broker, topic_filter="#")` gives a Spy that is closed when the test ends."""
    spies = []

    def start(broker, topic_filter="#"):
        spies.append(Spy(broker, topic_filter))
        return spies[-1]

    yield start
    for each in spies:
        each.close()
