from dataclasses import replace

import numpy as np
import pytest

from gridflock.agents.plant.record import read_journal
from gridflock.devices import Inputs
from gridflock.devices.hydro.turbine import Hill
from gridflock.errors import InputError
from gridflock.horizon import Horizon
from gridflock.protocols.choices import answer
from gridflock.reference.central import solve_centrally
from gridflock.runs.simulate import simulate
from gridflock.runs.solve import solve
from gridflock.site import load_site
from tests.support import rivers
from tests.support.commands import read_dispatch
from tests.support.rivers import AT, DIAZ_HILL, RiverSite, market

PRICE = 0.1 + 0.05 * np.sin(np.arange(96) * np.pi / 6)
HILL = {"kw_per_m3s": None, "head_m": [20, 30]}


def two_plants(upper=(), lower=(), horizon=rivers.TWO_SPEEDS, **river):
    """A key that is given as None is left out."""
    common = {"max_flow_m3s": 10, "kw_per_m3s": 200, "volume_m3": 5e4, "max_volume_m3": 1e5}
    first = {"name": "upper", "inflow_m3s": 4, "downstream": "lower", "delay": "50min"}
    plants = [common | first | dict(upper), common | {"name": "lower"} | dict(lower)]
    plants = [{k: v for k, v in plant.items() if v is not None} for plant in plants]
    river = {"kind": "hydro", "plants": plants, **river}
    return RiverSite({"river": river, "market": market(PRICE, 1e4)}, horizon)


def assert_matches_the_lp(river, folder):
    solution = solve(load_site(river.write(folder)), AT)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(rivers.optimum(river), rel=1e-4)
    details = solution.details["river"]
    assert rivers.water_error(river, details) < 1e-12
    power_kw = sum(
        p["kw_per_m3s"] * np.array(details[f"{p['name']}.flow_m3s"]) for p in river.plants
    )
    assert solution.power_kw["river"] == pytest.approx(power_kw, abs=1e-6 * power_kw.max())
    return details


# Among the later seeds are rivers with no water to spare, and lakes beside ponds.
@pytest.mark.parametrize("seed", [*range(12), 42, 43, 62, 79, 81, 113, 146])
def test_agents_match_an_independent_lp(seed, tmp_path):
    assert_matches_the_lp(rivers.random_river(seed), tmp_path)


def test_agents_match_an_independent_lp_on_the_skellefte(shared, tmp_path):
    river = rivers.skellefte(shared / "data/skellefte_cascade/a5.xlsx")
    assert len(river.plants) == 15
    assert_matches_the_lp(river, tmp_path)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_water_that_the_horizon_cannot_use_is_kept(method, tmp_path):
    lake = {"volume_m3": 5e6, "max_volume_m3": 9e6, "final_volume_m3": 0}
    solution = solve(load_site(two_plants(lake, lake).write(tmp_path)), AT, method=method)
    for name in ("upper", "lower"):
        assert max(solution.details["river"][f"{name}.spill_m3s"]) < 1e-6


def test_a_spillway_too_small_for_the_flood_makes_room_beforehand(tmp_path):
    flood = np.where(np.arange(96) == 12, 35.0, 2.0)
    details = assert_matches_the_lp(two_plants({"inflow_m3s": flood, "max_spill_m3s": 1}), tmp_path)
    assert max(details["upper.spill_m3s"]) <= 1 + 1e-6


def test_cuts_hold_a_reservoir_where_its_value_crosses_the_price(tmp_path):
    """Below 30,000 m³ the water is worth more than any price, and above it less."""
    cuts = [{"per_m3": {"upper": 1.0}}, {"constant": 3e4 - 3, "per_m3": {"upper": 1e-4}}]
    river = two_plants({"downstream": None, "delay": None}, water_value=cuts)
    solution = solve(load_site(river.write(tmp_path)), AT)
    assert solution.details["river"]["upper.volume_m3"][-1] == pytest.approx(3e4, rel=1e-4)
    assert solution.variables["river"]["water_used"] == pytest.approx([2.0], abs=0.1)


