"""One plan, from a cold start."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from gridflock.agents.centre import Centre
from gridflock.agents.flock import Flock
from gridflock.agents.launcher import launch
from gridflock.agents.methods import check_method, check_simulable
from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.process import Terminals
from gridflock.agents.report import Report
from gridflock.agents.schedule import new_step_number
from gridflock.agents.supervisor import judge
from gridflock.broker import documents, loop
from gridflock.broker.address import BrokerAddress, parse_broker
from gridflock.broker.connection import Connection
from gridflock.broker.memory import Conditions
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.devices.model import BALANCE
from gridflock.drivers import Tick
from gridflock.errors import InputError
from gridflock.protocols.iterate import Status
from gridflock.site import Site

log = logging.getLogger(__name__)

Transport = Literal["mqtt", "memory"]


@dataclass(frozen=True)
class Solution:
    """The fields of `gridflock solve --json`. Without an agreed plan there are no powers."""

    status: Status
    method: str
    cost: float | None
    reference_cost: float | None
    bound: float | None
    iterations: int
    rounds: int
    messages: int
    seconds: float
    step_hours: list[float]
    price: list[float]
    power_kw: dict[str, list[float]]
    reason: str | None
    """Why there is no plan."""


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


def summarise(site: Site, reports: Mapping[str, Report]) -> Solution:
    verdict, first = judge(site, reports), next(iter(reports.values()))
    horizon = first.inputs.thaw().horizon
    plans = {name: plan for name in site.devices if (plan := reports[name].plan)}
    reason = None
    if first.status == "infeasible":
        reason = explain_infeasible(site, horizon.start, verdict.unbalanced_step)
    elif first.status == "not_converged":
        reason = f"no plan was proven within {first.iterations} iterations"
    for name in plans:
        for warning in site.devices[name].warnings(reports[name].inputs.thaw()):
            log.warning("%s: %s", name, warning)
    return Solution(
        status=first.status,
        method=site.control.method,
        cost=verdict.cost,
        reference_cost=verdict.reference_cost,
        bound=first.bound,
        iterations=first.iterations,
        rounds=max(report.rounds for report in reports.values()),
        messages=sum(report.messages for report in reports.values()),
        seconds=max(report.seconds for report in reports.values()),
        step_hours=horizon.step_hours.tolist(),
        price=first.plan.prices[BALANCE] if first.plan else [],
        power_kw={name: plan.power_kw for name, plan in plans.items()},
        reason=reason,
    )


def explain_infeasible(site: Site, start: float, step: int | None) -> str:
    where = ""
    if step is not None:
        when = site.format_time(site.control.horizon_at(start).edges[step])
        where = f" at step {step + 1} ({when})"
    return (
        f"infeasible: power cannot be balanced{where} within the devices' limits; "
        "look for a min_kw above what loads and storage can take"
    )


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
