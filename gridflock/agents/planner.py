"""One control step's planning, as a protocol: take stock of the group, then agree."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices import Inputs
from gridflock.devices.base import UNACCOUNTED
from gridflock.protocols.agreement import Plan, agree
from gridflock.protocols.group import Group, Program
from gridflock.site import AgentConfig

PENALTY = 3.0
"""Missing an end-of-horizon target costs this many times the site's dearest price."""
CAUTION = 0.02
"""`Inputs.caution`, as a share of the site's typical price."""
SURPLUS_FADES_S = 3600.0


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan
    inputs: Inputs
    """As they were planned from, with whatever the group added."""


def plan_step(
    group: Group,
    config: AgentConfig,
    inputs: Inputs,
    earlier: Plan | None,
    power_kw: float | None,
    kvar: float = 0.0,
) -> Program[Planned | None]:
    """None in a part of the graph that is cut off from the grid-former.

    That part is still on the same wires as the rest, so it must not balance itself. `power_kw` is
    what the device is known to deliver now, and `kvar` its reactive power.
    """
    known_kw = power_kw or 0.0
    caution = CAUTION * earlier.scale.typical_price if earlier and config.feed.forecasts else 0.0
    own = np.array([config.forms_grid, known_kw, abs(known_kw), power_kw is None, caution])
    formers, net_kw, gross_kw, unknown, caution = (yield from group.total(own, maxima=1)).tolist()
    if not formers:
        return None
    if caution:
        inputs = replace(inputs, caution=caution)
    if config.network and not unknown:
        from gridflock.protocols.network.planning import measured_losses_kw

        net_kw -= yield from measured_losses_kw(group, config, known_kw, kvar)
    # The powers on the wires sum to the losses, so what the group cannot see is the rest.
    if config.forms_grid and not unknown and abs(net_kw) > 1e-7 * gross_kw:
        inputs = _with_unaccounted(inputs, -net_kw / formers)

    plan = yield from _agree(group, config, inputs, earlier)
    if plan.status == "infeasible":
        relaxed = replace(inputs, penalty=PENALTY * plan.scale.dearest_price)
        second = yield from _agree(group, config, relaxed, None)
        if second.agreed:
            return Planned(replace(second, iterations=plan.iterations + second.iterations), relaxed)
    return Planned(plan, inputs)


def _agree(
    group: Group, config: AgentConfig, inputs: Inputs, earlier: Plan | None
) -> Program[Plan]:
    if config.network:
        from gridflock.protocols.network.planning import agree_on_network

        return agree_on_network(group, config, inputs, earlier)
    if config.control.scenarios > 1:
        from gridflock.protocols.hedging import agree_over_scenarios

        return agree_over_scenarios(group, config.device, inputs, config.control, earlier)
    model = config.device.model(inputs)
    return agree(group, config.device, model, config.control, earlier)


def _with_unaccounted(inputs: Inputs, power_kw: float) -> Inputs:
    """A silent load is expected to stay, but a silent source is not counted on for long."""
    ahead_s = inputs.horizon.edges[:-1] - inputs.horizon.start
    lasting = np.exp(-ahead_s / SURPLUS_FADES_S) if power_kw > 0 else np.ones(len(ahead_s))
    return replace(inputs, series={**inputs.series, UNACCOUNTED: power_kw * lasting})
