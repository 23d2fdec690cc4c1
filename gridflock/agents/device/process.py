"""A device's agent as a process: its controller, joined to the broker, the driver and the disk."""

import asyncio
import logging
import os
import re
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from gridflock.agents.device.controller import Controller
from gridflock.agents.device.links import Links
from gridflock.agents.device.outlook import Published
from gridflock.agents.device.pacer import Pacer
from gridflock.agents.device.store import Store, default_folder
from gridflock.agents.report import DeviceInfo, DeviceState, Report
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics
from gridflock.drivers import Driver, DriverError, Reading, Setpoint, Tick
from gridflock.drivers.plant import PlantDriver, PlantReading
from gridflock.errors import InputError
from gridflock.site import AgentConfig

log = logging.getLogger(__name__)

READ_PATIENCE_S = 1.0
"""How long a step waits for its reading. A slower device is planned from the one before."""
REWRITE_S = 5.0
"""How often a real device is given its set-point again, which feeds its revert timer."""
MAX_FORECAST_BYTES = 1 << 20


def _warm_up(config: AgentConfig, simulated: bool) -> None:
    """Do now what the first step would do while the neighbours wait, or take it for dead."""
    documents.prepare(Report, DeviceState, *[PlantReading, Setpoint] * simulated)
    if config.device.couples_steps:
        from gridflock.protocols.qp import DENSE_VARIABLES

        # A store has at least a charge, a discharge and a level for each step.
        is_store = "soc" in config.device.initial_state()
        if is_store and 3 * len(config.control.horizon_at(0)) > DENSE_VARIABLES:
            import_module("gridflock.protocols.sparse_qp")


