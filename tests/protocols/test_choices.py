"""Starts, stops, reserve and stores' directions, as the agents and the reference settle them."""

from itertools import product

import numpy as np
import pytest

from benchmarks._commitment import AT, kazarlis, random_site, series, write_series
from gridflock import InputError, load_site, simulate, solve
from gridflock.reference.central import solve_centrally
from gridflock.reference.mixed import Choice, Mixed
from tests.support.commitment import assert_valid, keeps_least_times, start_costs
from tests.support.rivers import random_river

BOTH = pytest.mark.parametrize("method", ["admm", "central"])
BATTERY = "capacity_kwh = 100\nmax_charge_kw = 80\nmax_discharge_kw = 80\nsoc = 0.5"


def device(name, kind, keys):
    return f'[devices.{name}]\nkind = "{kind}"\n{keys}\n'


def diesel(name="diesel", keys="", commit=""):
    cost = "cost = { fixed = 5, linear = 0.3 }"
    return device(name, "generator", f"max_kw = 100\n{cost}\ncommit = {{ {commit} }}\n{keys}")


@pytest.fixture
def site_of(write_site, tmp_path):
    """A site with a load, and as many hourly steps as it has values."""

    def make(demand, *tables, control="", **columns):
        write_series(tmp_path, {"demand": demand, **columns})
        head = f'name = "a"\n[control]\nhorizon = [{{ step = "1h", count = {len(demand)} }}]\n'
        load = device("load", "load", f"demand_kw = {series('demand')}")
        return load_site(write_site(head + control + "\n" + load + "".join(tables)))

    return make


def test_kazarlis(shared, tmp_path):
    site = load_site(kazarlis(shared / "data/dispatch", tmp_path))
    solution = solve(site, AT)
    assert_valid(site, AT, solution)
    assert solution.reference_cost == pytest.approx(563_937.69, rel=1e-4)
    assert solution.bound <= 563_937.69 <= solution.cost * (1 + 1e-4) <= 1.01 * 563_937.69


def test_random_sites_are_valid_and_near_the_optimum(tmp_path):
    gaps = []
    for seed in (0, 1, 3, 5, 6, 8, 12, 17):
        site = load_site(random_site(seed, tmp_path))
        solution = solve(site, AT)
        assert_valid(site, AT, solution)
        assert solution.bound <= solution.reference_cost * (1 + 1e-7)
        gaps.append(solution.cost / solution.reference_cost - 1)
    assert min(gaps) >= -2e-4 and np.median(gaps) <= 0.01 and max(gaps) <= 0.03


