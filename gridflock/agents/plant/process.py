"""The plant as a process: it keeps the simulated time, and meets each agent as its device would."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.record import Recorder
from gridflock.agents.schedule import Schedule
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.drivers import Reading, Setpoint, Tick
from gridflock.drivers.plant import PlantReading
from gridflock.site import Site

log = logging.getLogger(__name__)

DEADLINE_S = 120.0
"""How long, in real time, the agents of a simulation have to agree on a step."""
_REPEAT_S = 1.0


class Terminals:
    """The devices' end of every agent's `PlantDriver`."""

    def __init__(self, site: Site, connection: Connection) -> None:
        self._names, self._connection, self._topics = (
            set(site.devices),
            connection,
            Topics(site.name),
        )
        self._online: set[str] = set()
        self._step: int | None = None
        self._setpoints: dict[str, Setpoint] = {}
        self._news = asyncio.Event()
        connection.subscribe(self._topics.status(ANY), self._on_status, qos=1)
        connection.subscribe(self._topics.setpoint(ANY), self._on_setpoint)

    def _on_status(self, topic: str, payload: bytes, retained: bool) -> None:
        (self._online.add if payload == b"online" else self._online.discard)(device_of(topic))
        self._news.set()

    def _on_setpoint(self, topic: str, payload: bytes, retained: bool) -> None:
        setpoint, name = documents.load(Setpoint, payload), device_of(topic)
        if setpoint and setpoint.step == self._step and name in self._names:
            self._setpoints[name] = setpoint
            self._news.set()

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._news.clear()
                    await self._news.wait()
        return condition()

    async def await_agents(self) -> None:
        while not await self._until(lambda: self._names <= self._online, 30):
            log.warning(
                "waiting for the agents of %s", ", ".join(sorted(self._names - self._online))
            )

    async def step(self, tick: Tick, readings: Mapping[str, Reading]) -> dict[str, Setpoint]:
        """Start a step, and gather the set-points that come by its deadline."""
        self._step, self._setpoints = tick.step, {}
        began = time.monotonic()
        while tick.deadline_s is None or time.monotonic() < began + tick.deadline_s + _REPEAT_S:
            for name in self._names - self._setpoints.keys():
                payload = documents.dump(PlantReading(tick, readings[name]))
                self._connection.publish(self._topics.reading(name), payload)
            if await self._until(lambda: len(self._setpoints) == len(self._names), _REPEAT_S):
                break
        return self._setpoints


async def run_plant(
    site: Site, brokers: Sequence[BrokerAddress], schedule: Schedule, out: Path | None
) -> None:
    """Run the schedule, starting when every agent is online."""
    topics, plant = Topics(site.name), Plant(site)
    recorder = Recorder(site, out) if out else None
    connection = Connection(
        brokers, f"gridflock/{site.name}/plant/", status_topic=topics.plant_status
    )
    terminals = Terminals(site, connection)
    async with connection:
        await terminals.await_agents()
        began = time.monotonic()
        for tick in schedule.ticks(DEADLINE_S):
            setpoints = await terminals.step(tick, plant.readings())
            await asyncio.sleep(max(began + schedule.due_s(tick) - time.monotonic(), 0))
            record = plant.advance(tick.step, tick.time, setpoints)
            if recorder:
                recorder.add(record)
            connection.publish(topics.plant_state, documents.dump(record), qos=1, retain=True)
