"""Run amqtt on a loopback port: `python -m gridflock.broker.amqtt_server PORT`."""

import asyncio
import logging
import sys
import warnings


async def serve(port: int) -> None:
    from amqtt.broker import Broker

    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()  # the event loop sets TCP_NODELAY on each connection that it accepts
    await asyncio.Event().wait()


if __name__ == "__main__":
    from gridflock.broker.loop import new_event_loop

    logging.disable()  # amqtt logs every client that leaves as an error
    warnings.simplefilter("ignore")
    # It stores nothing, so SIGTERM may end it on the spot.
    new_event_loop().run_until_complete(serve(int(sys.argv[1])))
