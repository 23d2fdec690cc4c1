"""The exact, nonlinear model of a river: what follows when its gates are set for one step.

This is what the simulated plant does, and what every schedule is replayed through.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.devices.base import Inputs, State
from gridflock.devices.hydro.plant import Plant
from gridflock.devices.hydro.travel import carry
from gridflock.horizon import Horizon, Vector

Gates = Mapping[str, float]
"""`TURBINE.flow_m3s` and `PLANT.spill_m3s`. What is left out is shut."""


@dataclass(frozen=True)
class Step:
    power_kw: float
    start_cost: float
    state: State
    figures: dict[str, float]
    """Flows, spills, powers and heads as they came out, and the volumes at the end."""


def gate_keys(plants: Sequence[Plant]) -> list[str]:
    flows = [f"{turbine.name}.flow_m3s" for plant in plants for turbine in plant.turbines]
    return flows + [plant.key("spill_m3s") for plant in plants]


def stored_share(plants: Sequence[Plant], state: Mapping[str, Any]) -> float:
    """Of all the water that the reservoirs can hold above their least."""
    held = sum(state[plant.key("volume_m3")] - plant.min_volume_m3 for plant in plants)
    room = sum(plant.max_volume_m3 - plant.min_volume_m3 for plant in plants)
    return min(max(held / room, 0.0), 1.0) if room else 0.0


def operate(plants: Sequence[Plant], inputs: Inputs, gates: Gates) -> Step:
    """The first step, for plants that are listed from upstream down: Díaz et al., eqs. 8 to 19.

    Gates give way to the river. No plant takes water that is not there, the least release and
    any overflow are spilled, and so is what would take a unit past its rating. The head is that of
    the step's mean volume, where the paper takes the last.
    """
    seconds = inputs.first_hours * 3600
    arriving_m3 = defaultdict[str | None, float](float)
    state, figures, start_cost = dict(inputs.state), dict[str, float](), 0.0
    for plant in plants:
        before = state[plant.key("volume_m3")]
        inflow_m3s = float(inputs.series[plant.inflow_key][0])
        held = before + inflow_m3s * seconds + arriving_m3[plant.name]
        usable = max(held - plant.min_volume_m3, 0.0) / seconds

        flows: list[float] = []
        for turbine in plant.turbines:
            left = max(min(usable, plant.intake_m3s) - sum(flows), 0.0)
            flows.append(turbine.allowed_m3s(min(gates.get(f"{turbine.name}.flow_m3s", 0), left)))
        wanted = max(sum(flows) + gates.get(plant.key("spill_m3s"), 0), plant.min_release_m3s)
        release = max(min(wanted, usable), (held - plant.max_volume_m3) / seconds)
        after = held - release * seconds
        head = float(plant.net_head_m((before + after) / 2, release))

        turbined = power = 0.0
        for turbine, flow in zip(plant.turbines, flows, strict=True):
            if turbine.max_kw < np.inf:
                flow = turbine.allowed_m3s(float(turbine.within_rating_m3s(head, flow)))
            turbined += flow
            power += max(turbine.power_kw(head, flow), 0.0)
            figures[f"{turbine.name}.flow_m3s"] = flow
            if turbine.switches:
                start_cost += turbine.start_cost * (flow > 0 and not state[f"{turbine.name}.on"])
                state[f"{turbine.name}.on"] = flow > 0
        figures[plant.key("flow_m3s")] = turbined
        figures[plant.key("spill_m3s")] = max(release - turbined, 0.0)
        figures[plant.key("volume_m3")] = state[plant.key("volume_m3")] = after
        figures[plant.key("power_kw")] = power
        if plant.head_m:
            figures[plant.key("head_m")] = head
        if plant.downstream:
            key = plant.key("under_way")
            arrived, state[key] = carry(state[key], release, plant.delay, seconds)
            arriving_m3[plant.downstream] += arrived
    state["soc"] = stored_share(plants, state)
    return Step(sum(figures[plant.key("power_kw")] for plant in plants), start_cost, state, figures)


def lean(plants: Sequence[Plant], gates: Gates, share: float) -> Gates:
    """The gates, with every turbine moved this share of the way to an end of its present zone.

    Up is positive, and takes from the plant's spill first. No unit starts, stops or changes zone.
    """
    moved: dict[str, float] = {}
    for plant in plants:
        keys = [f"{turbine.name}.flow_m3s" for turbine in plant.turbines]
        flows = [gates.get(key, 0.0) for key in keys]
        rooms = [t.zone_at(q)[share > 0] - q for t, q in zip(plant.turbines, flows, strict=True)]
        spare = max(plant.intake_m3s - sum(flows), 0.0)
        part = abs(share) * (spare / sum(rooms) if sum(rooms) > spare else 1.0)
        moved |= {key: q + part * room for key, q, room in zip(keys, flows, rooms, strict=True)}
        spill = gates.get(plant.key("spill_m3s"), 0.0)
        moved[plant.key("spill_m3s")] = max(spill - max(part * sum(rooms), 0.0), 0.0)
    return moved


def deliver(plants: Sequence[Plant], inputs: Inputs, gates: Gates, power_kw: float) -> Step:
    """The first step, with the gates leant as far as it takes to give this power."""
    step = operate(plants, inputs, gates)
    share, stride = 0.0, 1.0
    while abs(step.power_kw - power_kw) > 1e-11 * abs(power_kw) and stride > 1e-12:
        share += stride if step.power_kw < power_kw else -stride
        if abs(share) > 1:
            break
        step, stride = operate(plants, inputs, lean(plants, gates, share)), stride / 2
    return step


def replay(plants: Sequence[Plant], inputs: Inputs, gates: Mapping[str, Vector]) -> list[Step]:
    """Every step of the horizon, with the gates set by a schedule."""
    steps, state = [], inputs.state
    for index in range(len(inputs.horizon)):
        series = {key: values[index:] for key, values in inputs.series.items()}
        now = Inputs(Horizon(inputs.horizon.edges[index : index + 2]), series, state)
        steps.append(operate(plants, now, {key: float(v[index]) for key, v in gates.items()}))
        state = steps[-1].state
    return steps


def columns(steps: Sequence[Step]) -> dict[str, Vector]:
    """The steps' figures, with one value per step."""
    return {key: np.array([step.figures[key] for step in steps]) for key in steps[0].figures}
