"""How near one step's plan came to the optimum."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridflock.agents.report import Report, SupervisorState
from gridflock.agents.supervisor.central import optimum
from gridflock.devices.security import SHORT
from gridflock.horizon import Vector
from gridflock.protocols.iterate import TOLERANCE
from gridflock.site import Site

HURRY = 2.0, 1e-3
"""The seconds and the gap of a mixed-integer reference that must not hold up a run."""


def judge(site: Site, reports: Mapping[str, Report], *, hurry: bool = True) -> SupervisorState:
    """Compare one step's reports with the optimum for the same inputs."""
    if site.control.method == "central":
        return take_as_given(site, reports)
    if site.network:
        from gridflock.agents.supervisor.wired import reference_for

        reference = reference_for(site, reports)
    else:
        inputs = {name: report.inputs.thaw() for name, report in reports.items()}
        reference, _ = optimum(site, inputs, *(HURRY if hurry else ()))
    reference_cost = reference.cost if reference.x else None
    plans = [report.plan for report in reports.values() if report.plan]
    cost = sum(plan.cost for plan in plans) if len(plans) == len(reports) else None
    first = next(iter(reports.values()))
    gap = None
    if cost is not None and reference_cost is not None:
        size = max(abs(reference_cost), first.cost_floor) or 1.0
        gap = abs(cost - reference_cost) / size
        # A search that ran out of time, and was beaten, says nothing of the agents' plan.
        if (
            reference.status == "feasible"
            and reference.bound <= cost < reference_cost - HURRY[1] * size
        ):
            gap = None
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
        unbalanced_row=None if reference.x else reference.unbalanced_row,
        reserve_short_kw=float(reserve_short_kw(reports)[0]),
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
        reserve_short_kw=float(reserve_short_kw(reports)[0]),
    )


def reserve_short_kw(reports: Mapping[str, Report]) -> Vector:
    """In each step of the plan. What is within the methods' tolerance counts as none."""
    plans = [report.plan for report in reports.values() if report.plan]
    parts = [plan.variables[SHORT] for plan in plans if SHORT in plan.variables]
    if not parts:
        return np.zeros(1)
    short_kw: Vector = np.sum(parts, axis=0)
    noise_kw = TOLERANCE * np.abs([plan.power_kw for plan in plans]).max()
    return np.where(short_kw > noise_kw, short_kw, 0.0)


def unjudged(site: Site, reports: Mapping[str, Report]) -> SupervisorState:
    """For a step of which there is no whole plan to judge."""
    first = next(iter(reports.values()))
    time = site.format_time(first.inputs.edges[0])
    return SupervisorState(time, first.step, "not_converged", None, None, None, 0, None)
