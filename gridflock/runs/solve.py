"""One plan, from a cold start."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal

from gridflock.agents.methods import check_method, check_simulable, warn_of_overrides
from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.process import Terminals
from gridflock.agents.plant.schedule import new_step_number
from gridflock.agents.report import Report
from gridflock.broker import documents, loop
from gridflock.broker.address import BrokerAddress, parse_broker
from gridflock.broker.connection import Connection
from gridflock.broker.memory import Conditions
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.drivers import Tick
from gridflock.errors import InputError
from gridflock.runs.centre import Centre
from gridflock.runs.flock import Flock
from gridflock.runs.launcher import launch
from gridflock.runs.solution import Solution, summarise
from gridflock.site import Site

__all__ = ["Solution", "Transport", "check_options", "moment", "solve", "solve_in_memory"]

Transport = Literal["mqtt", "memory"]


def moment(site: Site, when: str | datetime) -> float:
    """A time without an offset is in the site's zone."""
    return site.parse_time(when if isinstance(when, str) else when.isoformat())


def check_options(site: Site, transport: str, brokers: Sequence[str]) -> None:
    if transport not in ("mqtt", "memory"):
        raise InputError(f"unknown transport {transport!r}; use 'mqtt' or 'memory'")
    if brokers and transport == "memory":
        raise InputError("the memory transport uses no broker; leave out one or the other")
    check_method(site)
    check_simulable(site)
    warn_of_overrides(site)


def solve(
    site: Site,
    at: str | datetime,
    *,
    method: str | None = None,
    transport: Transport = "memory",
    brokers: Sequence[str] = (),
    loss: float = 0.0,
    seed: int = 0,
) -> Solution:
    """Plan a site from the time `at`. In memory, `loss` is the share of messages to drop."""
    site = site.with_method(method)
    check_options(site, transport, brokers)
    if not 0 <= loss < 1:
        raise InputError(f"loss is {loss:g}; give a share of messages from 0 to below 1, as 0.3")
    if loss and transport != "memory":
        raise InputError("messages can only be lost on purpose with --transport memory")
    addresses = [parse_broker(url) for url in brokers]
    start = moment(site, at)
    site.check_covers(start, site.control.horizon_at(start).end)
    if site.control.method == "central":
        began = time.perf_counter()
        reports = Centre(site).plan(Tick(1, start, None), Plant(site).readings(start))
        seconds = time.perf_counter() - began
        return replace(summarise(site, reports), seconds=seconds)
    if transport == "memory":
        return solve_in_memory(site, start, Conditions(loss=loss), seed)[0]
    return summarise(site, loop.run(_solve_over_mqtt(site, start, addresses)))


def solve_in_memory(
    site: Site, start: float, conditions: Conditions | None = None, seed: int = 0
) -> tuple[Solution, Flock]:
    flock = Flock(site, conditions, seed)
    began = time.perf_counter()
    flock.step(Tick(1, start, None), Plant(site).readings(start))
    seconds = time.perf_counter() - began
    return replace(summarise(site, flock.reports), seconds=seconds), flock


async def _solve_over_mqtt(
    site: Site, start: float, brokers: Sequence[BrokerAddress]
) -> dict[str, Report]:
    tick = Tick(new_step_number(), start, None)
    reports: dict[str, Report] = {}
    complete = asyncio.Event()

    def on_report(topic: str, payload: bytes, retained: bool) -> None:
        report = documents.load(Report, payload)
        if report and report.step == tick.step and report.members == len(site.devices):
            reports[device_of(topic)] = report
            if reports.keys() >= site.devices.keys():
                complete.set()

    async def gather(terminals: Terminals) -> None:
        await terminals.await_agents(every=True)
        await terminals.ask(tick, Plant(site).readings(start))
        await complete.wait()

    async with launch(site, brokers) as launcher:
        connection = Connection(launcher.brokers, f"gridflock/{site.name}/plant/")
        connection.subscribe(Topics(site.name).report(ANY), on_report, qos=1)
        terminals = Terminals(site, connection)
        async with connection:
            await launcher.start_agents(restart=False)
            await launcher.unless_one_fails(gather(terminals))
    return {name: reports[name] for name in site.devices}
