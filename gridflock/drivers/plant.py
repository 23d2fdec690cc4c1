"""The driver of a device in the simulated plant, which also keeps the time."""

import asyncio
from dataclasses import dataclass

from gridflock.broker import documents
from gridflock.broker.connection import Connection
from gridflock.broker.topics import Topics
from gridflock.drivers.base import Driver, DriverError, Reading, Setpoint, Tick


@dataclass(frozen=True)
class PlantReading:
    """The plant repeats it until it has a set-point for that step."""

    tick: Tick
    reading: Reading


class PlantDriver(Driver):
    def __init__(self, connection: Connection, topics: Topics, name: str) -> None:
        self._connection, self._topic = connection, topics.setpoint(name)
        self._latest: PlantReading | None = None
        self._written: Setpoint | None = None
        self._ticked = asyncio.Event()
        connection.subscribe(topics.reading(name), self._on_reading)

    def _on_reading(self, topic: str, payload: bytes, retained: bool) -> None:
        latest = documents.load(PlantReading, payload)
        if latest is None or retained:
            return
        if self._latest is None or latest.tick != self._latest.tick:
            self._latest = latest
            self._ticked.set()
        elif self._written and (self._written.step, self._written.beat) == (
            latest.tick.step,
            latest.tick.beat,
        ):
            self._connection.publish(self._topic, documents.dump(self._written))

    async def next_tick(self) -> Tick:
        await self._ticked.wait()
        self._ticked.clear()
        assert self._latest is not None
        return self._latest.tick

    async def read(self) -> Reading:
        if self._latest is None:
            raise DriverError("the plant has not been heard from")
        return self._latest.reading

    async def write(self, setpoint: Setpoint) -> None:
        self._written = setpoint
        self._connection.publish(self._topic, documents.dump(setpoint))
