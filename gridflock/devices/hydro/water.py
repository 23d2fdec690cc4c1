"""A river's water in a plan: balances, least releases, and what is left at the end."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridflock.devices.base import Inputs
from gridflock.devices.hydro.plant import Plant
from gridflock.devices.hydro.reach import Reach
from gridflock.devices.hydro.travel import arrival_terms, arrived_m3, late_seconds
from gridflock.devices.hydro.value import Cut, most_valued_m3, valued_m3, worth
from gridflock.devices.model import Indices, ModelBuilder, Term

WATER_USED = "water_used"
"""The variable that holds the value of the water at the start, less that at the end."""


def releases(model: ModelBuilder, plant: Plant) -> list[Indices]:
    return [model[plant.key("flow_m3s")], model[plant.key("spill_m3s")]]


def write_reservoir(
    model: ModelBuilder, plant: Plant, above: Sequence[Plant], reach: Reach, inputs: Inputs
) -> None:
    """Díaz et al., eqs. 8, 9 and 17, with any travel time in place of their one period."""
    most_spill = reach.spill_m3 / (3600 * inputs.horizon.step_hours)
    if plant.max_spill_m3s is not None and not inputs.relaxed:
        most_spill = np.minimum(most_spill, plant.max_spill_m3s)
    flow = model.variables(plant.key("flow_m3s"), 0.0, plant.intake_m3s)
    spill = model.variables(plant.key("spill_m3s"), 0.0, most_spill)
    given = model.variables(plant.key("given_m3s"), reach.given_m3s, reach.given_m3s)
    gains: list[Term] = [(given, 1.0), (flow, -1.0), (spill, -1.0)]
    for source in above:
        for release in releases(model, source):
            gains += arrival_terms(release, source.delay, inputs.horizon)
    floor = np.full(len(flow), reach.least_m3)
    floor[-1] = reach.least_m3 if inputs.relaxed else reach.final_m3
    model.stock(
        plant.key("volume_m3"),
        inputs.state[plant.key("volume_m3")],
        [(variables, np.multiply(rate, 3600)) for variables, rate in gains],
        floor,
        np.maximum(reach.most_m3, floor),
    )
    if plant.min_release_m3s and not inputs.relaxed:
        model.limit([(flow, 1.0), (spill, 1.0)], lower=plant.min_release_m3s)


def write_soft_limits(model: ModelBuilder, plant: Plant, reach: Reach, per_m3: float) -> None:
    """When not all can be kept, the final volume gives way before the release and the spillway."""
    flow, spill = releases(model, plant)
    missing_m3 = reach.final_m3 - reach.least_m3
    short = model.amounts(plant.key("short_m3"), 0.0, np.array([missing_m3]), cost=per_m3)
    model.limit([(model[plant.key("volume_m3")][-1:], 1.0), (short, 1.0)], lower=reach.final_m3)
    dearer = 2 * 3600 * per_m3
    if least := plant.min_release_m3s:
        short = model.variables(plant.key("short_m3s"), 0.0, least, linear=dearer)
        model.limit([(flow, 1.0), (spill, 1.0), (short, 1.0)], lower=least)
    if plant.max_spill_m3s is not None:
        most = reach.spill_m3 / (3600 * model.horizon.step_hours)
        over = model.variables(plant.key("overflow_m3s"), 0.0, most, linear=dearer)
        model.limit([(spill, 1.0), (over, -1.0)], upper=plant.max_spill_m3s)


def write_value(
    model: ModelBuilder,
    plants: Sequence[Plant],
    cuts: Sequence[Cut],
    reach: Mapping[str, Reach],
    inputs: Inputs,
) -> None:
    """Díaz et al., eq. 6, as a gain where their eq. 4 misprints a loss, and concave.

    The cost is the value of the water at the start less that at the end, so that a large lake does
    not swamp it.
    """
    horizon, named = inputs.horizon, {name for cut in cuts for name in cut.per_m3}
    least, most, valued = {}, {}, {}
    for plant in (plant for plant in plants if plant.name in named):
        name, above = plant.name, [each for each in plants if each.downstream == plant.name]
        least[name], most[name] = reach[name].final_m3, most_valued_m3(plant, plants)
        if inputs.relaxed:
            least[name] = reach[name].least_m3
        valued[name] = model.amounts(plant.key("valued_m3"), least[name], np.array([most[name]]))
        after = np.array([horizon.end - horizon.start, np.inf])
        given = sum(np.diff(arrived_m3(inputs.state[p.key("under_way")], after)) for p in above)
        last = model[plant.key("volume_m3")][-1:]
        row = model.limit([(valued[name], 1.0), (last, -1.0)], upper=given)
        for source in above:
            for release in releases(model, source):
                model.extend(
                    row.repeat(len(release)), release, -late_seconds(source.delay, horizon)
                )

    before = worth(cuts, valued_m3(plants, inputs.state))
    lowest, highest = before - np.array([[worth(cuts, most)], [worth(cuts, least)]])
    used = model.amounts(WATER_USED, lowest, highest, cost=1.0)
    for cut in cuts:
        terms = [(valued[name], value) for name, value in cut.per_m3.items()]
        model.limit([(used, 1.0), *terms], lower=before - cut.constant)
