"""The kind `hydro`: a river's table in the site file, and what its agent needs of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from graphlib import CycleError, TopologicalSorter
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gridflock.devices.base import Commands, Device, Inputs, State
from gridflock.devices.hydro import operation, units, water
from gridflock.devices.hydro.plant import Plant
from gridflock.devices.hydro.reach import reaches
from gridflock.devices.hydro.spill import RiverModel
from gridflock.devices.hydro.value import Cut
from gridflock.devices.linear import minimise
from gridflock.devices.model import BALANCE, Model, ModelBuilder
from gridflock.devices.saved_cuts import EndValue
from gridflock.errors import suggest
from gridflock.horizon import Vector
from gridflock.series import Series


class Hydro(Device):
    series_keys: ClassVar = {"inflow_m3s": 0.0}
    grid_forming_rank: ClassVar = 3
    couples_steps: ClassVar = True

    plants: tuple[Plant, ...]
    water_value: tuple[Cut, ...] = ()
    end_value: EndValue | None = None

    @model_validator(mode="after")
    def _check_river(self) -> Self:
        names = [plant.name for plant in self.plants]
        if not names:
            raise ValueError("plants is empty; list at least one")
        if self.water_value and self.end_value:
            raise ValueError("found both water_value and end_value; keep one")
        for plant in self.plants:
            if names.count(plant.name) > 1:
                raise ValueError(f"two plants are named {plant.name!r}; rename one")
            if plant.downstream is not None and plant.downstream not in names:
                cure = suggest(plant.downstream, [name for name in names if name != plant.name])
                raise ValueError(
                    f"plant {plant.name!r}: unknown downstream plant {plant.downstream!r}; "
                    + (cure if names[1:] else "remove the key")
                )
        for name in (name for cut in self.water_value for name in cut.per_m3 if name not in names):
            raise ValueError(f"water_value: unknown plant {name!r}; {suggest(name, names)}")
        try:
            self.cascade  # noqa: B018
        except CycleError as error:
            loop = " -> ".join(map(repr, error.args[1]))
            raise ValueError(
                f"the river loops: {loop}; remove downstream from the lowest of these plants"
            ) from None
        return self

    @cached_property
    def cascade(self) -> tuple[Plant, ...]:
        """The plants, each before the one that it feeds."""
        by_name = {plant.name: plant for plant in self.plants}
        feeders = {plant.name: [p.name for p in self.above(plant)] for plant in self.plants}
        return tuple(by_name[name] for name in TopologicalSorter(feeders).static_order())

    def above(self, plant: Plant) -> list[Plant]:
        return [each for each in self.plants if each.downstream == plant.name]

    @cached_property
    def cuts(self) -> tuple[Cut, ...]:
        """The river's cuts, each with the plants' own values of water added."""
        own = {p.name: p.water_value for p in self.plants if p.water_value is not None}
        given = self.water_value
        if self.end_value:
            names, planes = self.end_value.planes("hydro", [p.name for p in self.plants])
            given = tuple(
                Cut(constant=constant, per_m3=dict(zip(names, slopes, strict=True)))
                for constant, *slopes in planes.tolist()
            )
        return tuple(
            Cut(
                constant=cut.constant,
                per_m3={n: cut.per_m3.get(n, 0.0) + own.get(n, 0.0) for n in cut.per_m3 | own},
            )
            for cut in given or ([Cut(per_m3={})] if own else [])
        )

    @cached_property
    def targets_m3(self) -> dict[str, float]:
        """The least with which each reservoir ends a horizon."""
        valued = {name for cut in self.cuts for name in cut.per_m3}
        targets = {}
        for plant in self.plants:
            default = 0.0 if plant.name in valued else plant.volume_m3
            wanted = default if plant.final_volume_m3 is None else plant.final_volume_m3
            targets[plant.name] = max(wanted, plant.min_volume_m3)
        return targets

    @property
    def rating_kw(self) -> float:
        return sum(plant.rating_kw for plant in self.plants)

    def series(self) -> dict[str, Series]:
        return {plant.inflow_key: plant.inflow_m3s for plant in self.plants}

    def initial_state(self) -> State:
        state: State = {}
        for plant in self.plants:
            state[plant.key("volume_m3")] = plant.volume_m3
            state |= {f"{each.name}.on": each.on for each in plant.turbines if each.switches}
            if plant.downstream:
                flow = plant.under_way_m3s
                state[plant.key("under_way")] = [[0.0, plant.delay, flow]] if flow else []
        return state | {"soc": operation.stored_share(self.plants, state)}

    def check_start(self, inputs: Inputs) -> str | None:
        """Name the highest plant whose limits cannot be kept while those above keep theirs."""

        def most_m3(count: int, last_free: bool) -> float | None:
            plants, builder = self.cascade[:count], ModelBuilder(inputs.horizon)
            reach = reaches(self.cascade, dict.fromkeys(self.targets_m3, 0.0), inputs)
            for plant in plants:
                target = 0.0 if last_free and plant is plants[-1] else self.targets_m3[plant.name]
                own = reach[plant.name]
                target = max(target - 1e-12 * plant.max_volume_m3, own.least_m3)
                own = replace(own, final_m3=target)
                water.write_reservoir(builder, plant, self.above(plant), own, inputs)
            model, last = builder.build(), builder[plants[-1].key("volume_m3")][-1]
            x = minimise(replace(model, linear=-1.0 * (np.arange(len(model.lower)) == last)))
            return None if x is None else float(x[last])

        for count, plant in enumerate(self.cascade, 1):
            if count == 1 and most_m3(len(self.cascade), last_free=False) is not None:
                break
            most, target = most_m3(count, last_free=True), self.targets_m3[plant.name]
            if most is None:
                return (
                    f"plant {plant.name!r}: no plan keeps its volume within limits over this "
                    "horizon; lower min_release_m3s, raise max_spill_m3s, or check the inflows"
                )
            if most < target * (1 - 1e-9):
                return (
                    f"plant {plant.name!r}: the final volume ({target:,.10g} m³) is out of reach, "
                    f"since at most {most:,.7g} m³ can be there when the horizon ends; "
                    "lower final_volume_m3, or lengthen control.horizon"
                )
        return None

    def model(self, inputs: Inputs) -> Model:
        return RiverModel(**vars(super().model(inputs)))

    def describe(
        self, model: ModelBuilder, inputs: Inputs, curves: units.Curves | None = None
    ) -> None:
        """`curves` linearises the hill diagrams; by default at the present heads."""
        reach = reaches(self.cascade, self.targets_m3, inputs)
        for plant in self.cascade:
            water.write_reservoir(model, plant, self.above(plant), reach[plant.name], inputs)
            if plant.is_linear:
                model.share(BALANCE, model[plant.key("flow_m3s")], plant.kw_per_m3s or 0.0)
            else:
                units.write_turbines(model, plant, inputs, curves or units.at_present_head(inputs))
            if inputs.relaxed:
                kwh_per_m3 = sum(p.rating_kw / p.intake_m3s for p in self.plants if p.intake_m3s)
                per_m3 = inputs.penalty * (kwh_per_m3 or 1.0) / 3600
                water.write_soft_limits(model, plant, reach[plant.name], per_m3)
        if self.cuts:
            water.write_value(model, self.cascade, self.cuts, reach, inputs)
        model.rounding = partial(units.round_units, self.cascade, model)

    def gates(self, model: Model, x: Vector) -> dict[str, Vector]:
        """A plan's flows and spills, for every step."""
        keys = operation.gate_keys(self.plants)
        return {key: x[model.variables[key]] for key in keys if key in model.variables}

    def commands(self, model: Model, x: Vector, step: int) -> Commands:
        return {key: float(values[step]) for key, values in self.gates(model, x).items()}

    def details(self, inputs: Inputs, variables: Mapping[str, Vector]) -> dict[str, Vector]:
        """The plan's gates, replayed through the exact model."""
        gates = {k: variables[k] for k in operation.gate_keys(self.plants) if k in variables}
        return operation.columns(operation.replay(self.cascade, inputs, gates))

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        """With the units that are told to run, each within the zone that it is in."""
        plants, gates = self.cascade, inputs.commands
        powers = [
            operation.operate(plants, inputs, operation.lean(plants, gates, share)).power_kw
            for share in (-1.0, 0.0, 1.0)
        ]
        return min(powers), max(powers)

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        """Starts only: the value of water steers a plan, but nobody is paid it."""
        if not any(unit.start_cost for plant in self.plants for unit in plant.units):
            return 0.0
        step = operation.deliver(self.cascade, inputs, inputs.commands, power_kw)
        return step.start_cost / inputs.first_hours

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        return operation.deliver(self.cascade, inputs, inputs.commands, power_kw).state

    def figures(self, states: Sequence[State], hours: float) -> dict[str, float]:
        return {key: states[-1][key] for key in (plant.key("volume_m3") for plant in self.plants)}
