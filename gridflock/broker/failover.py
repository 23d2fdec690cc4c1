"""Stay connected to the earliest broker of a list that answers.

Brokers that are not bridged only serve a site if all its clients use the same one. So every
client tries the list from the top, and leaves a later broker once an earlier one is back.
"""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from gridflock.broker.address import BrokerAddress
from gridflock.broker.backoff import Backoff
from gridflock.broker.dial import LinkDown
from gridflock.broker.heartbeat import heartbeat
from gridflock.broker.session import probe
from gridflock.errors import InputError

logger = logging.getLogger(__name__)

FAIL_BACK_S = 2.0  # between looks at the earlier brokers
STEADY_S = 3.0  # a connection that has lasted this long ends an outage

Serve = Callable[[BrokerAddress, Callable[[], None]], Awaitable[None]]


async def stay_connected(brokers: Sequence[BrokerAddress], serve: Serve) -> NoReturn:
    """Call `serve(address, up)` again and again, until cancelled.

    `serve` connects, calls `up()`, and raises LinkDown when it fails or loses the connection. It
    is cancelled when it should leave the broker in good order.
    """
    outage = _Outage()
    with heartbeat(lambda: outage.up_since is not None):
        while True:
            await asyncio.sleep(await _try_in_turn(brokers, serve, outage))


class _Outage:
    """Paces the attempts, and keeps the log to one warning however many of them fail."""

    def __init__(self) -> None:
        self.backoff = Backoff()
        self.up_since: float | None = None
        self._reported = False
        self._short_lived = 0

    def up(self) -> None:
        self.up_since = time.monotonic()

    def down(self, address: BrokerAddress, cause: LinkDown) -> None:
        if self.up_since is not None:
            self._short_lived += 1
            if time.monotonic() - self.up_since >= STEADY_S:
                self.backoff, self._reported, self._short_lived = Backoff(), False, 0
            if self._short_lived == 5:
                logger.warning(
                    "broker %s keeps closing the connection; is this role running twice?", address
                )
        level = logging.DEBUG if self._reported else logging.WARNING
        logger.log(level, "broker %s: %s (trying again until it answers)", address, cause)
        self._reported, self.up_since = True, None


async def _try_in_turn(brokers: Sequence[BrokerAddress], serve: Serve, outage: _Outage) -> float:
    """Serve from the first broker that accepts. Returns the seconds until the next try."""
    for rank, address in enumerate(brokers):
        try:
            await _serve_until_outranked(address, brokers[:rank], serve, outage.up)
        except LinkDown as cause:
            was_up = outage.up_since is not None
            outage.down(address, cause)
            if was_up:
                break
        else:
            outage.up_since = None
            return 0.0
    return outage.backoff.next_s()


async def _serve_until_outranked(
    address: BrokerAddress, earlier: Sequence[BrokerAddress], serve: Serve, up: Callable[[], None]
) -> None:
    def connected() -> None:
        logger.info("connected to broker %s", address)
        up()

    serving = asyncio.ensure_future(serve(address, connected))
    tasks = [serving, *(asyncio.ensure_future(_comes_back(broker)) for broker in earlier)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


async def _comes_back(address: BrokerAddress) -> None:
    while True:
        await asyncio.sleep(FAIL_BACK_S * random.uniform(0.75, 1.25))
        with suppress(LinkDown):
            return await probe(address)


async def require_broker(brokers: Sequence[BrokerAddress], patience_s: float = 3.0) -> None:
    """Raise InputError, with each broker's cause and cure, unless one accepts in time."""
    if not brokers:
        raise InputError("no broker is given; give one as mqtt://HOST:PORT")
    deadline = time.monotonic() + patience_s
    causes: dict[BrokerAddress, LinkDown] = {}

    async def accepts(address: BrokerAddress) -> bool:
        backoff = Backoff(longest_s=0.5)
        while True:
            try:
                await probe(address, max(deadline - time.monotonic(), 1.0))
                return True
            except LinkDown as cause:
                causes[address] = cause
            if (left_s := deadline - time.monotonic()) <= 0:
                return False
            await asyncio.sleep(min(backoff.next_s(), left_s))

    tasks = [asyncio.create_task(accepts(address)) for address in brokers]
    try:
        for accepted in asyncio.as_completed(tasks):
            if await accepted:
                return
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    raise InputError("\n".join(f"cannot reach the broker {b}: {causes[b]}" for b in brokers))
