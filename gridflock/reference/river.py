"""The schedule that earns a river the most at given prices: Díaz et al., eqs. 4 to 24.

The paper hands its mixed-integer nonlinear programme to a commercial solver. Here it is linearised
about the best schedule so far, and HiGHS solves that, in two alternating ways:

- choose: which units run, and in which zones, with each hill diagram as chords over its range;
- polish: with those choices kept, move the flows within a window that shrinks.

Every candidate is replayed through the exact model and judged by that alone. The result is a local
optimum, and never worse than the two simpler schedules that it starts from.
"""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridflock.devices import Inputs
from gridflock.devices.hydro import Hydro, operation
from gridflock.devices.hydro.plant import Plant
from gridflock.devices.hydro.turbine import Turbine
from gridflock.devices.hydro.units import Curve, Curves, at_present_head
from gridflock.devices.hydro.value import valued_m3, worth
from gridflock.devices.linear import minimise
from gridflock.devices.model import Model, ModelBuilder, Term
from gridflock.errors import GridflockError
from gridflock.horizon import Vector

SECONDS = 60.0
_POINTS = 9
_GAP = 2e-4
"""Of each mixed-integer programme, whose chords are no more exact than that."""
_WINDOWS = 0.25, 0.002
"""The first and the last, as shares of a unit's most flow."""


@dataclass(frozen=True, eq=False)
class Market:
    price: Vector
    """Per kWh, for each step."""
    max_kw: float = np.inf


@dataclass(frozen=True, eq=False)
class Schedule:
    """As it comes out of the exact model."""

    revenue: float
    start_cost: float
    water_used: float
    """The value of the water at the start, less that at the end."""
    power_kw: Vector
    columns: dict[str, Vector]

    @property
    def profit(self) -> float:
        return self.revenue - self.start_cost - self.water_used


@dataclass(frozen=True, eq=False)
class Study:
    best: Schedule
    constant_head: Schedule
    """Planned with a fixed kW per m³/s: that of full flow at the starting head."""
    starting_head: Schedule
    """Planned with the hill diagrams at the starting head, as an agent plans."""
    programmes: int
    converged: bool
    """False if the time ran out first."""


def schedule_river(river: Hydro, inputs: Inputs, market: Market, seconds: float = SECONDS) -> Study:
    search = _Search(river, inputs, market, seconds)
    constant = search.plan(partial(_straight, at_present_head(inputs, 2)))
    if all(turbine.hill is None for plant in river.plants for turbine in plant.turbines):
        return Study(constant, constant, constant, search.programmes, search.in_time())
    starting = search.plan(at_present_head(inputs))
    best = max(map(search.polish, (starting, constant)), key=lambda found: found.profit)

    # A choice that looked better and was not lay too far off for the linearisation: look nearer.
    changes = np.inf
    while changes >= 1 and search.in_time() and (chosen := search.choose(best, changes)):
        found = search.polish(chosen)
        if found.profit > best.profit + 1e-5 * abs(best.revenue):
            best = found
        else:
            changes = min(changes, search.distance(best, chosen)) * 2 // 3
    return Study(best, constant, starting, search.programmes, search.in_time())


def replay(river: Hydro, inputs: Inputs, market: Market, gates: dict[str, Vector]) -> Schedule:
    """Power beyond what the market takes earns nothing."""
    steps = operation.replay(river.cascade, inputs, gates)
    power_kw = np.array([step.power_kw for step in steps])
    sold_kwh = np.minimum(power_kw, market.max_kw) * inputs.horizon.step_hours
    before, after = (
        worth(river.cuts, valued_m3(river.plants, state))
        for state in (inputs.state, steps[-1].state)
    )
    start_cost = sum(step.start_cost for step in steps)
    revenue = float(market.price @ sold_kwh)
    return Schedule(revenue, start_cost, before - after, power_kw, operation.columns(steps))