class Agent:
    """With a `driver` table, and unless `simulated`, it runs a real device on the wall clock."""

    def __init__(
        self,
        config: AgentConfig,
        site_path: Path,
        brokers: Sequence[BrokerAddress],
        *,
        simulated: bool = False,
        state_folder: Path | None = None,
    ) -> None:
        if config.control.method == "central":
            raise InputError("the method 'central' has no agents; choose another with --method")
        config.feed.check()
        site, name = config.site_name, config.name
        self._config, self._topics = config, Topics(site)
        self._connection = connection = Connection(
            brokers, f"gridflock/{site}/{name}", status_topic=self._topics.status(name)
        )
        simulated = simulated or config.device.driver is None
        self._driver: Driver
        if simulated:
            self._driver, self._shadow = PlantDriver(connection, self._topics, name), False
        else:
            from gridflock.drivers.registry import open_driver

            self._driver = real = open_driver(config, site_path, connection)
            self._shadow = real.shadow
        self._controller = Controller(
            config,
            self._on_setpoint,
            self._on_report,
            incarnation=1 + int.from_bytes(os.urandom(6)),
            simulated=simulated,
            shadow=self._shadow,
        )
        file = f"{site}.{name}{'.simulated' if simulated else ''}.json"
        self._store = Store((state_folder or default_folder()) / file, self._controller)
        self._links = Links(self._controller, connection)
        if "mqtt" in config.feed.forecasts.values():
            connection.subscribe(self._topics.forecast(name, ANY), self._on_forecast, qos=1)
        self._home_assistant = None
        if config.monitor.home_assistant:
            from gridflock.agents.device.home_assistant import HomeAssistant

            self._home_assistant = HomeAssistant(config, connection, self._store.extra)
        self._acted, self._has_deadline = asyncio.Event(), True
        self._reading, self._read_at = Reading(), time.monotonic()
        self._reader: asyncio.Task[None] | None = None
        self._troubles: dict[str, str] = {}
        self._warned: set[str] = set()
        _warm_up(config, simulated)

    async def serve(self) -> None:
        """Run until cancelled."""
        config, connection = self._config, self._connection
        async with connection:
            info = documents.dump(DeviceInfo.of(config))
            connection.publish(self._topics.info(config.name), info, qos=1, retain=True)
            work = self._follow_clock(), self._write(), self._watch_protocols()
            jobs = [asyncio.create_task(job) for job in work]
            try:
                self._links.flush()
                await asyncio.gather(*jobs)
            finally:
                for job in jobs:
                    job.cancel()
                self._links.close()
                if content := self._store.take(time.monotonic(), last=True):
                    self._store.write(content)
                await self._driver.close()

    async def _follow_clock(self) -> None:
        pacer = Pacer(self._config.control, self._controller.node.clock, time.monotonic())
        while True:
            if isinstance(self._driver, PlantDriver):
                await self._begin(await self._driver.next_tick())
            elif tick := pacer.due(time.time(), time.monotonic()):
                await self._begin(tick)
            else:
                await asyncio.sleep(pacer.wait_s(time.monotonic()))

    async def _watch_protocols(self) -> None:
        """After an error, the step's deadline takes over. With none, all would wait for ever."""
        while True:
            error = await self._links.errors.get()
            if not self._has_deadline:
                raise error
            log.error("planning failed: %r", error, exc_info=error)

    async def _begin(self, tick: Tick) -> None:
        self._has_deadline = tick.deadline_s is not None
        if isinstance(self._driver, PlantDriver):
            await self._read()
        else:
            if self._reader is None or self._reader.done():
                self._reader = asyncio.create_task(self._read())
            patience_s = min(READ_PATIENCE_S, self._config.control.step_seconds / 5)
            await asyncio.wait([self._reader], timeout=patience_s)
        now = time.monotonic()
        reading = replace(self._reading, age_s=self._reading.age_s + now - self._read_at)
        self._controller.begin(tick, reading, now)
        self._links.flush()

    async def _read(self) -> None:
        try:
            self._reading, self._read_at = await self._driver.read(), time.monotonic()
            self._troubles.pop("read", None)
        except DriverError as error:
            self._troubles["read"] = f"cannot read the device: {error}"

    async def _write(self) -> None:
        """Only ever the latest set-point."""
        again_s = None if isinstance(self._driver, PlantDriver) else REWRITE_S
        await self._acted.wait()
        while True:
            self._acted.clear()
            setpoint = self._controller.setpoint
            assert setpoint is not None
            self._publish_state(setpoint)
            try:
                await self._driver.write(setpoint)
                self._troubles.pop("write", None)
            except DriverError as error:
                self._troubles["write"] = f"cannot write to the device: {error}"
            if content := self._store.take(time.monotonic()):
                await asyncio.to_thread(self._store.write, content)
            with suppress(TimeoutError):
                async with asyncio.timeout(again_s):
                    await self._acted.wait()

    def _on_setpoint(self, setpoint: Setpoint) -> None:
        self._acted.set()

    def _publish_state(self, setpoint: Setpoint) -> None:
        controller = self._controller
        warnings = [*self._troubles.values(), *controller.warnings]
        gists = {re.sub(r"[-.\d]+", "", warning): warning for warning in warnings}
        for gist in gists.keys() - self._warned:  # one whose figures change is still the same one
            log.warning("%s", gists[gist])
        self._warned = set(gists)
        state = DeviceState(
            time=self._config.format_time(controller.time),
            power_kw=setpoint.power_kw,
            mode=setpoint.mode,
            price=controller.order.price,
            soc=controller.state.get("soc") if controller.inputs.in_service else None,
            host=socket.gethostname(),
            pid=os.getpid(),
            measured_kw=controller.reading.power_kw,
            shadow=self._shadow,
            warnings=warnings,
            dropped=dict(controller.node.dropped),
            reactive_kvar=setpoint.reactive_kvar,
            voltage_pu=controller.reading.voltage_pu,
        )
        topic = self._topics.state(self._config.name)
        self._connection.publish(topic, documents.dump(state), retain=True)
        if self._home_assistant:
            self._home_assistant.update(controller.time, state)

    def _on_report(self, report: Report) -> None:
        self._links.flush()  # neighbours first
        topic = self._topics.report(self._config.name)
        self._connection.publish(topic, documents.dump(report), qos=1, retain=True)

    def _on_forecast(self, topic: str, payload: bytes, retained: bool) -> None:
        forecast = documents.load(Published, payload) if len(payload) < MAX_FORECAST_BYTES else None
        try:
            if forecast is None:
                raise ValueError('it is not JSON like {"time": [...], "value": [...]} under 1 MB')
            self._controller.outlook.publish(topic.rpartition("/")[2], forecast)
        except (ValueError, OverflowError) as error:
            log.warning("the forecast on %r is not used: %s", topic, error)
