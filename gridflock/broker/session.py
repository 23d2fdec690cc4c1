"""One MQTT connection from CONNECT to its end: paho-mqtt, driven by the event loop."""

import asyncio
import logging
import os
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from gridflock.broker.address import BrokerAddress
from gridflock.broker.dial import LinkDown, dial, explain
from gridflock.broker.packets import Publication, Splitter

logger = logging.getLogger(__name__)

PING_S = 2.0
SILENT_PINGS = 3  # this many unanswered, and the connection is half-open
KEEPALIVE_S = 10  # the broker waits 1.5 times this, which a client short of CPU may need
CONNECT_TIMEOUT_S = 5.0
MAX_BACKLOG = 10_000  # writes at QoS 0 held while the socket is full
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class _Socket:
    """What paho takes for its socket. It reads the packet that is put in `incoming`."""

    def __init__(self, sock: socket.socket, on_close: Callable[[], None]) -> None:
        self.send, self.fileno, self.setblocking = sock.send, sock.fileno, sock.setblocking
        self.close = on_close
        self.incoming = b""

    def recv(self, size: int) -> bytes:
        if not self.incoming:
            raise BlockingIOError
        data, self.incoming = self.incoming[:size], self.incoming[size:]
        return data


class _Client(Client):
    """paho on a socket that is already open. Its private methods are touched only here."""

    def start(self, sock: _Socket) -> None:
        self._given = sock
        self.connect("unused", keepalive=KEEPALIVE_S)

    def _create_socket(self) -> Any:
        return self._given

    def ping(self) -> None:
        self._send_pingreq()

    def write(self, data: bytes) -> None:
        """Send bytes as they are, after all that is waiting."""
        self._packet_queue(0, data, 0, 0)