class _Search:
    def __init__(self, river: Hydro, inputs: Inputs, market: Market, seconds: float) -> None:
        self._river, self._inputs, self._market = river, inputs, market
        self._deadline, self._slice_s = time.monotonic() + seconds, max(seconds / 6, 1.0)
        self._switching = [t for plant in river.cascade for t in plant.turbines if t.switches]
        self.programmes = 0

    def in_time(self) -> bool:
        return time.monotonic() < self._deadline

    def plan(self, curves: Curves) -> Schedule:
        """With no regard to how the heads move."""
        model = self._write(curves, None).build()
        found = self._solve(model) or self._solve(model.fixed(np.zeros(len(model.whole))))
        if found is None:
            raise GridflockError("no schedule keeps the river within its limits")
        return found

    def choose(self, near: Schedule, changes: float) -> Schedule | None:
        """With at most so many of the switches changed."""
        builder = self._write(partial(self._curves, near, None), near)
        switches, were = builder.build().whole, self._choices(near)
        if len(switches) and changes < np.inf:
            row = builder.limit([(switches[:1], 0.0)], upper=changes - were.sum())
            builder.extend(row.repeat(len(switches)), switches, 1 - 2 * were)
        return self._solve(builder.build(), were)

    def polish(self, best: Schedule) -> Schedule:
        window = _WINDOWS[0]
        while window >= _WINDOWS[1] and self.in_time():
            model = self._write(partial(self._curves, best, window), best).build()
            found = self._solve(model.fixed(self._choices(best))) or best
            if found.profit <= best.profit + 1e-5 * abs(best.revenue):
                window /= 4
            best = max(best, found, key=lambda each: each.profit)
        return best

    def distance(self, one: Schedule, other: Schedule) -> float:
        return float(np.abs(self._choices(one) - self._choices(other)).sum())

    def _choices(self, schedule: Schedule) -> Vector:
        """The values of a model's whole variables that would give this schedule."""
        return np.array(
            [
                turbine.zone_at(flow) == zone
                for turbine in self._switching
                for zone in turbine.zones
                for flow in schedule.columns[f"{turbine.name}.flow_m3s"].tolist()
            ],
            dtype=float,
        )

    def _solve(self, model: Model, start: Vector | None = None) -> Schedule | None:
        self.programmes += 1
        seconds = self._slice_s if len(model.whole) else np.inf
        x = minimise(model, start=start, gap=_GAP, seconds=seconds)
        if x is None:
            return None
        gates = self._river.gates(model, x)
        return replay(self._river, self._inputs, self._market, gates)

    def _write(self, curves: Curves, near: Schedule | None) -> ModelBuilder:
        model, river = ModelBuilder(self._inputs.horizon), self._river
        river.describe(model, self._inputs, curves)
        most = 4 * river.rating_kw
        sold = model.variables(
            "sold_kw", -most, min(most, self._market.max_kw), linear=-self._market.price
        )
        terms: list[Term] = [(sold, -1.0)]
        for plant in river.cascade:
            if plant.is_linear:
                terms.append((model[plant.key("flow_m3s")], plant.kw_per_m3s or 0.0))
            else:
                terms.append((model[plant.key("power_kw")], 1.0))
                terms += self._head_gains(model, plant, near, curves) if near else []
        model.limit(terms, 0.0, 0.0)
        return model

    def _head_gains(
        self, model: ModelBuilder, plant: Plant, near: Schedule, curves: Curves
    ) -> list[Term]:
        """The power that each unit gains, to first order, as volumes and releases move its head."""
        volume, release = self._course(plant, near)
        head = plant.net_head_m(volume, release)
        some_m3, some_m3s = 1e-6 * plant.max_volume_m3 or 1.0, 1e-6 * plant.intake_m3s or 1.0
        per_m3 = (plant.net_head_m(volume + some_m3, release) - head) / some_m3
        per_m3s = (plant.net_head_m(volume, release + some_m3s) - head) / some_m3s
        level, ends = model[plant.key("volume_m3")], near.columns[plant.key("volume_m3")]
        earlier = per_m3 / 2 * (np.arange(len(level)) > 0)
        at_near = per_m3 / 2 * ends + earlier * np.roll(ends, 1) + per_m3s * release
        rise = [(level, per_m3 / 2), (np.roll(level, 1), earlier)]
        rise += [(model[plant.key(key)], per_m3s) for key in ("flow_m3s", "spill_m3s")]

        gains: list[Term] = []
        for turbine in plant.turbines:
            key = f"{turbine.name}.flow_m3s"
            flow = near.columns[key]
            per_m = (turbine.power_kw(head + 1e-4, flow) - turbine.power_kw(head, flow)) / 1e-4
            gain = model.variables(f"{turbine.name}.gain_kw", -np.inf, np.inf)
            # What its own flow does to the tailwater is in its curves already.
            terms = [(v, per_m * rate) for v, rate in (*rise, (model[key], -per_m3s))]
            constant = per_m * (at_near - per_m3s * flow)
            model.limit([(gain, -1.0), *terms], constant, constant)
            gains.append((gain, 1.0))
            if turbine.max_kw < np.inf:
                points = [
                    (model[f"{turbine.name}.zone{number}.point{k}"], power_kw)
                    for number, zone in enumerate(curves(plant, turbine), 1)
                    for k, power_kw in enumerate(zone.power_kw)
                ]
                model.limit([(gain, 1.0), *points], upper=turbine.max_kw * (1 + 1e-9))
        return gains

    def _curves(
        self, near: Schedule, window: float | None, plant: Plant, turbine: Turbine
    ) -> list[Curve]:
        """At the heads of a schedule: over each whole zone, or a window about its flows."""
        volume, release = self._course(plant, near)
        flow, curves = near.columns[f"{turbine.name}.flow_m3s"], []
        for low, high in turbine.zones:
            if window is None:
                spread = np.outer(np.linspace(low, high, _POINTS), np.ones(len(flow)))
                points = np.vstack([spread, flow])
            else:
                points = flow + np.linspace(-window, window, 7)[:, None] * turbine.max_flow_m3s
            points = np.clip(points, low, high)
            head = plant.net_head_m(volume, release - flow + points)
            curves.append(Curve(points, turbine.power_kw(head, points), np.ones(len(flow))))
        return curves

    def _course(self, plant: Plant, schedule: Schedule) -> tuple[Vector, Vector]:
        """The mean volume and the release in each step."""
        ends, flow, spill = (
            schedule.columns[plant.key(key)] for key in ("volume_m3", "flow_m3s", "spill_m3s")
        )
        starts = np.append(self._inputs.state[plant.key("volume_m3")], ends[:-1])
        return (starts + ends) / 2, flow + spill


def _straight(curves: Curves, plant: Plant, turbine: Turbine) -> list[Curve]:
    """The same zones, with power in proportion to flow."""
    zones = curves(plant, turbine)
    last = max(zones, key=lambda zone: (zone.open[0], zone.flow_m3s[-1, 0]))
    kw_per_m3s = last.power_kw[-1, 0] / (last.flow_m3s[-1, 0] or 1.0)
    return [replace(zone, power_kw=kw_per_m3s * zone.flow_m3s) for zone in zones]
