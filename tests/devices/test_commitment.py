from dataclasses import replace
from itertools import product
from math import inf

import numpy as np
import pytest

from gridflock import InputError, load_site
from gridflock.devices import Inputs
from gridflock.devices.commitment import Commit, Switching
from gridflock.devices.generator import Generator
from gridflock.devices.model import ModelBuilder
from gridflock.horizon import Horizon
from tests.support.commitment import keeps_least_times, start_costs


@pytest.mark.parametrize("seed", range(25))
def test_the_model_and_the_graph_agree_with_the_rules_on_every_schedule(seed):
    rng = np.random.default_rng(seed)
    times = {key: f"{rng.choice([0, 20, 60, 90, 150])}min" for key in ("min_up", "min_down")}
    times["since"], times["cold_after"] = (f"{rng.choice([10, 60, 120])}min" for _ in range(2))
    commit = Commit(start_cost=3.0, cold_start_cost=8.0, on=bool(seed % 2), **times)
    horizon = Horizon.of(1.9e9, [(1200, 3), (3600, 3)])
    hours, switching = horizon.step_hours, Switching(commit, horizon, commit.on, commit.since)
    builder = ModelBuilder(horizon)
    switching.describe(builder, 0.0)
    model, on_cost, least = builder.build(), rng.normal(0, 6, 6), inf

    def fits(x):
        rows = model.limits.times(x)
        within = np.all((model.lower <= x) & (x <= model.upper))
        return within and np.all((model.limit_lower <= rows) & (rows <= model.limit_upper))

    for on in map(np.array, product([0.0, 1.0], repeat=6)):
        x = switching.switches(on)
        assert fits(x) == keeps_least_times(commit, on, hours)
        if fits(x):
            assert model.cost(x) == pytest.approx(start_costs(commit, on, hours))
            least = min(least, model.cost(x) + on_cost @ on)
            for paid in 6 + np.flatnonzero(x[6:]):  # no start can be had for less
                assert not fits(np.where(np.arange(len(x)) == paid, 0.0, x))
    assert switching.cheapest(on_cost)[1] == pytest.approx(least)


def test_a_unit_keeps_its_least_times_whatever_it_is_told():
    commit = {"start_cost": 40, "min_up": "30min", "min_down": "20min"}
    unit = Generator(kind="generator", min_kw=10, max_kw=50, commit=commit)
    inputs, ran, cost = Inputs(Horizon.of(0, [(600, 1)]), {}, unit.initial_state()), [], 0
    for told in (0, 1, 0, 0, 0, 1, 1):
        inputs = replace(inputs, commands={"on": told})
        ran.append(unit.range_kw(inputs)[0])
        cost += unit.cost_per_hour(ran[-1], inputs) / 6
        inputs = replace(inputs, state=unit.advance(ran[-1], inputs))
    assert (ran, cost) == ([0, 10, 10, 10, 0, 0, 10], pytest.approx(80))


def test_a_ramp_limits_the_next_step():
    unit = Generator(kind="generator", max_kw=100, ramp_kw_per_min=2, initial_kw=50)
    inputs = Inputs(Horizon.of(0, [(300, 1)]), {}, unit.initial_state())
    assert unit.range_kw(inputs) == pytest.approx((40, 60))
    assert unit.range_kw(replace(inputs, state=unit.advance(95, inputs))) == pytest.approx(
        (85, 100)
    )


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ([[0, 4], [100, 29]], (4, 0.25, 0)),
        ([[0, 4], [50, 16.5], [100, 34]], (4, 0.2, 0.001)),
        ([[0, 0], [50, 18], [100, 30]], (1, 0.3, 0)),  # it bends the wrong way, so a line
    ],
)
def test_a_fuel_curve_is_fitted_convex(curve, expected):
    unit = Generator(kind="generator", max_kw=100, fuel={"curve": curve, "price": 2})
    cost = unit.running_cost
    assert (cost.fixed, cost.linear, cost.quadratic) == pytest.approx(2 * np.array(expected))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("commit = { min_up = 2 }", r"commit\.min_up.*not a duration"),
        ("commit = { start_cots = 2 }", "did you mean 'start_cost'"),
        ("commit = { cold_start_cost = 2 }", "cold_after"),
        ("commit = {}\ninitial_kw = 5", "commit.on is false"),
        ("fuel = { price = 1, curve = [[10, 3]] }", r"fuel\.curve.*two or more"),
        ("fuel = { price = 1, curve = [[10, 0.4], [50, 0.3]] }", "not per kWh"),
        ("[control.reserve]\nkw = 80", r"control\.reserve\.kw.*80 kW cannot be met.*50 kW"),
        ("grid_following = true", "this device is the grid-former"),
    ],
)
def test_bad_input_is_named(write_site, text, words):
    with pytest.raises(InputError, match=words):
        load_site(write_site(f'name = "a"\n[devices.d]\nkind = "generator"\nmax_kw = 50\n{text}'))
