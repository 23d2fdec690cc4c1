"""A stream of messages for the roles that only listen, such as a dashboard."""

import asyncio
import logging
import socket
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass

from gridflock.broker.address import BrokerAddress
from gridflock.broker.dial import LinkDown
from gridflock.broker.failover import stay_connected
from gridflock.broker.session import CONNECT_TIMEOUT_S, KEEPALIVE_S, probe, unique_id

MAX_UNREAD = 100_000  # beyond that, a reader that has fallen behind loses the oldest
_QUIET = logging.Logger("aiomqtt", logging.CRITICAL)  # an outage is reported once, by failover


@dataclass(frozen=True)
class Received:
    topic: str
    payload: bytes
    retained: bool


async def watch(
    brokers: Sequence[BrokerAddress],
    topic_filters: Sequence[str],
    *,
    on_subscribed: Callable[[], None] | None = None,
) -> AsyncGenerator[Received, None]:
    """Yield what matches the filters, at QoS 1, for ever, reconnecting as `Connection` does.

    `on_subscribed` is called each time that the subscriptions come into force. To disconnect at
    once on leaving the loop early, wrap the stream in `contextlib.aclosing`.
    """
    import aiomqtt

    unread: asyncio.Queue[Received | None] = asyncio.Queue()
    client_id = unique_id("watch")

    async def serve(address: BrokerAddress, up: Callable[[], None]) -> None:
        await probe(address)  # aiomqtt connects on a thread, which could not be cancelled
        try:
            async with aiomqtt.Client(
                address.host,
                address.port,
                identifier=client_id,
                logger=_QUIET,
                username=address.username,
                password=address.password,
                tls_context=address.tls_context() if address.tls else None,
                keepalive=KEEPALIVE_S // 2,  # paho gives up after twice this
                timeout=CONNECT_TIMEOUT_S,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            ) as client:
                await client.subscribe([(topic_filter, 1) for topic_filter in topic_filters])
                if (current := asyncio.current_task()) and current.cancelling():
                    return  # Python 3.11's wait_for, which aiomqtt uses, can lose a cancellation
                up()
                if on_subscribed:
                    on_subscribed()
                async for message in client.messages:
                    if unread.qsize() >= MAX_UNREAD:
                        unread.get_nowait()
                    topic, payload = message.topic.value, bytes(message.payload)
                    unread.put_nowait(Received(topic, payload, bool(message.retain)))
        except (aiomqtt.MqttError, OSError) as error:
            raise LinkDown("the connection was lost") from error

    task = asyncio.create_task(stay_connected(brokers, serve))
    task.add_done_callback(lambda _: unread.put_nowait(None))
    try:
        while received := await unread.get():
            yield received
        task.result()  # it only ends by an error
    finally:
        task.cancel()
        await asyncio.wait([task])
