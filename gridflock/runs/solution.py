"""The agents' reports on one plan, gathered into one answer."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gridflock.agents.report import BusPlan, Report, SupervisorState
from gridflock.agents.supervisor.judge import judge, reserve_short_kw
from gridflock.devices.model import BALANCE
from gridflock.protocols.iterate import Status
from gridflock.site import Site

log = logging.getLogger(__name__)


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
    on: dict[str, list[int]]
    reserve_price: list[float]
    variables: dict[str, dict[str, list[float]]]
    """Each device's plan in full, such as a battery's `energy_kwh` or a unit's `reserve_kw`."""
    details: dict[str, dict[str, list[float]]]
    """Of the devices that have more to show than their power, such as a river's replayed flows."""
    scenario_kw: dict[str, list[list[float]]]
    """Each device's power in each scenario, if there are any. `power_kw` is then their mean."""
    reactive_kvar: dict[str, list[float]]
    """This and what follows are empty for a site with no network."""
    voltage_pu: dict[str, list[float]]
    bus_price: dict[str, list[float]]
    losses_kw: list[float]


def summarise(site: Site, reports: Mapping[str, Report]) -> Solution:
    verdict, first = judge(site, reports, hurry=False), next(iter(reports.values()))
    horizon = first.inputs.thaw().horizon
    plans = {name: plan for name in site.devices if (plan := reports[name].plan)}
    reason = None
    if first.status == "infeasible":
        reason = explain_infeasible(site, verdict)
    elif first.status == "not_converged":
        reason = f"no plan was proven within {first.iterations} iterations"
    for name in plans:
        for warning in site.devices[name].warnings(reports[name].inputs.thaw()):
            log.warning("%s: %s", name, warning)
        if (short_kwh := sum(plans[name].variables.get("shortfall_kwh", []))) > 0.01:
            log.warning("%s: the plan leaves a shortfall of %.4g kWh", name, short_kwh)
    _warn_of_short_reserve(site, horizon.start, reports)
    buses = next((plan.buses for plan in plans.values() if plan.buses), BusPlan({}, {}, []))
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
        on={
            name: [round(value) for value in plan.variables["on"]]
            for name, plan in plans.items()
            if "on" in plan.variables
        },
        reserve_price=first.plan.prices.get("reserve", []) if first.plan else [],
        variables={name: plan.variables for name, plan in plans.items()},
        details={name: shown for name in plans if (shown := _details(site, name, reports[name]))},
        scenario_kw={name: it.scenario_kw for name, it in plans.items() if it.scenario_kw},
        reactive_kvar={name: it.reactive_kvar for name, it in plans.items() if it.reactive_kvar},
        voltage_pu=buses.voltage_pu,
        bus_price=buses.price,
        losses_kw=buses.losses_kw,
    )


def _details(site: Site, name: str, report: Report) -> dict[str, list[float]]:
    assert report.plan is not None
    variables = {key: np.array(values) for key, values in report.plan.variables.items()}
    details = site.devices[name].details(report.inputs.thaw(), variables)
    return {key: values.tolist() for key, values in details.items()}


def explain_infeasible(site: Site, verdict: SupervisorState) -> str:
    step = verdict.unbalanced_step
    where = "" if step is None else _at_step(site, site.parse_time(verdict.time), step)
    if verdict.unbalanced_row == "reserve":
        return f"infeasible: control.reserve cannot be met{where}; ask for less, or add a unit"
    if site.network:
        return (
            f"infeasible: power cannot be balanced{where} within the limits of the devices and the "
            "network; look for a min_kw above what loads, storage, lines and voltages can take"
        )
    return (
        f"infeasible: power cannot be balanced{where} within the devices' limits; "
        "look for a min_kw above what loads and storage can take"
    )


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For summarising several plans of one site, which have the same faults."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        before = len(seen)
        seen.add(record.getMessage())
        return len(seen) > before

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _warn_of_short_reserve(site: Site, start: float, reports: Mapping[str, Report]) -> None:
    short_kw = reserve_short_kw(reports)
    if short_kw.max() > 0:
        step = int(np.argmax(short_kw > 0.01 * short_kw.max()))
        where = _at_step(site, start, step)
        log.warning("control.reserve cannot be met%s: %.4g kW short", where, short_kw[step])


def _at_step(site: Site, start: float, step: int) -> str:
    return f" at step {step + 1} ({site.format_time(site.control.horizon_at(start).edges[step])})"
