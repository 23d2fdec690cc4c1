"""The connection that a role keeps to its brokers, through restarts and outages."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from paho.mqtt.matcher import MQTTMatcher

from gridflock.broker.address import BrokerAddress
from gridflock.broker.dial import LinkDown
from gridflock.broker.failover import require_broker, stay_connected
from gridflock.broker.packets import publication
from gridflock.broker.session import Session, open_session

__all__ = ["Connection", "Handler", "require_broker"]

logger = logging.getLogger(__name__)

Handler = Callable[[str, bytes, bool], None]  # topic, payload, retained

MAX_QUEUED = 10_000  # QoS 1 messages waiting to be sent; beyond that the oldest go
MAX_IN_FLIGHT = 500  # QoS 1 messages sent and not yet acknowledged
FLUSH_S = 2.0


class _Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool


class Connection:
    """An MQTT client that connects in the background and reconnects for ever.

    Use it as `async with Connection(...) as connection`. With `status_topic`, that topic reads
    `online` while the subscriptions are in force and `offline` otherwise, even after a crash.
    The callbacks in `on_connect` run after each connection, once the subscriptions are in force.
    """

    def __init__(
        self, brokers: Sequence[BrokerAddress], client_id: str, *, status_topic: str | None = None
    ) -> None:
        if not brokers:
            raise ValueError("a connection needs at least one broker")
        self.on_connect: list[Callable[[], None]] = []
        self._brokers, self._client_id, self._status_topic = list(brokers), client_id, status_topic
        self._filters: dict[str, int] = {}
        self._handlers: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._routes: dict[str, list[Handler]] = {}  # by topic: a cache of the matches
        self._retained: dict[str, _Message] = {}
        self._queued: deque[_Message] = deque(maxlen=MAX_QUEUED)
        self._in_flight: deque[_Message] = deque()
        self._overflowed = False
        self._session: Session | None = None
        self._online = asyncio.Event()
        self._tried = asyncio.Event()  # it has connected, or failed at every broker
        if status_topic and len(brokers) > 1:
            self.subscribe(status_topic, self._correct_status)

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(stay_connected(self._brokers, self._attempt))
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._queued or self._retained:  # a short block may end before the first attempt
                with suppress(TimeoutError):
                    async with asyncio.timeout(FLUSH_S):
                        await self._tried.wait()
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()

    @property
    def connected(self) -> bool:
        return self._online.is_set() and self._session is not None and self._session.alive

    async def wait_connected(self) -> None:
        """Wait until a broker has accepted the connection and the subscriptions made before it."""
        await self._online.wait()

    def subscribe(self, topic_filter: str, handler: Handler, qos: int = 0) -> None:
        """Call `handler(topic, payload, retained)` for each match, now and after reconnecting."""
        if topic_filter not in self._filters:
            self._handlers[topic_filter] = []
        self._handlers[topic_filter].append(handler)
        self._filters[topic_filter] = max(qos, self._filters.get(topic_filter, 0))
        self._routes.clear()
        if self._session:
            self._session.subscribe(topic_filter, self._filters[topic_filter])

    def publish(
        self, topic: str, payload: bytes | str, *, qos: int = 0, retain: bool = False
    ) -> None:
        """Send a message without blocking or raising.

        While there is no connection, QoS 0 is dropped and QoS 1 waits. The latest retained
        message of each topic is sent again after reconnecting: a restarted broker has lost it.
        """
        if not topic or "+" in topic or "#" in topic or qos not in (0, 1):
            logger.error("cannot publish to %r with QoS %r", topic, qos)
            return
        data = payload.encode() if isinstance(payload, str) else payload
        if retain:
            self._retained[topic] = _Message(topic, data, qos, retain)
        if qos:
            self._enqueue(_Message(topic, data, qos, retain))
        elif self._session:
            self._session.send(publication(topic, data, retain))

    def publish_together(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Send (topic, payload) pairs at QoS 0 in one write. The topics must be valid."""
        if self._session:
            self._session.send(b"".join([publication(*message) for message in messages]))

    def _enqueue(self, message: _Message) -> None:
        if len(self._queued) == self._queued.maxlen and not self._overflowed:
            self._overflowed = True
            logger.warning("too many messages are waiting for the broker; dropping the oldest")
        self._queued.append(message)
        self._send_queued()

    def _send_queued(self) -> None:
        while self._queued and len(self._in_flight) < MAX_IN_FLIGHT and self.connected:
            assert self._session
            self._in_flight.append(message := self._queued.popleft())
            self._session.publish(message.topic, message.payload, message.retain)

    def _on_delivered(self) -> None:
        self._in_flight.popleft()
        self._send_queued()
        if not self._in_flight:
            self._overflowed = False

    def _dispatch(self, topic: str, payload: bytes, retained: bool) -> None:
        handlers = self._routes.get(topic)
        if handlers is None:
            if len(self._routes) > 10_000:
                self._routes.clear()
            handlers = [handler for each in self._handlers.iter_match(topic) for handler in each]
            self._routes[topic] = handlers
        for handler in handlers:
            try:
                handler(topic, payload, retained)
            except Exception:
                logger.exception("failed to handle a message on %s", topic)

    async def _attempt(self, address: BrokerAddress, up: Callable[[], None]) -> None:
        try:
            await self._serve(address, up)
        finally:
            if address == self._brokers[-1]:
                self._tried.set()

    async def _serve(self, address: BrokerAddress, up: Callable[[], None]) -> None:
        will = (self._status_topic, b"offline") if self._status_topic else None
        async with open_session(address, self._client_id, will) as session:
            session.on_message, session.on_delivered = self._dispatch, self._on_delivered
            self._session = session
            try:
                for topic_filter, qos in self._filters.items():
                    session.subscribe(topic_filter, qos)
                await session.subscribed()
                up()
                self._resume()
                await session.lost()
            except asyncio.CancelledError:
                with suppress(TimeoutError, LinkDown):
                    async with asyncio.timeout(FLUSH_S):
                        await self._leave(session)
                raise
            finally:
                self._online.clear()
                self._session = None
                unsent = [*self._in_flight, *self._queued]
                self._in_flight.clear()
                self._queued.clear()
                self._queued.extend(m for m in unsent if m.topic != self._status_topic)

    def _resume(self) -> None:
        last_queued = {message.topic: message for message in self._queued if message.retain}
        self._online.set()
        self._tried.set()
        self._send_queued()
        for topic, message in self._retained.items():
            if last_queued.get(topic) != message:
                self._enqueue(message._replace(qos=1))  # behind any older one that is queued
        self._announce(b"online")
        for callback in list(self.on_connect):
            try:
                callback()
            except Exception:
                logger.exception("failed to act on a new connection")

    async def _leave(self, session: Session) -> None:
        if not self.connected:
            return  # cutting the connection leaves the status to the last will
        session.on_message = lambda *_: None
        self._announce(b"offline")
        # The answer shows that the broker has read all that came before, QoS 0 included.
        await session.round_trip()
        while self._in_flight:
            await session.round_trip()
        await session.disconnect()

    def _announce(self, status: bytes) -> None:
        if self._status_topic:
            self._enqueue(_Message(self._status_topic, status, 1, True))

    def _correct_status(self, _topic: str, status: bytes, _retained: bool) -> None:
        """The last will left at one broker can cross a bridge after we are online at another."""
        if status == b"offline" and self.connected:
            self._announce(b"online")