class Session:
    """A live connection. Once it has ended, its methods do nothing; a new one takes its place."""

    def __init__(self, sock: socket.socket, address: BrokerAddress, client_id: str) -> None:
        self.on_message: Callable[[str, bytes, bool], None] = lambda *_: None
        self.on_delivered: Callable[[], None] = lambda: None
        self.alive = True
        self._loop = asyncio.get_running_loop()
        self._address, self._raw, self._fd = address, sock, sock.fileno()
        self._socket, self._splitter = _Socket(sock, self._hung_up), Splitter()
        self._accepted = False
        self._changed = asyncio.Event()  # the CONNACK, a SUBACK or the end has come
        self._ended = asyncio.Event()
        self._cause = LinkDown("closed")
        self._inbox: list[Publication] = []
        self._receipts: deque[MQTTMessageInfo] = deque()  # acknowledged in this order
        self._requests: dict[int | None, str] = {}  # unanswered: the filter, by packet id
        self._silent_pings = self._backlog = 0
        self._timer: asyncio.TimerHandle | None = None

        client = _Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.max_inflight_messages = 0  # the caller bounds them
        if address.username is not None:
            client.username_pw_set(address.username, address.password)
        client.on_connect = self._on_connack
        client.on_subscribe = client.on_unsubscribe = self._on_answer
        client.on_message = self._on_publication
        self._client = client

    async def start(self, will: tuple[str, bytes] | None) -> None:
        """Send CONNECT, and wait until the broker accepts it."""
        if will:
            self._client.will_set(*will, qos=1, retain=True)
        self._loop.add_reader(self._fd, self._read)
        self._client.start(self._socket)
        self._flush()
        await self._until(lambda: self._accepted)
        self._timer = self._loop.call_later(PING_S, self._ping)

    def send(self, packets: bytes) -> None:
        """Write publications at QoS 0 to the socket now."""
        if not self.alive or self._backlog > MAX_BACKLOG:
            return
        try:
            sent = 0 if self._backlog else self._raw.send(packets)
        except OSError:  # paho will meet it too, and knows whether to wait
            sent = 0
        if sent < len(packets):
            self._client.write(packets[sent:])
            self._flush()

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        """Write a message at QoS 1 to the socket now. `on_delivered` follows, in order."""
        if self.alive:
            self._receipts.append(self._client.publish(topic, payload, 1, retain))
            self._flush()

    def subscribe(self, topic_filter: str, qos: int) -> None:
        if self.alive:
            self._requests[self._client.subscribe(topic_filter, qos)[1]] = topic_filter
            self._flush()

    async def subscribed(self) -> None:
        """Wait until every subscription so far has been answered."""
        await self._until(lambda: not self._requests)

    async def round_trip(self) -> None:
        """Wait until the broker has answered a request sent after everything so far."""
        if self.alive:  # unlike a ping, an UNSUBSCRIBE has an answer that names it
            self._requests[self._client.unsubscribe("gridflock/none")[1]] = ""
            self._flush()
        await self.subscribed()

    async def lost(self) -> None:
        """Raise LinkDown when the connection ends."""
        await self._ended.wait()
        raise self._cause

    async def disconnect(self) -> None:
        """Say goodbye after all that was written, so that the broker drops the last will."""
        if self.alive:
            self._client.disconnect()
            self._flush()
            await self._ended.wait()

    def end(self, cause: LinkDown | None = None) -> None:
        if self.alive:
            self.alive = False
            self._cause = cause or self._cause
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._raw.close()
            if self._timer:
                self._timer.cancel()
            self._changed.set()
            self._ended.set()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while self.alive and not condition():
            self._changed.clear()
            await self._changed.wait()
        if not self.alive:
            raise self._cause

    def _read(self) -> None:
        try:  # so large a read leaves nothing inside TLS, where the event loop could not see it
            data = self._raw.recv(65536)
        except _WOULD_BLOCK:
            return
        except OSError as error:
            self._hung_up(error)
            return
        if not data:
            self._hung_up(ConnectionResetError())
        self._silent_pings = 0
        try:
            for packet in self._splitter.feed(data):
                if isinstance(packet, tuple):
                    self._inbox.append(packet)
                elif self.alive:
                    self._socket.incoming = packet
                    self._client.loop_read()
                    self._flush()
        except Exception:  # a parser, on bytes that are not MQTT
            self._hung_up()
        while self._receipts and self.alive and self._receipts[0].is_published():
            self._receipts.popleft()
            self.on_delivered()
        messages, self._inbox = self._inbox, []
        for message in messages:
            self.on_message(*message)

    def _on_publication(self, _c: Client, _d: Any, message: MQTTMessage) -> None:
        """Handlers run after paho returns: inside its callback it would put off their writes."""
        self._inbox.append((message.topic, bytes(message.payload), bool(message.retain)))

    def _flush(self) -> None:
        """paho has written what the socket would take; have the loop write the rest."""
        if self._client.want_write() and self.alive:
            if not self._backlog:
                self._loop.add_writer(self._fd, self._write)
            self._backlog += 1

    def _write(self) -> None:
        self._client.loop_write()
        if self.alive and not self._client.want_write():
            self._loop.remove_writer(self._fd)
            self._backlog = 0

    def _ping(self) -> None:
        # Counting pings, not seconds, keeps our own stalls from being blamed on the broker.
        if self._silent_pings >= SILENT_PINGS:
            self.end(LinkDown("it has stopped answering"))
            return
        self._silent_pings += 1
        self._timer = self._loop.call_later(PING_S, self._ping)
        self._client.ping()
        self._flush()

    def _hung_up(self, error: OSError | None = None) -> None:
        if not self.alive:
            return
        if self._accepted:
            self.end(LinkDown("it closed the connection"))
        else:
            self.end(explain(error or ConnectionError(), self._address))

    def _on_connack(self, _c: Client, _d: Any, _flags: Any, reason: ReasonCode, _p: Any) -> None:
        if reason in ("Not authorized", "Bad user name or password"):
            who = f"user {self._address.username!r}" if self._address.username else "anonymous use"
            cure = "set GRIDFLOCK_USERNAME and GRIDFLOCK_PASSWORD to a login that it accepts"
            self.end(LinkDown(f"{who} is not authorised; {cure}"))
        elif reason.is_failure:
            self.end(LinkDown(f"it turned the connection down ({reason}); see the broker's log"))
        else:
            self._accepted = True
            self._changed.set()

    def _on_answer(self, _c: Client, _d: Any, mid: int, codes: list[ReasonCode], _p: Any) -> None:
        topic_filter = self._requests.pop(mid, None)
        if topic_filter and any(code.is_failure for code in codes):
            logger.warning(
                "broker %s refuses the subscription to %s; allow it in the broker's access list",
                self._address,
                topic_filter,
            )
        self._changed.set()


@asynccontextmanager
async def open_session(
    address: BrokerAddress,
    client_id: str,
    will: tuple[str, bytes] | None = None,
    timeout_s: float = CONNECT_TIMEOUT_S,
) -> AsyncIterator[Session]:
    """A session that the broker has accepted, or LinkDown. Leaving the block cuts it."""
    session = None
    try:
        try:
            async with asyncio.timeout(timeout_s):
                session = Session(await dial(address), address, client_id)
                await session.start(will)
        except OSError as error:
            if session and isinstance(error, TimeoutError):
                raise LinkDown(
                    "timed out: the port is open, but it is not MQTT that listens there, or the "
                    "broker hangs; check the port and the broker"
                ) from None
            raise explain(error, address) from None
        yield session
    finally:
        if session:
            session.end()


async def probe(address: BrokerAddress, timeout_s: float = CONNECT_TIMEOUT_S) -> None:
    """Raise LinkDown unless the broker accepts an MQTT connection now."""
    async with open_session(address, unique_id("probe"), timeout_s=timeout_s) as session:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await session.disconnect()


def unique_id(role: str) -> str:
    """A client identifier for a role of which any number may run at once."""
    return f"gridflock-{role}-{os.urandom(6).hex()}"
