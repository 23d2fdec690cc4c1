"""The supervisor solves each step again, centrally, and says how near the agents came.

It only watches. Nothing that it does, or fails to do, reaches an agent.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence

from gridflock.agents.report import DevicePlan, FrozenInputs, Report, SupervisorState
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.devices import Inputs
from gridflock.reference.central import solve_centrally
from gridflock.site import Site

log = logging.getLogger(__name__)

_OPEN_STEPS = 100
"""How many steps may be waiting for reports before the oldest is given up."""


def plan_centrally(site: Site, step: int, inputs: Mapping[str, Inputs]) -> dict[str, Report]:
    """The reports that the agents would make, had they the central solver's answer."""
    models = {name: site.devices[name].model(given) for name, given in inputs.items()}
    found = solve_centrally(models)
    return {
        name: Report(
            step=step,
            status=found.status,
            members=len(models),
            inputs=FrozenInputs.of(inputs[name]),
            plan=DevicePlan.of(model, found.x[name], found.prices) if found.x else None,
            iterations=found.iterations,
            bound=found.bound if found.x else None,
            unbalanced_step=found.unbalanced_step,
        )
        for name, model in models.items()
    }


def judge(site: Site, reports: Mapping[str, Report]) -> SupervisorState:
    """Compare one step's reports with the optimum for the same inputs."""
    inputs = {name: report.inputs.thaw() for name, report in reports.items()}
    reference = solve_centrally({n: site.devices[n].model(given) for n, given in inputs.items()})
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
    )


async def supervise(site: Site, brokers: Sequence[BrokerAddress]) -> None:
    """Run until cancelled."""
    topics = Topics(site.name)
    connection = Connection(
        brokers, f"gridflock/{site.name}/supervisor/", status_topic=topics.supervisor_status
    )
    open_steps: dict[tuple[int, int], dict[str, Report]] = {}
    complete: asyncio.Queue[dict[str, Report]] = asyncio.Queue()

    def on_report(topic: str, payload: bytes, retained: bool) -> None:
        report, name = documents.load(Report, payload), device_of(topic)
        if report is None or name not in site.devices:
            return
        key = report.step, report.members
        open_steps.setdefault(key, {})[name] = report
        if len(open_steps[key]) == report.members:
            complete.put_nowait(open_steps.pop(key))
        elif len(open_steps) > _OPEN_STEPS:
            del open_steps[next(iter(open_steps))]

    connection.subscribe(topics.report(ANY), on_report, qos=1)
    async with connection:
        while True:
            reports = await complete.get()
            try:
                state = await asyncio.to_thread(judge, site, reports)
            except (LookupError, TypeError, ValueError) as error:
                log.warning("passed over reports that do not fit %s: %r", site.path, error)
            else:
                connection.publish(
                    topics.supervisor_state, documents.dump(state), qos=1, retain=True
                )