def test_the_rolling_horizon_remembers_the_water_under_way(cli, tmp_path):
    river = two_plants({"under_way_m3s": 3}, {"max_volume_m3": 6e4}, horizon=((20, 3), (60, 7)))
    options = "--transport", "memory", "--speed", "max", "--duration", "6h", "--out", "out"
    done = cli("run", river.write(tmp_path), *options)
    assert done.returncode == 0, done.stderr
    steps = read_journal(tmp_path / "out")
    assert len(steps) == 18 and all(step.agreed for step in steps)

    # From the volumes alone: what left the upper plant, and so what left the lower.
    upper, lower = (
        np.array([5e4, *(step.states["river"][f"{name}.volume_m3"] for step in steps)])
        for name in ("upper", "lower")
    )
    minutes = 20 * np.arange(19)
    released = 4 * 60 * minutes - (upper - 5e4)
    arrived = np.interp(minutes - 50, minutes, released) + 3 * 60 * np.minimum(minutes, 50)
    flows = np.diff(released + arrived - (lower - 5e4)) / 1200
    assert np.ptp(np.diff(released)) > 1000
    assert read_dispatch(tmp_path / "out")["river"] == pytest.approx(200 * flows, abs=1e-2)


def test_in_a_drought_the_target_gives_way_before_the_least_release(tmp_path):
    site = load_site(two_plants({"min_release_m3s": 2}).write(tmp_path))
    inputs = site.inputs(site.parse_time(AT))
    dry = inputs["river"].series | {"plants.upper.inflow_m3s": np.zeros(35)}

    def plan(penalty):
        inputs["river"] = replace(inputs["river"], series=dry, penalty=penalty)
        models = {name: site.devices[name].model(given) for name, given in inputs.items()}
        return models["river"].variables, solve_centrally(models)

    assert plan(0.0)[1].status == "infeasible"
    columns, found = plan(1.0)
    assert found.x["river"][columns["upper.volume_m3"][-1]] == pytest.approx(0, abs=1)
    assert found.x["river"][columns["upper.flow_m3s"]].max() == pytest.approx(2, rel=1e-4)


