"""The plant as a process: it keeps the simulated time, and meets each agent as its device would."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from math import inf
from pathlib import Path

from gridflock.agents.plant.course import course
from gridflock.agents.plant.physics import Plant, StepRecord
from gridflock.agents.plant.record import Recorder
from gridflock.agents.plant.schedule import Schedule
from gridflock.agents.report import SupervisorState
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.drivers import Reading, Setpoint, Tick
from gridflock.drivers.plant import PlantReading
from gridflock.protocols.link import SILENCE_S
from gridflock.site import Site

log = logging.getLogger(__name__)

DEADLINE_S = 120.0
"""How long, in real time, the agents of a simulation have to agree on a step."""
LATECOMERS_S = 20.0
"""How long the plant waits for one more agent, or for the supervisor, before going on without."""
_REPEAT_S = 1.0


class Terminals:
    """The devices' end of every agent's `PlantDriver`."""

    def __init__(self, site: Site, connection: Connection) -> None:
        self._names, self._connection, self._topics = (
            set(site.devices),
            connection,
            Topics(site.name),
        )
        self._offline_since = dict.fromkeys(self._names, time.monotonic())
        self._tick: Tick | None = None
        self._setpoints: dict[str, Setpoint] = {}
        self._judged = self._given_up_at = 0
        self._news = asyncio.Event()
        connection.subscribe(self._topics.status(ANY), self._on_status, qos=1)
        connection.subscribe(self._topics.setpoint(ANY), self._on_setpoint)
        connection.subscribe(self._topics.supervisor_state, self._on_verdict, qos=1)

    def _on_status(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online":
            self._offline_since.pop(device_of(topic), None)
        elif device_of(topic) in self._names:
            self._offline_since.setdefault(device_of(topic), time.monotonic())
        self._news.set()

    def _on_setpoint(self, topic: str, payload: bytes, retained: bool) -> None:
        given, name, tick = documents.load(Setpoint, payload), device_of(topic), self._tick
        if given and tick and (given.step, given.beat) == (tick.step, tick.beat):
            if name in self._names:
                self._setpoints[name] = given
            self._news.set()

    def _on_verdict(self, topic: str, payload: bytes, retained: bool) -> None:
        if verdict := documents.load(SupervisorState, payload):
            self._judged = verdict.step
            self._news.set()

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._news.clear()
                    await self._news.wait()
        return condition()

    async def await_agents(self, *, every: bool) -> None:
        """Until all are online or, unless `every`, some are and no more seem to be coming."""
        missing = len(self._names) + 1
        while not await self._until(lambda: not self._offline_since, LATECOMERS_S):
            stuck = len(self._offline_since) == missing < len(self._names) and not every
            missing, names = len(self._offline_since), sorted(self._offline_since)
            if stuck:
                log.warning("starting without the agents of %s", ", ".join(names))
                return
            more = f" and {missing - 10} more" if missing > 10 else ""
            log.warning("waiting for the agents of %s%s", ", ".join(names[:10]), more)

    async def await_verdict(self, step: int) -> None:
        """So that a run at full speed cannot leave a restarting supervisor behind."""
        if self._judged != self._given_up_at or not self._given_up_at:
            heard = await self._until(lambda: self._judged >= step, LATECOMERS_S)
            self._given_up_at = 0 if heard else self._judged

    def _all_answered(self) -> bool:
        """With set-points of one and the same plan, from all but those that are long gone."""
        epochs = {given.epoch for given in self._setpoints.values()} - {None}
        long_ago = time.monotonic() - SILENCE_S
        silent = self._names - self._setpoints.keys()
        gone = all(self._offline_since.get(name, inf) < long_ago for name in silent)
        return gone and len(epochs) <= 1 and bool(self._setpoints)

    async def ask(self, tick: Tick, readings: Mapping[str, Reading]) -> dict[str, Setpoint]:
        """Start a step or a beat, and gather the set-points that come by its deadline."""
        self._tick, self._setpoints = tick, {}
        until = inf if tick.deadline_s is None else time.monotonic() + tick.deadline_s + _REPEAT_S
        repeat_s = _REPEAT_S * max(1.0, len(self._names) / 20)
        while time.monotonic() < until:
            for name in self._names:
                payload = documents.dump(PlantReading(tick, readings[name]))
                self._connection.publish(self._topics.reading(name), payload)
            # A broker takes one packet from each client in turn, so ours must not pile up.
            if await self._until(self._all_answered, repeat_s):
                break
        return self._setpoints


async def run_plant(
    site: Site,
    brokers: Sequence[BrokerAddress],
    schedule: Schedule,
    out: Path | None,
    *,
    managed: bool = False,
) -> None:
    """Run the schedule, from where the record in `out` shows that it had got to.

    A plant that is `managed` by `run` keeps in step with the supervisor, and stays until stopped.
    """
    topics, plant = Topics(site.name), Plant(site)
    recorder = Recorder(site, out, schedule.first_step) if out else None
    done = recorder.earlier if recorder else []
    connection = Connection(
        brokers, f"gridflock/{site.name}/plant/", status_topic=topics.plant_status
    )
    terminals = Terminals(site, connection)

    async def announce(record: StepRecord) -> None:
        connection.publish(topics.plant_state, documents.dump(record), qos=1, retain=True)
        if managed and "agreed" in record.modes.values():
            await terminals.await_verdict(record.step)

    async with connection:
        await terminals.await_agents(every=False)
        if done:
            plant.states = done[-1].states
            await announce(done[-1])
        began = time.monotonic() - len(done) * schedule.step_seconds / schedule.speed
        for tick in islice(schedule.ticks(DEADLINE_S), len(done), None):
            for moment, readings in course(plant, tick):
                asked = replace(moment, deadline_s=LATECOMERS_S) if moment.beat else moment
                plant.setpoints |= await terminals.ask(asked, readings)
            await asyncio.sleep(max(began + schedule.due_s(tick) - time.monotonic(), 0))
            record = plant.close_step(tick.step, tick.time)
            if recorder:
                recorder.add(record)
            await announce(record)
        if managed:
            await asyncio.Event().wait()
