"""Thermal plants, renewables and batteries."""

from itertools import accumulate

from gridflock.planning.parts.draft import Draft, Output
from gridflock.planning.stage import State, total


def thermal(draft: Draft) -> None:
    for name, plant in draft.study.thermal.items():
        units = draft.units(name, plant)
        least, most, cost = draft.at(plant.min), draft.at(plant.max), draft.at(plant.cost)
        energy = []
        for share in draft.shares:
            if plant.build:
                each = draft.within(units, share * most, draft.energy, cost)
                if least:
                    draft.require(each - units.serving * (share * least), f"thermal.{name}.min")
            else:
                each = draft.variable(draft.energy, share * most, lower=share * least, cost=cost)
            energy.append(each)
        draft.produce(Output("thermal", name, plant.region, energy, units.serving * most))


def renewables(draft: Draft) -> None:
    """They may be curtailed freely."""
    for name, plant in draft.study.renewable.items():
        units, energy = draft.units(name, plant), []
        for outcomes in draft.study.by_block(plant.available, draft.number):
            per_unit = draft.listed(outcomes)
            if units.serving.terms:  # an outcome times a state, as an autoregressive inflow is
                available = draft.given(draft.energy, 0.0, per_unit, draft.weights(units.serving))
            else:
                available = draft.given(draft.energy, per_unit * units.serving.constant)
            loose = 2 * max(outcomes) * units.most
            used = draft.variable(draft.energy, loose, cost=draft.at(plant.cost))
            energy.append(draft.cap(used, available))
        draft.produce(Output("renewable", name, plant.region, energy, total(energy)))


def batteries(draft: Draft) -> None:
    """The blocks follow one another, `cycles` times in a stage."""
    for name, battery in draft.study.battery.items():
        units, key, unit = draft.units(name, battery), f"battery.{name}", draft.energy
        size, initial = draft.at(battery.max_storage), 0.0 if battery.build else battery.storage
        before = draft.incoming(State(key, initial, unit, battery.max_storage.largest * units.most))
        before += units.entering * battery.storage
        after = draft.outgoing(key, draft.within(units, size, unit))
        if battery.build or battery.max_storage.listed:  # what no longer fits is lost
            before -= draft.variable(unit)
            draft.require(before)
        net, gains = [], []
        for share in draft.shares:
            charge = draft.within(units, share * draft.at(battery.max_charge), unit)
            most = share * draft.at(battery.max_discharge)
            discharge = draft.within(units, most, unit, draft.at(battery.cost))
            net.append(discharge - charge)
            drawn = discharge * (1 / battery.discharge_efficiency)
            gains.append(charge * battery.charge_efficiency - drawn)
        draft.balance(before + total(gains) - after)
        for gained in list(accumulate(gains))[:-1]:
            levels = [before + gained * (1 / battery.cycles)]
            if battery.cycles > 1:  # the extremes come in the first cycle or in the last
                levels.append(after - (total(gains) - gained) * (1 / battery.cycles))
            for level in levels:
                draft.require(level)
                draft.require(units.serving * size - level)
        draft.inject(battery.region, net)
        draft.report("battery", name, total(net))
        draft.report("storage", key, after)
