"""The central solver's plan for a site."""

from collections.abc import Mapping
from dataclasses import replace

from gridflock.agents.planner import PENALTY
from gridflock.agents.report import DevicePlan, FrozenInputs, Report
from gridflock.agents.supervisor.hedged import plan_over_scenarios
from gridflock.devices import Inputs
from gridflock.devices.model import Model
from gridflock.protocols.scale import site_scale
from gridflock.reference.central import GAP, SECONDS, Reference, solve_centrally
from gridflock.site import Site


def plan_centrally(site: Site, step: int, inputs: Mapping[str, Inputs]) -> dict[str, Report]:
    """The reports that the agents would make, had they the central solver's answer."""
    found, plans = optimum(site, inputs)
    if found.status == "infeasible" and not any(given.relaxed for given in inputs.values()):
        penalty = PENALTY * site_scale(site.devices, _models(site, inputs)).dearest_price
        relaxed = {name: replace(given, penalty=penalty) for name, given in inputs.items()}
        second = plan_centrally(site, step, relaxed)
        if all(report.plan for report in second.values()):
            return second
    return {
        name: Report(
            step=step,
            status=found.status,
            members=len(inputs),
            inputs=FrozenInputs.of(inputs[name]),
            plan=plans.get(name),
            iterations=found.iterations,
            bound=found.bound if found.x else None,
            unbalanced_step=found.unbalanced_step,
            unbalanced_row=found.unbalanced_row,
        )
        for name in inputs
    }


def optimum(
    site: Site, inputs: Mapping[str, Inputs], seconds: float = SECONDS, gap: float = GAP
) -> tuple[Reference, dict[str, DevicePlan]]:
    """`seconds` and `gap` say when a mixed-integer search may stop."""
    if site.network:
        from gridflock.agents.supervisor.wired import plan_on_network

        return plan_on_network(site, inputs)
    if site.control.scenarios > 1:
        return plan_over_scenarios(site, inputs, seconds, gap)
    models = _models(site, inputs)
    found, plans = solve_centrally(models, seconds, gap), {}
    for name, x in found.x.items():
        commands = site.devices[name].commands(models[name], x, 0)
        plans[name] = DevicePlan.of(models[name], x, found.prices, commands)
    return found, plans


def _models(site: Site, inputs: Mapping[str, Inputs]) -> dict[str, Model]:
    return {name: site.devices[name].model(given) for name, given in inputs.items()}
