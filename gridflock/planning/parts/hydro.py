"""Cascades of reservoirs, their inflows, and their limits on storage and outflow."""

import numpy as np

from gridflock.planning.parts.draft import Draft, Output, Units
from gridflock.planning.stage import State, Sum, total
from gridflock.planning.study import Study
from gridflock.planning.tables import Hydro, HydroLimit


def rivers(draft: Draft) -> None:
    """PSR, eq. 5.17. What a plant releases reaches the next within the stage."""
    study = draft.study
    water = {name: draft.energy / energy for name, energy in _yields(study).items()}
    gains = {name: [inflow] for name, inflow in _inflows(draft, water).items()}
    for name, plant in study.hydro.items():
        units, key, unit = draft.units(name, plant), f"hydro.{name}", water[name]
        initial = 0.0 if plant.build else plant.storage
        before = draft.incoming(State(key, initial, unit, plant.max_storage.largest * units.most))
        after = draft.outgoing(key, draft.within(units, draft.at(plant.max_storage), unit))
        spill = draft.variable(unit, cost=draft.at(plant.spill_cost))
        outflow = spill + _turbines(draft, name, plant, units, unit)
        gains[name].append(before + units.entering * plant.storage - after - outflow)
        if plant.downstream is not None:
            gains[plant.downstream].append(outflow)
        _limits(draft, key, plant, units, after, outflow, unit)
        draft.report("storage", key, after)
        draft.report("spill", name, spill)
    for name, terms in gains.items():
        negative = (plant := study.hydro[name]).inflow and min(map(min, plant.inflow.rows)) < 0
        label = f"hydro.{name}.inflow (it takes more than is there)"
        draft.balance(total(terms), (label, label) if negative else None)


def _turbines(draft: Draft, name: str, plant: Hydro, units: Units, unit: float) -> Sum:
    """Puts the plant's energy into its region, and returns the water that it took."""
    room, flows, energy = draft.at(plant.max_turbine), [], [Sum() for _ in draft.shares]
    straight = [(room, draft.at(plant.production) if plant.production else 1.0)]
    for width, slope in plant.segments or straight:
        for block, share in enumerate(draft.shares):
            flows.append(draft.within(units, share * min(width, room), unit))
            energy[block] += flows[-1] * slope
        room = max(room - width, 0.0)
    capacity = units.serving * draft.study.rating(plant, draft.number)
    draft.produce(Output("hydro", name, plant.region, energy, capacity))
    return total(flows)


def _limits(
    draft: Draft, key: str, plant: Hydro, units: Units, level: Sum, outflow: Sum, unit: float
) -> None:
    margins: dict[HydroLimit, Sum] = {}
    if plant.min_storage:
        margins["min_storage"] = level - units.serving * draft.at(plant.min_storage)
    if plant.flood_storage:
        margins["flood_storage"] = units.serving * draft.at(plant.flood_storage) - level
    if plant.final_storage is not None and draft.number == draft.study.stages - 1:
        margins["final_storage"] = level - units.serving * plant.final_storage
    if plant.min_outflow:
        margins["min_outflow"] = outflow - draft.at(plant.min_outflow)
    if plant.max_outflow:
        margins["max_outflow"] = outflow * -1.0 + draft.at(plant.max_outflow)
    for limit, margin in margins.items():
        draft.limit(margin, f"{key}.{limit}", plant.penalty.get(limit), unit)


def _inflows(draft: Draft, water: dict[str, float]) -> dict[str, Sum]:
    study, inflows = draft.study, _autoregressive(draft, water)
    for name, plant in study.hydro.items():
        if name not in inflows:
            outcomes = study.outcomes(plant.inflow, draft.number) if plant.inflow else [0.0]
            inflows[name] = draft.given(water[name], draft.listed(outcomes))
        draft.report("inflow", name, inflows[name])
        if plant.refuse_inflow:
            taken = draft.variable(water[name])
            draft.require(inflows[name] - taken, f"hydro.{name}.inflow")
            inflows[name] = taken
    return inflows


def _autoregressive(draft: Draft, water: dict[str, float]) -> dict[str, Sum]:
    """PSR, eq. A.4. The last inflows are states, which move back one place at each stage."""
    study, model = draft.study, draft.model
    if model is None:
        return {}
    season, inflows = study.season(draft.number), {}
    rng = np.random.default_rng([study.inflows.seed, draft.number])
    noise = np.tile(model.noise(season, draft.drawn, rng).T, len(draft.probability) // draft.drawn)
    fitted = {name: plant.history for name, plant in study.hydro.items() if plant.history}
    for index, (name, history) in enumerate(fitted.items()):
        keys = [f"inflow.{name}.{lag + 1}" for lag in range(study.inflows.order)]
        past = []
        for lag, key in enumerate(keys, 1):
            usual = model.mean[study.season(-lag), index]
            initial = history.recent[-lag] if lag <= len(history.recent) else usual
            past.append(draft.incoming(State(key, initial, water[name], None)))
        weights = dict(zip(keys, model.weights[season, index], strict=True))
        base = noise[index] * model.constant[season, index]
        inflows[name] = draft.given(water[name], base, noise[index], weights)
        for key, newer in zip(keys, [inflows[name], *past], strict=False):
            draft.outgoing(key, newer)
    return inflows


def _yields(study: Study) -> dict[str, float]:
    """For each plant, the most energy that a unit of water gives at any plant of its river."""
    mouths, best = {}, dict.fromkeys(study.hydro, 0.0)
    for name, plant in study.hydro.items():
        mouth = name
        while (below := study.hydro[mouth].downstream) is not None:
            mouth = below
        own = plant.production.largest if plant.production else 1.0
        mouths[name] = mouth
        best[mouth] = max(best[mouth], plant.segments[0][1] if plant.curve else own)
    return {name: best[mouth] or 1.0 for name, mouth in mouths.items()}