@pytest.mark.parametrize("seed", range(4))
def test_a_unit_runs_no_longer_than_cars_that_can_move_need(site_of, seed):
    stay = f'arrive = "{AT}", depart = "{AT[:11]}08:00", kwh = 90'
    site = site_of(
        np.random.default_rng(seed).uniform(5, 35, 8).tolist(),
        diesel(keys="min_kw = 30", commit="start_cost = 4"),
        device("battery", "battery", BATTERY),
        device("cars", "ev", f"max_kw = 40\nsessions = [{{ {stay} }}]"),
    )
    solution = solve(site, AT)
    assert solution.cost == pytest.approx(solution.reference_cost, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_reference_matches_trying_every_schedule(site_of, seed):
    demand = np.random.default_rng(seed).uniform(30, 150, 6).round()
    commit = 'start_cost = 6, min_up = "2h", min_down = "2h"'
    keys = "max_kw = 90\nmin_kw = 20\ncost = { fixed = 4, linear = 0.2, quadratic = 0.002 }"
    site = site_of(
        demand.tolist(),
        device("diesel", "generator", f"{keys}\ncommit = {{ {commit} }}"),
        device("grid", "grid", "max_import_kw = 200\nimport_price = 0.39"),
    )
    rules, output = site.devices["diesel"].commit, np.minimum((0.39 - 0.2) / 0.004, demand)
    extra = 4 + (0.2 - 0.39) * output + 0.002 * output**2
    least = 0.39 * demand.sum() + min(
        extra @ on + start_costs(rules, on, [1] * 6)
        for on in product([0, 1], repeat=6)
        if keeps_least_times(rules, on, [1] * 6)
    )
    solution = solve(site, AT, method="central")
    assert (solution.status, solution.cost) == ("optimal", pytest.approx(least, rel=1e-4))
    assert_valid(site, AT, solution)


@pytest.mark.parametrize("method", ["admm-consensus", "admm-accelerated"])
def test_consensus_settles_commitment_too(site_of, method):
    site = site_of([40, 150, 160, 30], diesel("a"), diesel("b", commit="start_cost = 1"))
    solution = solve(site, AT, method=method)
    assert solution.cost == pytest.approx(0.3 * 380 + 6 * 5 + 1, rel=1e-4)
    with pytest.raises(InputError, match=r"devices\.a\.commit"):
        solve(site, AT, method="replicator")


@BOTH
@pytest.mark.parametrize(
    ("battery", "hours_on"), [(None, 3), ("", 0), ("grid_following = true", 3)]
)
def test_something_can_always_form_the_grid(site_of, method, battery, hours_on):
    sun = device("pv", "solar", "max_kw = 90\navailable_kw = 90")
    store = "" if battery is None else device("battery", "battery", f"{BATTERY}\n{battery}")
    site = site_of([50] * 3, diesel(keys="min_kw = 10"), sun, store)
    solution = solve(site, AT, method=method)
    assert sum(solution.on["diesel"]) == hours_on
    assert_valid(site, AT, solution)


@BOTH
def test_a_grid_that_nothing_can_form_is_proven_infeasible(site_of, method):
    solution = solve(site_of([50, 20, 50], diesel(keys="min_kw = 30")), AT, method=method)
    assert solution.status == "infeasible" and "step 2" in solution.reason


@BOTH
@pytest.mark.parametrize(
    ("keys", "commit", "price", "expected"),
    [
        ("", "", [1, 1, 1, 1], [50, 80, 100, 100]),
        ("", "", [0.1, 9, 9, 0.1, 0.1, 0.1], [50, 80, 100, 70, 40, 0]),
        ("initial_kw = 100", "on = true", [0.1] * 4, [70, 40, 0, 0]),
    ],
)
def test_a_unit_ramps_from_and_to_its_least_output(site_of, method, keys, commit, price, expected):
    grid = device("grid", "grid", f"max_import_kw = 200\nimport_price = {series('price')}")
    unit = diesel(keys=f"min_kw = 20\nramp_kw_per_min = 0.5\n{keys}", commit=commit)
    solution = solve(site_of([100] * len(price), grid, unit, price=price), AT, method=method)
    assert solution.power_kw["diesel"] == pytest.approx(expected, abs=0.05)


@BOTH
def test_reserve_starts_a_second_unit(site_of, method):
    site = site_of([60, 90, 60], diesel("a"), diesel("b"), control="reserve = { kw = 20 }")
    solution = solve(site, AT, method=method)
    assert np.add(solution.on["a"], solution.on["b"]).tolist() == [1, 2, 1]
    assert_valid(site, AT, solution)


@BOTH
def test_a_battery_offers_only_what_its_energy_backs_and_reserve_has_a_price(site_of, method):
    grid = device("grid", "grid", "max_import_kw = 50\nimport_price = 1")
    keys = "charge_efficiency = 1\ndischarge_efficiency = 1\nfinal_soc = 0"
    battery = device("battery", "battery", f"{BATTERY}\n{keys}")
    site = site_of([45, 45], grid, battery, control='reserve = { kw = 74, duration = "30min" }')
    solution = solve(site, AT, method=method)
    assert_valid(site, AT, solution)
    # Having given d1 and d2, the battery backs 2 (50 - d1 - d2) kW, and the grid has 5 + d2 spare.
    # So it charges 5 kWh early and gives 41 late; a kW more of reserve costs a kWh from the grid.
    assert solution.power_kw["battery"] == pytest.approx([-5, 41], abs=0.02)
    assert solution.reserve_price == pytest.approx([0, 1], abs=0.01)


@BOTH
def test_a_reserve_that_cannot_be_met_is_named_and_sheds_no_load(site_of, method, caplog):
    site = site_of([60, 90, 60], diesel(), control="reserve = { kw = 20 }")
    solution = solve(site, AT, method=method)
    assert "control.reserve cannot be met at step 2" in caplog.text and "10 kW short" in caplog.text
    assert solution.power_kw["load"] == pytest.approx([-60, -90, -60], abs=0.01)
    models = {n: site.devices[n].model(i) for n, i in site.inputs(site.parse_time(AT)).items()}
    found = solve_centrally(models)
    assert (found.status, found.unbalanced_row, found.unbalanced_step) == (
        "infeasible",
        "reserve",
        1,
    )


@BOTH
def test_a_run_counts_the_steps_that_were_short_of_reserve(site_of, tmp_path, method, caplog):
    site = site_of([0, 0], diesel(), control="reserve = { kw = 20 }")
    write_series(tmp_path, {"demand": [60, 90, 95, 60, 60]})
    run = simulate(site, AT, "4h", method=method)
    assert run.summary()["reserve_short_steps"] == 2
    assert "not met in 2 of 4 steps" in caplog.text and "up to 15 kW short" in caplog.text


def test_a_reference_that_ran_out_of_time_and_was_beaten_gives_no_gap(site_of, monkeypatch):
    site = site_of([60, 90, 60], diesel("a"), diesel("b"))
    assert simulate(site, AT, "1h").max_gap < 1e-4
    monkeypatch.setattr(Mixed, "solve", lambda *_: Choice())
    (verdict,) = simulate(site, AT, "1h").verdicts.values()
    assert verdict.reference_cost > 1.01 * verdict.cost and verdict.gap is None


@pytest.mark.parametrize("stores", [1, 2])
def test_stores_do_nearly_as_well_as_can_be_at_negative_prices(site_of, stores):
    price = np.random.default_rng(stores).uniform(-0.3, 0.1, 12).tolist()
    grid = device("grid", "grid", f"max_import_kw = 200\nimport_price = {series('price')}")
    batteries = [device(f"b{index}", "battery", BATTERY) for index in range(stores)]
    site = site_of([50] * 12, grid, *batteries, price=price)
    solution = solve(site, AT)
    assert_valid(site, AT, solution)
    assert solution.cost == pytest.approx(solution.reference_cost, rel=0.01)
    plan = solution.variables["b0"]
    assert not np.minimum(plan["charge_kw"], plan["discharge_kw"]).any()


@BOTH
def test_a_peak_charge_flattens_the_import(site_of, method):
    keys = "max_import_kw = 500\nimport_price = 0.1\npeak = { price = 2, paid_kw = 30 }"
    battery = device(
        "battery", "battery", f"{BATTERY}\ncharge_efficiency = 1\ndischarge_efficiency = 1"
    )
    solution = solve(
        site_of([20, 100, 30], device("grid", "grid", keys), battery), AT, method=method
    )
    assert solution.power_kw["grid"] == pytest.approx([50] * 3, abs=0.02)
    assert solution.cost == pytest.approx(0.1 * 150 + 2 * (50 - 30), rel=1e-4)


@BOTH
def test_a_co2_price_changes_the_merit_order(site_of, method):
    fuel = "max_kw = 100\nfuel = { price = 1, curve = [[0, 0], [100, 25]] }"
    grid = device("grid", "grid", "max_import_kw = 99\nimport_price = 0.3\nco2_kg_per_kwh = 0.1")
    for co2_price, per_kwh in ((0, 0.25), (50, 0.25 + 0.25 * 2.68 * 0.05), (200, 0.32)):
        control = f"co2_price = {co2_price}"
        site = site_of([50, 50], device("diesel", "generator", fuel), grid, control=control)
        assert solve(site, AT, method=method).cost == pytest.approx(100 * per_kwh, rel=1e-4)


def test_a_badly_scaled_site_is_not_called_infeasible(tmp_path):
    site = load_site(random_river(156).write(tmp_path))
    models = {n: site.devices[n].model(i) for n, i in site.inputs(site.parse_time(AT)).items()}
    found = solve_centrally(models)
    assert found.status == "optimal"
    for name, model in models.items():
        rows, slack = model.limits.times(found.x[name]), 1e-6 * np.abs(found.x[name]).max()
        assert np.all((model.limit_lower - slack <= rows) & (rows <= model.limit_upper + slack))
