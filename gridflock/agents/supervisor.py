"""The supervisor solves each step again, centrally, and says how near the agents came.

It only watches. Nothing that it does, or fails to do, reaches an agent.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gridflock.agents.history import History
from gridflock.agents.planner import PENALTY
from gridflock.agents.report import DevicePlan, FrozenInputs, Report, SupervisorState
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.devices import Inputs
from gridflock.protocols.scale import site_scale
from gridflock.reference.central import solve_centrally
from gridflock.site import Site

log = logging.getLogger(__name__)


def plan_centrally(site: Site, step: int, inputs: Mapping[str, Inputs]) -> dict[str, Report]:
    """The reports that the agents would make, had they the central solver's answer."""
    models = {name: site.devices[name].model(given) for name, given in inputs.items()}
    if site.network:
        from gridflock.agents.wired import plan_on_network

        found, plans = plan_on_network(site, inputs)
    elif site.control.scenarios > 1:
        from gridflock.agents.hedged import plan_over_scenarios

        found, plans = plan_over_scenarios(site, inputs)
    else:
        found, plans = solve_centrally(models), {}
        for name, x in found.x.items():
            commands = site.devices[name].commands(models[name], x, 0)
            plans[name] = DevicePlan.of(models[name], x, found.prices, commands)
    if found.status == "infeasible" and not any(given.relaxed for given in inputs.values()):
        penalty = PENALTY * site_scale(site.devices, models).dearest_price
        relaxed = {name: replace(given, penalty=penalty) for name, given in inputs.items()}
        second = plan_centrally(site, step, relaxed)
        if all(report.plan for report in second.values()):
            return second
    return {
        name: Report(
            step=step,
            status=found.status,
            members=len(models),
            inputs=FrozenInputs.of(inputs[name]),
            plan=plans.get(name),
            iterations=found.iterations,
            bound=found.bound if found.x else None,
            unbalanced_step=found.unbalanced_step,
            unbalanced_row=found.unbalanced_row,
        )
        for name in models
    }


def judge(site: Site, reports: Mapping[str, Report], *, hurry: bool = True) -> SupervisorState:
    """Compare one step's reports with the optimum for the same inputs.

    In a `hurry`, a mixed-integer reference is given two seconds, so that a run is not held up.
    """
    if site.control.method == "central":
        return take_as_given(site, reports)
    inputs = {name: report.inputs.thaw() for name, report in reports.items()}
    models = {name: site.devices[name].model(given) for name, given in inputs.items()}
    if site.network:
        from gridflock.agents.wired import reference_for

        reference = reference_for(site, reports)
    elif site.control.scenarios > 1:
        from gridflock.agents.hedged import plan_over_scenarios

        reference, _ = plan_over_scenarios(site, inputs, *((2, 1e-3) if hurry else ()))
    else:
        reference = (
            solve_centrally(models, seconds=2, gap=1e-3) if hurry else solve_centrally(models)
        )
    reference_cost = reference.cost if reference.x else None
    plans = [report.plan for report in reports.values() if report.plan]
    cost = sum(plan.cost for plan in plans) if len(plans) == len(reports) else None
    first = next(iter(reports.values()))
    gap = None
    if cost is not None and reference_cost is not None:
        gap = abs(cost - reference_cost) / (max(abs(reference_cost), first.cost_floor) or 1.0)
    named = reference.unbalanced_step
    return SupervisorState(
        time=site.format_time(first.inputs.edges[0]),
        step=first.step,
        status=first.status,
        cost=cost,
        reference_cost=reference_cost,
        gap=gap,
        iterations=first.iterations,
        unbalanced_step=first.unbalanced_step if named is None else named,
        unbalanced_row=reference.unbalanced_row,
    )


def take_as_given(site: Site, reports: Mapping[str, Report]) -> SupervisorState:
    """For the central solver's own reports, which are their own reference."""
    first, plans = next(iter(reports.values())), [it.plan for it in reports.values() if it.plan]
    cost = sum(plan.cost for plan in plans) if plans else None
    return replace(
        unjudged(site, reports),
        status=first.status,
        cost=cost,
        reference_cost=cost,
        gap=0.0 if plans else None,
        iterations=first.iterations,
        unbalanced_step=first.unbalanced_step,
        unbalanced_row=first.unbalanced_row,
    )


def unjudged(site: Site, reports: Mapping[str, Report]) -> SupervisorState:
    """For a step of which there is no whole plan to judge."""
    first = next(iter(reports.values()))
    time = site.format_time(first.inputs.edges[0])
    return SupervisorState(time, first.step, "not_converged", None, None, None, 0, None)


class Docket:
    """Sorts reports into plans, each ready when all its members have reported."""

    def __init__(self) -> None:
        self._open: dict[int, dict[tuple[int, int], dict[str, Report]]] = {}
        self._settled: deque[int] = deque(maxlen=100)

    def add(self, name: str, report: Report) -> Iterator[tuple[dict[str, Report], bool]]:
        """Yields reports and whether they are whole. A step that never is comes out at last too."""
        plans = self._open.setdefault(report.step, {})
        key = report.epoch, report.members
        plans.setdefault(key, {})[name] = report
        is_whole = len(plans[key]) == report.members
        for step in list(self._open)[: -1 if is_whole else -2]:
            if (
                step != report.step
                and (parts := self._open.pop(step))
                and step not in self._settled
            ):
                self._settled.append(step)
                yield {name: it for part in parts.values() for name, it in part.items()}, False
        if is_whole:
            self._settled.append(report.step)
            yield plans.pop(key), True


async def supervise(
    site: Site, brokers: Sequence[BrokerAddress], history_path: Path | None = None
) -> None:
    """Run until cancelled."""
    topics, docket = Topics(site.name), Docket()
    connection = Connection(
        brokers, f"gridflock/{site.name}/supervisor/", status_topic=topics.supervisor_status
    )
    ready: asyncio.Queue[tuple[dict[str, Report], bool]] = asyncio.Queue()
    history = History(history_path, site.monitor.history_retention) if history_path else None

    def on_report(topic: str, payload: bytes, retained: bool) -> None:
        report, name = documents.load(Report, payload), device_of(topic)
        if report is not None and name in site.devices:
            for item in docket.add(name, report):
                ready.put_nowait(item)

    connection.subscribe(topics.report(ANY), on_report, qos=1)
    try:
        async with connection:
            while True:
                reports, is_whole = await ready.get()
                try:
                    state = await asyncio.to_thread(judge if is_whole else unjudged, site, reports)
                except (LookupError, TypeError, ValueError, OverflowError, OSError) as error:
                    log.warning("passed over reports that do not fit %s: %r", site.path, error)
                    continue
                if history:
                    history.record(state, reports)
                connection.publish(
                    topics.supervisor_state, documents.dump(state), qos=1, retain=True
                )
    finally:
        if history:
            history.close()
