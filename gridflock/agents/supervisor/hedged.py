"""The central optimum of a site that plans over scenarios."""

from collections.abc import Mapping
from dataclasses import replace

from gridflock.agents.report import DevicePlan
from gridflock.devices import Inputs
from gridflock.devices.fan import Fan
from gridflock.protocols.hedging import scenario_power_kw
from gridflock.reference.central import Reference, solve_centrally
from gridflock.site import Site


def plan_over_scenarios(
    site: Site, inputs: Mapping[str, Inputs], seconds: float, gap: float
) -> tuple[Reference, dict[str, DevicePlan]]:
    """Each device's plan is the scenarios' mean, at its expected cost."""
    count = site.control.scenarios
    fans = {name: Fan.of(site.devices[name], given, count) for name, given in inputs.items()}
    found = solve_centrally({name: fan.model for name, fan in fans.items()}, seconds, gap)
    if found.unbalanced_step is not None:
        steps = next(iter(fans.values())).horizon.real_steps
        found = replace(found, unbalanced_step=int(steps[found.unbalanced_step]))
    plans = {}
    for name, x in found.x.items():
        fan = fans[name]
        model, mean = fan.mean(x)
        commands = site.devices[name].commands(model, mean, 0)
        plan = DevicePlan.of(model, mean, fan.mean_prices(found.prices), commands)
        plans[name] = replace(plan, scenario_kw=scenario_power_kw(fan, x).tolist())
    return found, plans
