import json
from dataclasses import asdict

import numpy as np
import pytest

from gridflock import InputError, load_site, solve
from tests.support.checks import assert_optimal, assert_sound
from tests.support.sites import AT, GRAPHS, independent_optimum, random_site

ADMM = ["admm", "admm-consensus", "admm-accelerated"]
LOAD = '[devices.load]\nkind = "load"\ndemand_kw = 50\n'
BATTERY = """[devices.battery]
kind = "battery"
capacity_kwh = 100
max_charge_kw = 80
max_discharge_kw = 80
soc = 0.5
"""


def generator(**keys):
    keys = {"max_kw": 100, "cost": "{ linear = 0.3 }"} | keys
    return '[devices.diesel]\nkind = "generator"\n' + "".join(
        f"{k} = {v}\n" for k, v in keys.items()
    )


@pytest.fixture
def site_of(write_site):
    return lambda *tables: load_site(write_site('name = "test"\n' + "".join(tables)))


@pytest.mark.parametrize("method", [*ADMM, "central", "replicator"])
def test_the_reference_cases(shared, method):
    for case in json.loads((shared / "cases/expected.json").read_text()):
        site = load_site(shared / "cases" / case["site"])
        if method == "replicator" and any(d.kind == "battery" for d in site.devices.values()):
            with pytest.raises(InputError, match="cannot plan a site with storage"):
                solve(site, case["at"], method=method)
            continue
        solution = solve(site, case["at"], method=method)
        assert_optimal(site, case["at"], asdict(solution), case["cost"])
        assert solution.reference_cost == pytest.approx(case["cost"], rel=1e-7)


def test_random_sites_need_few_iterations(tmp_path):
    iterations = []
    for seed in range(40):
        drawn = random_site(seed)
        site = load_site(drawn.write(tmp_path))
        solution, optimum = solve(site, AT), independent_optimum(drawn)
        assert_optimal(site, AT, asdict(solution), optimum)
        assert solution.reference_cost == pytest.approx(optimum, rel=1e-6)
        iterations.append(solution.iterations)
    assert np.all(np.percentile(iterations, [50, 90, 100]) <= [50, 80, 200])


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(
    "control",
    ['method = "admm-consensus"', 'method = "admm-accelerated"',
     'method = "admm-accelerated"\nacceleration = "nesterov"'],
    ids=["linear", "chebyshev", "nesterov"],
)  # fmt: skip
def test_consensus_on_every_graph(tmp_path, graph, control):
    drawn = random_site(100 + GRAPHS.index(graph), 9, graph)
    site = load_site(drawn.write(tmp_path, control))
    assert_optimal(site, AT, asdict(solve(site, AT)), independent_optimum(drawn))


@pytest.mark.parametrize("seed", range(3))
def test_acceleration_saves_two_thirds_of_the_rounds_on_a_ring(tmp_path, seed):
    site = load_site(random_site(seed, 14, "ring").write(tmp_path))
    linear, accelerated = (solve(site, AT, method=method).rounds for method in ADMM[1:])
    assert accelerated <= linear / 3


def test_a_long_horizon(shared, write_site):
    text = (shared / "cases/ouessant.toml").read_text().replace("..", str(shared))
    site = load_site(write_site(text + '[control]\nhorizon = [{ step = "5min", count = 288 }]'))
    solution = solve(site, "2016-04-18T06:00")
    assert_optimal(site, "2016-04-18T06:00", asdict(solution), solution.reference_cost)


@pytest.mark.parametrize("method", [*ADMM, "central"])
@pytest.mark.parametrize("storage", ["", BATTERY], ids=["alone", "with a battery"])
def test_must_run_power_above_demand_is_infeasible(site_of, method, storage):
    solution = solve(site_of(generator(min_kw=56), LOAD, storage), AT, method=method)
    assert (solution.status, solution.power_kw, solution.cost) == ("infeasible", {}, None)
    assert ("step" if storage else "step 1 (2030-06-01T00:00") in solution.reason


@pytest.mark.parametrize("short_kw", [10, 0.1, 1e-3])
def test_a_shortage_however_slight_is_shed_and_priced(site_of, short_kw):
    site = site_of(generator(max_kw=50 - short_kw), LOAD, "shed_cost = 1000\n")
    optimum = 24 * (0.3 * (50 - short_kw) + 1000 * short_kw)
    assert_optimal(site, AT, asdict(solve(site, AT)), optimum)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_no_plan_relies_on_burning_energy_at_a_negative_price(site_of, method):
    grid = '[devices.grid]\nkind = "grid"\nmax_import_kw = 200\nimport_price = -0.1\n'
    site = site_of(grid, LOAD, BATTERY)
    solution = solve(site, AT, method=method)
    assert solution.status in ("optimal", "feasible")
    assert_sound(site, AT, asdict(solution))
    assert solution.cost <= -0.1 * (24 * 50 + 50 / 0.95) * (1 - 1e-4)  # at least it fills up


@pytest.mark.parametrize("price", [1e-3, 1, 1e4])
def test_an_optimum_of_zero_in_any_currency(site_of, price):
    sun = '[devices.pv]\nkind = "solar"\nmax_kw = 90\navailable_kw = 80\n'
    diesel = generator(cost=f"{{ linear = {price} }}")
    site = site_of(sun, diesel, BATTERY, LOAD, f"shed_cost = {10 * price}\n")
    solution = solve(site, AT)
    assert solution.status == "optimal"
    assert abs(solution.cost) <= 1e-7 * price * 50 * 24
    assert_sound(site, AT, asdict(solution))


def test_a_grid_limit_that_stands_for_no_limit(site_of):
    grid = '[devices.grid]\nkind = "grid"\nmax_import_kw = 1e9\nmax_export_kw = 1e9\n'
    site = site_of(grid, "import_price = 0.2\nexport_price = 0.05\n", LOAD, BATTERY)
    solution = solve(site, AT)
    assert_optimal(site, AT, asdict(solution), 0.2 * 50 * 24)
    assert solution.reference_cost == pytest.approx(240, rel=1e-6)


def test_one_device_alone(site_of):
    site = site_of(LOAD)
    assert_optimal(site, AT, asdict(solve(site, AT)), 10 * 50 * 24)
