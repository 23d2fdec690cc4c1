"""Run amqtt on a loopback port: `python -m gridflock.broker.amqtt_server PORT`."""

import asyncio
import logging
import sys
import warnings
from typing import Any

from amqtt.broker import Broker

from gridflock.broker.loop import new_event_loop


class _Broker(Broker):  # type: ignore[misc]
    """amqtt 0.12, corrected where it departs from MQTT and a site would notice."""

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # It would send a new client what is retained under every other client's filters.
        if any(owner is session for owner, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _delete_session(self, client_id: str) -> None:
        # It would keep a client's former connection, and send that one's will at some later time.
        session, handler = self._sessions.get(client_id, (None, None))
        if session is not None and session.transitions.is_connected():
            session.will_flag = False
            await handler.handle_connection_closed()
        await super()._delete_session(client_id)

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        wait_disconnect = handler.wait_disconnect

        async def wait_until_drained() -> Any:
            # It would drop the messages that it has acknowledged and not yet passed on.
            packet = await wait_disconnect()
            while not session.delivered_message_queue.empty():
                await asyncio.sleep(0.001)
            return packet

        def expire() -> None:
            # It would wait for a silent client for ever, and never send its will.
            self._expiring = asyncio.ensure_future(handler.handle_connection_closed())

        handler.wait_disconnect, handler.handle_read_timeout = wait_until_drained, expire
        await super()._client_message_loop(session, handler)

    async def _initialize_client_session(self, *arguments: Any) -> Any:
        handler, session = await super()._initialize_client_session(*arguments)
        session.keep_alive *= 1.5  # the grace that MQTT gives before a client counts as silent
        return handler, session


async def serve(port: int) -> None:
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
    broker = _Broker({"listeners": {"default": listener}, "plugins": anonymous})
    await broker.start()  # the event loop sets TCP_NODELAY on each connection that it accepts
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable()  # amqtt logs every client that leaves as an error
    warnings.simplefilter("ignore")
    # It stores nothing, so SIGTERM may end it on the spot.
    new_event_loop().run_until_complete(serve(int(sys.argv[1])))
