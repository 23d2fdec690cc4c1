"""A device's agent as a process: its controller, joined to the broker and to its driver."""

import asyncio
import logging
import os
import secrets
import socket
import time
from collections.abc import Sequence
from math import inf

from gridflock.agents.controller import Controller
from gridflock.agents.report import DeviceState, Report
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.drivers import Setpoint
from gridflock.drivers.plant import PlantDriver
from gridflock.errors import InputError
from gridflock.protocols.messages import Rejected, decode, encode
from gridflock.site import AgentConfig

log = logging.getLogger(__name__)


class Agent:
    def __init__(self, config: AgentConfig, brokers: Sequence[BrokerAddress]) -> None:
        if config.control.method == "central":
            raise InputError("the method 'central' has no agents; choose another with --method")
        self._config, self._topics = config, Topics(config.site_name)
        name = config.name
        self._connection = Connection(
            brokers, f"gridflock/{config.site_name}/{name}", status_topic=self._topics.status(name)
        )
        self._driver = PlantDriver(self._connection, self._topics, name)
        self._setpoints: asyncio.Queue[tuple[Setpoint, DeviceState]] = asyncio.Queue()
        self._controller = Controller(
            config, self._on_setpoint, self._on_report, incarnation=1 + secrets.randbits(48)
        )
        self._links = {other: self._topics.link(name, other) for other in config.neighbours}
        self._connection.subscribe(self._topics.link(ANY, name), self._on_link)
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_at = inf

    async def serve(self) -> None:
        """Run until cancelled."""
        self._config.feed.check()
        async with self._connection:
            writer = asyncio.create_task(self._write_setpoints())
            try:
                self._flush()
                while True:
                    tick = await self._driver.next_tick()
                    self._controller.begin_step(tick, await self._driver.read(), time.monotonic())
                    self._flush()
            finally:
                writer.cancel()

    async def _write_setpoints(self) -> None:
        topic = self._topics.state(self._config.name)
        while True:
            setpoint, state = await self._setpoints.get()
            self._connection.publish(topic, documents.dump(state), retain=True)
            await self._driver.write(setpoint)

    def _on_setpoint(self, setpoint: Setpoint) -> None:
        controller = self._controller
        state = DeviceState(
            time=self._config.format_time(controller.inputs.horizon.start),
            power_kw=setpoint.power_kw,
            mode=setpoint.mode,
            price=controller.price(),
            soc=controller.state.get("soc"),
            host=socket.gethostname(),
            pid=os.getpid(),
        )
        self._setpoints.put_nowait((setpoint, state))

    def _on_report(self, report: Report) -> None:
        self._flush()  # neighbours first
        topic = self._topics.report(self._config.name)
        self._connection.publish(topic, documents.dump(report), qos=1, retain=True)

    def _on_link(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if retained:
                raise Rejected("stale")
            message = decode(payload)
        except Rejected as reason:
            self._controller.node.dropped[str(reason)] += 1
            return
        self._controller.receive(device_of(topic), message, time.monotonic())
        self._flush()

    def _on_alarm(self) -> None:
        self._alarm_at = inf
        self._controller.tick(time.monotonic())
        self._flush()

    def _flush(self) -> None:
        """Send what the controller has to say, and wake it when it asks."""
        outbox = self._controller.outbox
        for neighbour, message in outbox:
            self._connection.publish(self._links[neighbour], encode(message))
        outbox.clear()
        if (wake_at := self._controller.wake_at) < self._alarm_at:
            if self._alarm:
                self._alarm.cancel()
            delay_s = max(wake_at - time.monotonic(), 0.002)
            self._alarm = asyncio.get_running_loop().call_later(delay_s, self._on_alarm)
            self._alarm_at = wake_at
