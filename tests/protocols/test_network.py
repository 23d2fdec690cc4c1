"""Plans on a network, against PYPOWER's flow and the central AC optimum."""

import numpy as np
import pytest

from gridflock.protocols.choices.settle import Settlement
from gridflock.protocols.network.active import Nodal
from gridflock.runs.solve import solve
from tests.support.networks import (
    AT,
    GRID,
    assert_respects_the_wires,
    feeder,
    independent_optimum,
    objective,
    random_sources,
    random_wired_site,
    wired_site,
)

SHORT = 'horizon = [{ step = "5min", count = 2 }, { step = "4h", count = 4 }]'
SPUR = [("a", "b", 4, 4), ("b", "c", 6, 6)]
VILLAGE = {"kind": "load", "bus": "b", "demand_kw": 300, "demand_kvar": 150}


def planned(site, **options):
    solution = solve(site, AT, **options)
    assert_respects_the_wires(site, solution)
    assert solution.cost == pytest.approx(solution.reference_cost, rel=1e-4)
    return solution


def spur(folder, devices, lines=SPUR, **options):
    devices = {"grid": GRID | {"bus": "a"}, "village": VILLAGE} | devices
    return wired_site(folder, lines, devices, **options)


@pytest.mark.parametrize(("reactive", "seed"), [("admm", 0), ("admm", 1), ("replicator", 2)])
def test_reactive_dispatch_reaches_the_ac_optimum_on_33_buses(shared, tmp_path, reactive, seed):
    lines, devices = feeder(shared / "data/matpower/case33bw.m")
    devices |= random_sources(seed)
    site = wired_site(tmp_path, lines, devices, reactive=reactive, min_voltage=0.9)
    solution = planned(site)
    assert solution.status == "optimal"
    best = independent_optimum(site, solution)
    assert objective(site, solution) == pytest.approx(best, rel=1e-3)
    assert objective(site, solve(site, AT, method="central")) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("weights", [{"loss_weight": 0}, {"voltage_weight": 0}])
def test_the_weights_set_the_aim(tmp_path, weights):
    pv = {"kind": "solar", "bus": "c", "max_kw": 100, "available_kw": 50, "max_kva": 600}
    site = spur(tmp_path, {"pv": pv}, **weights)
    solution = planned(site)
    assert objective(site, solution) == pytest.approx(independent_optimum(site, solution), rel=1e-3)


def test_droop_follows_its_curve(tmp_path):
    pv = {"kind": "solar", "bus": "c", "max_kw": 50, "available_kw": 50, "max_kvar": 900}
    site = spur(tmp_path, {"pv": pv}, reactive="droop")
    for solution in planned(site), planned(site, method="central"):
        sag = (1 - solution.voltage_pu["c"][0]) / 0.05
        assert solution.reactive_kvar["pv"][0] == pytest.approx(900 * sag, rel=1e-3)