def test_the_papers_hill_diagram_and_its_regression():
    hill = Hill(**DIAZ_HILL)
    assert hill.at(27.5, 200) == pytest.approx(0.911, abs=5e-4)
    points = [(h, q, 9.81 * h * q * hill.at(h, q)) for h in (20, 25, 31) for q in (80, 170, 260)]
    assert Hill.fitted(tuple(points)).model_dump() == pytest.approx(DIAZ_HILL, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_agents_keep_units_out_of_forbidden_zones(seed, tmp_path):
    river = rivers.small_station(seed, 12)
    solution = solve(load_site(river.write(tmp_path)), AT)
    assert solution.cost == pytest.approx(solution.reference_cost, rel=0.01)
    first, second = (
        np.array(solution.details["river"][f"station.unit{n}.flow_m3s"]).round(3) for n in (1, 2)
    )
    assert first.any() and not np.any((first > 0) & (first < 60) | (first > 120) & (first < 170))
    assert not np.any((second > 0) & (second < 80))


def test_a_plant_gives_the_power_it_is_told_within_its_units_zones(tmp_path):
    site = load_site(rivers.small_station(0).write(tmp_path))
    river, plant = site.devices["river"], rivers.small_station(0).plants[0]
    series = {"plants.station.inflow_m3s": np.zeros(1)}
    told = {"station.unit1.flow_m3s": 200.0}
    inputs = Inputs(Horizon.of(0, [(600, 1)]), series, river.initial_state(), told)

    def kw(flow):
        return rivers.station_kw(
            plant, plant["volume_m3"], plant["volume_m3"] - 600 * flow, flow, flow
        )

    assert river.range_kw(inputs) == pytest.approx((kw(170), kw(260)))
    after = river.advance(kw(231.5), inputs)
    assert after["station.volume_m3"] == pytest.approx(plant["volume_m3"] - 600 * 231.5, abs=1e-3)
    assert river.range_kw(replace(inputs, commands={})) == (0, 0)


@pytest.mark.parametrize(
    ("upper", "lower", "words"),
    [
        ({}, {"downstream": "upper"}, ["loops", "'upper'", "'lower'"]),
        ({"downstream": "upper"}, {}, ["loops", "'upper' -> 'upper'"]),
        ({"downstream": "lowr"}, {}, ["'upper'", "'lowr'", "did you mean 'lower'"]),
        ({}, {"name": "upper"}, ["two plants", "'upper'"]),
        ({}, {"final_volume_m3": 2e5}, ["'lower'", "out of reach"]),
        ({"inflow_m3s": 0.5, "final_volume_m3": 1e5}, {}, ["'upper'", "out of reach", "93,200"]),
        ({"inflow_m3s": 0.5}, {"final_volume_m3": 1e5}, ["'lower'", "out of reach", "93,200"]),
        ({}, {"min_release_m3s": 9}, ["'lower'", "min_release_m3s"]),
        ({"inflow_m3s": 30, "max_spill_m3s": 1}, {}, ["'upper'", "max_spill_m3s"]),
        ({}, HILL | {"efficiency": 90}, ["'lower'", "above 1"]),
        ({}, HILL | {"efficiency": {"constant": 0.8, "head": 0.01}}, ["'lower'", "30 m", "1.1"]),
        ({}, HILL | {"efficiency": [[20, 5, 2000]]}, ["'lower'", "above 1"]),
        ({}, HILL | {"efficiency": [[20, 5, 900]]}, ["'lower'", "at least six"]),
        ({"head_m": 15}, {}, ["'upper'", "above 1", "kw_per_m3s"]),
        ({"kw_per_m3s": None}, {}, ["'upper'", "give kw_per_m3s"]),
        ({"efficiency": 0.9}, {}, ["'upper'", "keep one"]),
        ({"dellay": "1h"}, {}, ["plants[0].dellay", "'delay'"]),
    ],
)
def test_bad_input_names_the_plant(upper, lower, words, tmp_path):
    with pytest.raises(InputError) as error:
        solve(load_site(two_plants(upper, lower).write(tmp_path)), AT)
    assert all(word in str(error.value) for word in ["devices.river", *words]), error.value


@pytest.mark.parametrize(
    ("seed", "company", "size", "excess"),
    [
        (2, [], 1.0, 2e-3),
        (1, ["battery"], 1e-3, 2e-3),
        (0, ["pumped"], 1.0, 2e-3),
        (1, ["pumped"], 1e-2, 2e-3),
        (3, ["commit"], 1.0, 0.03),
    ],
)
def test_units_on_an_island_are_chosen_near_the_optimum(
    seed, company, size, excess, tmp_path, monkeypatch
):
    monkeypatch.setattr(answer, "SECONDS", np.inf)  # a busy machine must not change the plan
    solution = solve(load_site(rivers.switching_island(seed, company, size).write(tmp_path)), AT)
    best = solution.reference_cost
    assert solution.bound <= best * (1 + 1e-6)
    assert best * (1 - 2e-4) <= solution.cost <= best * (1 + excess)
    assert np.abs(np.sum(list(solution.power_kw.values()), axis=0)).max() <= 9 * size


def test_a_pond_above_a_weir_is_planned_at_every_step(tmp_path):
    """Such a river has hardly any slack, which stalls an interior point that is too damped."""
    hour = np.arange(3, 51)
    top = {"name": "top", "max_flow_m3s": 12, "kw_per_m3s": 200, "volume_m3": 2e5}
    top |= {"max_volume_m3": 4e5, "inflow_m3s": (5 + 2 * np.cos(hour / 9)).round(3)}
    pond = {"name": "pond", "max_flow_m3s": 9, "kw_per_m3s": 90, "volume_m3": 2e4}
    pond |= {"min_volume_m3": 5e3, "max_volume_m3": 3e4, "downstream": "weir", "delay": "45min"}
    weir = {"name": "weir", "max_flow_m3s": 15, "kw_per_m3s": 40}
    plants = [top | {"downstream": "pond", "delay": "2h"}, pond]
    plants.append(weir | {"volume_m3": 0, "max_volume_m3": 0})
    grid = market((0.06 + 0.04 * np.sin(hour / 3.1)).round(4), 1e4) | {"max_import_kw": 0}
    river = RiverSite({"river": {"kind": "hydro", "plants": plants}, "market": grid})
    run = simulate(load_site(river.write(tmp_path)), AT, "100min")
    assert run.agreed_steps == 20 and run.max_gap <= 1e-4
