"""A controller's links, over MQTT."""

import asyncio
import time
from collections.abc import Callable
from math import inf

from gridflock.agents.device.controller import Controller
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.protocols.messages import Rejected, decode, encode

MAX_RATE = 20_000
"""Messages a second from one sender. The fastest honest neighbour sends a few thousand."""


class Links:
    def __init__(self, controller: Controller, connection: Connection) -> None:
        self._controller, self._connection = controller, connection
        self._topics = Topics(controller.config.site_name)
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_at = inf
        self.errors: asyncio.Queue[Exception] = asyncio.Queue()
        """What the controller's protocols have raised."""
        self._second, self._counts = 0, dict[str, int]()
        connection.subscribe(self._topics.link(ANY, controller.name), self._on_message)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        now = time.monotonic()
        if int(now) != self._second:
            self._second, self._counts = int(now), {}
        count = self._counts[topic] = self._counts.get(topic, 0) + 1
        try:
            if retained or count > MAX_RATE:
                raise Rejected("stale" if retained else "too_many")
            message = decode(payload)
        except Rejected as reason:
            self._controller.node.dropped[str(reason)] += 1
            return
        self._drive(self._controller.receive, device_of(topic), message, now)

    def _on_alarm(self) -> None:
        self._alarm_at = inf
        self._drive(self._controller.tick, time.monotonic())

    def _drive(self, call: Callable[..., None], *arguments: object) -> None:
        try:
            call(*arguments)
        except Exception as error:
            self.errors.put_nowait(error)
        self.flush()

    def flush(self) -> None:
        """Send what the controller has to say, and wake it when it asks."""
        name, outbox = self._controller.name, self._controller.outbox
        if outbox:
            link = self._topics.link
            messages = [(link(name, neighbour), encode(message)) for neighbour, message in outbox]
            outbox.clear()
            self._connection.publish_together(messages)
        if (wake_at := self._controller.wake_at) < self._alarm_at:
            self.close()
            delay_s = max(wake_at - time.monotonic(), 0.002)
            self._alarm = asyncio.get_running_loop().call_later(delay_s, self._on_alarm)
            self._alarm_at = wake_at

    def close(self) -> None:
        if self._alarm:
            self._alarm.cancel()
