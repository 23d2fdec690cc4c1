"""A site's agents as the processes that `gridflock run` starts, stepped by hand."""

import asyncio
import compileall
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import count

from benchmarks._common import ROOT
from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.process import Terminals
from gridflock.agents.report import Report
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.embedded import find_mosquitto, local_broker
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.drivers import Tick
from gridflock.runs.launcher import Launcher, launch
from gridflock.site import Site


def install_bytecode() -> None:
    """As pip does. Compiling at every start would add to each agent's time and memory."""
    compileall.compile_dir(ROOT / "gridflock", quiet=1)


@asynccontextmanager
async def mosquitto() -> AsyncIterator[BrokerAddress]:
    if not find_mosquitto():
        raise FileNotFoundError("Mosquitto is not installed")
    install_bytecode()
    async with local_broker("mosquitto") as broker:
        yield broker.address


class Processes:
    def __init__(self, launcher: Launcher, connection: Connection) -> None:
        self.site, self.plant = launcher.site, Plant(launcher.site)
        self.terminals = Terminals(self.site, connection)
        self._launcher, self._numbers = launcher, count(1)
        self._reports: dict[str, bytes] = {}
        self._complete = asyncio.Event()
        connection.subscribe(Topics(self.site.name).report(ANY), self._on_report, qos=1)

    @property
    def pids(self) -> dict[str, int]:
        return self._launcher.children.pids

    def _on_report(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            self._reports[device_of(topic)] = payload
        if len(self._reports) == len(self.site.devices):
            self._complete.set()

    async def step(self, time: float) -> None:
        """Have the agents agree on a plan that starts at a time."""
        self._tick = Tick(next(self._numbers), time, None)
        self._reports.clear()
        self._complete.clear()
        await self._ask(self._tick)

    async def beat(self) -> None:
        """Run the fast layer once within the last step."""
        beat = self._tick.beat + 1
        self._tick = replace(self._tick, beat=beat, offset_s=beat * self.site.control.fast_step)
        await self._ask(self._tick)

    async def _ask(self, tick: Tick) -> None:
        asking = self.terminals.ask(tick, self.plant.readings(tick.time + tick.offset_s))
        self.plant.setpoints = await self._launcher.unless_one_fails(asking)
        modes = [setpoint.mode for setpoint in self.plant.setpoints.values()]
        assert modes == ["agreed"] * len(self.site.devices), f"step {tick.step}: {modes}"

    async def reports(self) -> dict[str, Report]:
        """Of the last step."""
        await self._complete.wait()
        return {name: documents.load(Report, self._reports[name]) for name in self.site.devices}


@asynccontextmanager
async def processes(site: Site, broker: BrokerAddress) -> AsyncIterator[Processes]:
    async with launch(site, [broker]) as launcher:
        connection = Connection([broker], f"gridflock/{site.name}/plant/")
        running = Processes(launcher, connection)
        async with connection:
            await launcher.start_agents(restart=False)
            await launcher.unless_one_fails(running.terminals.await_agents(every=True))
            yield running