@pytest.mark.parametrize(
    "limit", [{"min_kvar": -300}, {"max_kva": 2000}, {"min_power_factor": 0.97}]
)
def test_sun_is_curtailed_only_when_reactive_power_is_spent(tmp_path, limit):
    pv = {"kind": "solar", "bus": "c", "max_kw": 2000, "available_kw": 2000} | limit
    site = spur(tmp_path, {"pv": pv})
    solution, without = planned(site), planned(spur(tmp_path, {"pv": pv}, reactive="off"))
    power_kw = solution.power_kw["pv"][0]
    assert without.power_kw["pv"][0] + 200 < power_kw < 2000
    assert solution.voltage_pu["c"][0] == pytest.approx(1.05, abs=3e-4)
    lowest, _ = site.devices["pv"].range_kvar(np.array([power_kw]))
    assert solution.reactive_kvar["pv"][0] == pytest.approx(lowest[0], rel=5e-3)
    assert without.bus_price["c"][0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("reactive", ["admm", "replicator"])
def test_nothing_is_shed_that_reactive_power_can_save(tmp_path, reactive):
    devices = {
        "mill": {"kind": "load", "bus": "c", "demand_kw": 700, "demand_kvar": 350},
        "pv": {"kind": "solar", "bus": "c", "max_kw": 9, "available_kw": 0, "max_kvar": 900},
    }
    assert planned(spur(tmp_path, devices, reactive="off")).power_kw["mill"][0] > -500
    # Losses alone would ask for less reactive power than the voltage limit does.
    site = spur(tmp_path, devices, reactive=reactive, voltage_weight=0, min_voltage=0.96)
    assert planned(site).power_kw["mill"][0] == pytest.approx(-700, abs=0.1)


def test_a_full_line_parts_the_prices(tmp_path):
    diesel = {"kind": "generator", "bus": "c", "max_kw": 500, "cost": {"linear": 0.5}}
    solution = planned(spur(tmp_path, {"diesel": diesel}, [(*SPUR[0], 250), SPUR[1]]))
    assert solution.power_kw["village"][0] == pytest.approx(-300)
    assert np.hypot(solution.power_kw["grid"], solution.reactive_kvar["grid"]) == pytest.approx(
        250, 2e-4
    )
    assert solution.price == solution.bus_price["a"] == pytest.approx([0.2], rel=1e-2)
    assert solution.bus_price["c"] == pytest.approx([0.5], rel=1e-2)


def test_a_bus_price_is_the_cost_of_more_demand_there(tmp_path):
    probe = {"kind": "load", "bus": "c", "demand_kw": 1}
    before = planned(spur(tmp_path, {}))
    after = planned(spur(tmp_path, {"probe": probe}))
    more = after.reference_cost - before.reference_cost
    assert before.bus_price["c"][0] == pytest.approx(more, rel=1e-3)


def test_the_grid_formers_own_limit_holds(tmp_path):
    pv = {"kind": "solar", "bus": "c", "max_kw": 50, "available_kw": 50, "max_kvar": 60}
    solution = planned(spur(tmp_path, {"grid": GRID | {"bus": "a", "max_kvar": 40}, "pv": pv}))
    lost_kvar = sum(it[0] for it in solution.reactive_kvar.values())
    assert lost_kvar == pytest.approx(solution.losses_kw[0], abs=0.03)  # the lines have x = r
    assert solution.reactive_kvar["grid"][0] <= 40
    assert solution.power_kw["village"][0] == pytest.approx(-199, abs=1)


def test_a_unit_that_is_off_gives_no_reactive_power(tmp_path):
    unit = {"kind": "generator", "bus": "c", "min_kw": 50, "max_kw": 200, "max_kvar": 150}
    devices = {
        name: unit | {"cost": {"fixed": fixed, "linear": 0.1}, "commit": {"start_cost": 1}}
        for name, fixed in (("cheap", 1), ("dear", 90))
    }
    solution = planned(spur(tmp_path, devices, control=SHORT))
    assert solution.on == {"cheap": [1] * 6, "dear": [0] * 6}
    assert min(solution.reactive_kvar["cheap"]) > 50 and not any(solution.reactive_kvar["dear"])


def test_a_trial_is_not_beaten_by_a_bound_that_leaves_out_the_network(tmp_path, monkeypatch):
    """Each run is repeated from where it ended, with a cutoff just above its own cost."""
    run, statuses = Nodal.__call__, []

    def twice(self, problem, scale, start, *limits):
        first = yield from run(self, problem, scale, start, *limits)
        again = yield from run(self, problem, scale, first.last, 100, 1.001 * first.cost)
        statuses.append(again.status)
        return again

    monkeypatch.setattr(Nodal, "__call__", twice)
    planned(spur(tmp_path, {}, reactive="off"))
    assert set(statuses) == {"optimal"}


def test_starts_and_stops_are_searched_for_once_and_outlast_reactive_dispatch(
    tmp_path, monkeypatch
):
    search, searchers = Settlement._search, []

    def noted(self, *arguments):
        searchers.append(self.group.name)
        return search(self, *arguments)

    monkeypatch.setattr(Settlement, "_search", noted)
    unit = {"kind": "generator", "bus": "c", "min_kw": 50, "max_kw": 200, "max_kvar": 150}
    unit |= {"cost": {"fixed": 1, "linear": 0.1}, "commit": {"start_cost": 1}}
    assert planned(spur(tmp_path, {"diesel": unit})).on == {"diesel": [1]}
    assert sorted(searchers) == ["diesel", "grid", "village"]


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_dear_unit_starts_behind_a_full_line(tmp_path, method):
    diesel = {"kind": "generator", "bus": "c", "min_kw": 50, "max_kw": 200}
    diesel |= {"cost": {"fixed": 5, "linear": 0.5}, "commit": {"start_cost": 1}}
    solution = planned(
        spur(tmp_path, {"diesel": diesel}, [(*SPUR[0], 250), SPUR[1]]), method=method
    )
    assert solution.on == {"diesel": [1]}
    assert solution.power_kw["village"] == pytest.approx([-300])


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_grid_former_that_may_stop_is_kept_running(tmp_path, caplog, method):
    unit = {"kind": "generator", "min_kw": 20, "commit": {}}
    devices = {
        "large": unit | {"bus": "a", "max_kw": 900, "cost": {"fixed": 90, "linear": 0.5}},
        "small": unit | {"bus": "c", "max_kw": 400, "cost": {"linear": 0.1}},
        "village": VILLAGE,
    }
    solution = planned(wired_site(tmp_path, SPUR, devices), method=method)
    assert solution.on == {"large": [1], "small": [1]}
    assert "devices.large.commit" in caplog.text


def test_a_line_that_active_power_fills_leaves_the_other_sources_free(tmp_path):
    devices = {
        "village": VILLAGE | {"demand_kvar": 60},
        "pv": {"kind": "solar", "bus": "c", "max_kw": 500, "available_kw": 500, "max_kva": 900},
        "near": {"kind": "solar", "bus": "b", "max_kw": 9, "available_kw": 0, "max_kva": 900},
    }
    site = spur(tmp_path, devices, [SPUR[0], ("b", "c", 6, 20, 299)], voltage_weight=100)
    solution = planned(site)
    assert solution.status == "optimal"
    assert solution.power_kw["pv"] == pytest.approx([299], abs=0.05)
    assert objective(site, solution) <= 1.01 * objective(site, solve(site, AT, method="central"))


def test_a_central_plan_with_sun_to_spare_is_optimal(tmp_path):
    store = {"kind": "battery", "bus": "b", "capacity_kwh": 100, "soc": 1}
    devices = {
        "grid": GRID | {"bus": "a", "max_export_kw": 0},
        "pv": {"kind": "solar", "bus": "c", "max_kw": 500, "available_kw": 500},
        "store": store | {"max_charge_kw": 90, "max_discharge_kw": 90},
    }
    assert solve(spur(tmp_path, devices), AT, method="central").status == "optimal"


@pytest.mark.parametrize("method", ["admm-consensus", "admm-accelerated"])
def test_the_consensus_methods_plan_as_admm_and_say_so(tmp_path, caplog, method):
    site = spur(tmp_path, {})
    assert planned(site, method=method).status == "optimal"
    assert f"{method} plans exactly as admm" in caplog.text


def test_power_that_the_lines_cannot_take_is_infeasible(tmp_path):
    diesel = {"kind": "generator", "bus": "c", "min_kw": 1500, "max_kw": 2000}
    solution = solve(spur(tmp_path, {"diesel": diesel}), AT)
    assert solution.status == "infeasible" and "network" in solution.reason


@pytest.mark.parametrize("seed", range(8))
def test_random_sites_on_random_networks(tmp_path, seed):
    reactive = ["admm", "admm", "droop", "replicator"][seed % 4]
    planned(random_wired_site(seed, tmp_path, 4 + seed % 4, SHORT, reactive))


def test_lost_messages_change_nothing(tmp_path):
    site = random_wired_site(2, tmp_path, 5, SHORT)
    assert solve(site, AT, loss=0.3, seed=1).reactive_kvar == solve(site, AT).reactive_kvar
