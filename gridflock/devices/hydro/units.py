"""Turbines in a plan: power as chords of the hill diagram, forbidden zones, and starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.devices.base import Inputs
from gridflock.devices.hydro.plant import Plant
from gridflock.devices.hydro.turbine import Turbine
from gridflock.devices.model import BALANCE, Indices, ModelBuilder, Term
from gridflock.horizon import Vector

POINTS = 5
"""Along each zone, for an agent."""


@dataclass(frozen=True, eq=False)
class Curve:
    """One zone of one turbine, as points. Both arrays have a row per point, a column per step."""

    flow_m3s: Vector
    power_kw: Vector
    open: Vector
    """1 in the steps where the zone may be used."""


Curves = Callable[[Plant, Turbine], list[Curve]]


def at_present_head(inputs: Inputs, points: int = POINTS) -> Curves:
    """Each reservoir stays as it is, and the plant's other units are as fully loaded as this."""

    def curve(plant: Plant, turbine: Turbine, low: float, high: float) -> Curve:
        def head_m(flow_m3s: Vector | float) -> Vector:
            release_m3s = flow_m3s * plant.intake_m3s / (turbine.max_flow_m3s or 1.0)
            return np.asarray(plant.net_head_m(inputs.state[plant.key("volume_m3")], release_m3s))

        for _ in range(4):  # less flow leaves a little more head
            high = float(turbine.within_rating_m3s(head_m(high), high))
        steps = np.ones(len(inputs.horizon))
        flows = np.outer(np.linspace(low, max(low, high), points if turbine.hill else 2), steps)
        return Curve(flows, turbine.power_kw(head_m(flows), flows), steps * (high >= low))

    return lambda plant, turbine: [curve(plant, turbine, *zone) for zone in turbine.zones]


def write_turbines(model: ModelBuilder, plant: Plant, inputs: Inputs, curves: Curves) -> None:
    """Tie the plant's flow and power to its turbines: Díaz et al., eqs. 7, 11, 15 and 22 to 24.

    A turbine runs at a weighted mean of the points of one zone.
    """
    flows: list[Term] = []
    powers: list[Term] = []
    most_kw = np.zeros(len(inputs.horizon))
    for turbine in plant.turbines:
        zones, running, own = curves(plant, turbine), list[Term](), list[Term]()
        for number, zone in enumerate(zones, 1):
            name = f"{turbine.name}.zone{number}"
            weights = [model.variables(f"{name}.point{k}", 0, 1) for k in range(len(zone.flow_m3s))]
            own += zip(weights, zone.flow_m3s, strict=True)
            powers += zip(weights, zone.power_kw, strict=True)
            total: list[Term] = [(weight, 1.0) for weight in weights]
            if turbine.switches:
                running.append((model.switches(name, 0.0, zone.open), 1.0))
                model.limit([*total, (running[-1][0], -1.0)], 0.0, 0.0)
            else:
                model.limit(total, 1.0, 1.0)
        if plant.units:
            flows.append((model.variables(f"{turbine.name}.flow_m3s", 0, turbine.max_flow_m3s), 1))
        model.limit([(model[f"{turbine.name}.flow_m3s"], -1.0), *own], 0.0, 0.0)
        most_kw += np.max([zone.power_kw.max(axis=0) for zone in zones], axis=0)
        if len(running) > 1:
            model.limit(running, upper=1.0)
        if turbine.start_cost:
            _write_starts(model, turbine, running, inputs.state[f"{turbine.name}.on"])
    power = model.variables(plant.key("power_kw"), 0.0, most_kw)
    model.share(BALANCE, power)
    model.limit([(power, -1.0), *powers], 0.0, 0.0)
    if flows:
        model.limit([(model[plant.key("flow_m3s")], -1.0), *flows], 0.0, 0.0)


def _write_starts(model: ModelBuilder, turbine: Turbine, running: list[Term], on: bool) -> None:
    hours = model.horizon.step_hours
    start = model.variables(f"{turbine.name}.start", 0.0, 1.0, linear=turbine.start_cost / hours)
    rows = model.limit([*running, (start, -1.0)], upper=np.append(on, 0 * hours[1:]))
    for zone, _ in running:
        model.extend(rows[1:], zone[:-1], -1.0)


def _zone_switches(model: ModelBuilder, turbine: Turbine) -> Indices:
    """A row per zone and a column per step."""
    return np.array([model[f"{turbine.name}.zone{n + 1}"] for n in range(len(turbine.zones))])


def round_units(
    plants: Sequence[Plant], model: ModelBuilder, x: Vector, threshold: float
) -> Vector:
    """Run a unit once the running that is due adds up to `threshold`, and its water is there.

    A plant never takes water sooner than the relaxed plan released it. From a threshold of 0.75
    up nothing is carried from step to step, so that plan's releases still fit the choice.
    """
    rounded, seconds = x.copy(), model.horizon.step_hours * 3600
    for plant in plants:
        turbines = [turbine for turbine in plant.turbines if turbine.switches]
        switches = [_zone_switches(model, turbine) for turbine in turbines]
        release = x[model[plant.key("flow_m3s")]] + x[model[plant.key("spill_m3s")]]
        room = (plant.max_volume_m3 - x[model[plant.key("volume_m3")]]) * (threshold < 0.75)
        due_s = saved_m3 = 0.0
        for step, length in enumerate(seconds if turbines else ()):
            saved_m3, intake = saved_m3 + release[step] * length, plant.intake_m3s
            for turbine, columns in zip(turbines, switches, strict=True):
                weights = x[columns[:, step]]
                rounded[columns[:, step]] = 0.0
                due_s += weights.sum() * length
                if due_s <= threshold * length or weights.sum() < 1e-4:
                    continue
                for zone in np.argsort(-weights, kind="stable")[: np.sum(weights > 1e-6)]:
                    least_m3s = turbine.zones[zone][0]
                    if least_m3s <= min(saved_m3 / length, intake) * (1 + 1e-9):
                        rounded[columns[zone, step]] = 1.0
                        due_s, intake = due_s - length, intake - least_m3s
                        saved_m3 -= least_m3s * length
                        break
            saved_m3 = min(saved_m3, room[step])
            due_s *= threshold < 0.75
    return rounded
