"""Starting a site's broker and processes on this machine, and seeing that none outlives us."""

import asyncio
import sys
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from gridflock.broker.address import BrokerAddress, child_environment
from gridflock.broker.connection import require_broker
from gridflock.broker.embedded import local_broker
from gridflock.broker.processes import Children, Failure
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.broker.watch import watch
from gridflock.errors import GridflockError, InputError
from gridflock.site import Site

T = TypeVar("T")


@dataclass(frozen=True)
class Launcher:
    site: Site
    brokers: Sequence[BrokerAddress]
    children: Children
    scratch: Path

    async def start(self, name: str, command: str, *arguments: str, restart: bool) -> None:
        """Start one role. Names go after `--`, since one may begin with a dash."""
        brokers = [f"--broker={broker.url}" for broker in self.brokers]
        # -P: a module in the user's folder must not shadow one of ours.
        argv = [sys.executable, "-P", "-m", "gridflock", command, *brokers, *arguments]
        await self.children.start(name, argv, env=child_environment(self.brokers), restart=restart)

    @property
    def site_file(self) -> str:
        return str(self.site.path.absolute())

    async def start_agents(self, *, restart: bool) -> None:
        """They meet the simulated plant, and never a real device."""
        options = (
            f"--method={self.site.control.method}",
            "--simulated",
            f"--state-dir={self.scratch}",
        )
        for name in self.site.devices:
            await self.start(name, "agent", *options, "--", self.site_file, name, restart=restart)

    async def unless_one_fails(self, job: Awaitable[T]) -> T:
        """Wait for a job, but raise if a process fails for good before it is done."""
        work, failure = asyncio.ensure_future(job), asyncio.create_task(self._failure())
        try:
            await asyncio.wait([work, failure], return_when=asyncio.FIRST_COMPLETED)
            if work.done():
                return work.result()
            name, status, lines = failure.result()
            kind = InputError if status == InputError.exit_status else GridflockError
            raise kind(f"{name} ended with status {status}" + "".join(f": {x}" for x in lines[-1:]))
        finally:
            work.cancel()
            failure.cancel()

    async def _failure(self) -> Failure:
        while not (ended := await self.children.failure()).exit_status:
            pass
        return ended


@asynccontextmanager
async def launch(site: Site, brokers: Sequence[BrokerAddress]) -> AsyncIterator[Launcher]:
    """Use the given brokers or, with none, start one on loopback."""
    async with AsyncExitStack() as stack:
        if brokers:
            await require_broker(brokers)
            await _refuse_if_running(site, brokers)
        else:
            brokers = [(await stack.enter_async_context(local_broker())).address]
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="gridflock-")))
        yield Launcher(site, brokers, await stack.enter_async_context(Children()), scratch)


async def _refuse_if_running(site: Site, brokers: Sequence[BrokerAddress]) -> None:
    """Our agents would push others of the same names off the broker, and those may be real."""
    with suppress(TimeoutError):
        async with asyncio.timeout(5) as limit:

            def subscribed() -> None:
                limit.reschedule(asyncio.get_running_loop().time() + 0.2)

            statuses = watch(brokers, [Topics(site.name).status(ANY)], on_subscribed=subscribed)
            async with aclosing(statuses):
                async for status in statuses:
                    if status.payload == b"online" and device_of(status.topic) in site.devices:
                        raise InputError(
                            f"{site.path}: name: the site {site.name!r} is already running on this "
                            f"broker ({status.topic} is online); stop it, or use another name or "
                            "another broker"
                        )
