import json
from functools import partial

import numpy as np
import pytest

from gridflock.broker.memory import Conditions, MemoryNetwork
from gridflock.protocols.agreement import agree
from gridflock.protocols.flows import Flows
from gridflock.protocols.node import Node
from gridflock.reference.central import solve_centrally
from gridflock.site import load_site
from tests.support.sites import (
    AT,
    GRAPHS,
    HOUR_OF_STEP,
    RandomSite,
    independent_optimum,
    links_of,
    random_site,
)

HOUR = np.arange(72)
DEMAND_KW = 100 + 30 * np.sin(HOUR * np.pi / 12)
SUN_KW = 200 * np.maximum(np.sin((HOUR - 6) * np.pi / 12), 0)
SPOT = 0.2 + 0.1 * np.sin(HOUR * np.pi / 6)


def run(graph, programs, loss=0.0):
    network, results = MemoryNetwork(Conditions(loss=loss)), {}
    for number, (name, program) in enumerate(programs.items(), 1):
        node = Node(name, graph[name], incarnation=number, silence_s=1e9)
        network.attach(node)
        node.start("test", 1, program, lambda got, _, name=name: results.update({name: got}), 0)
    network.run(until=lambda: len(results) == len(programs))
    return results


def plan(site, at=AT, earlier=None, later_s=0, loss=0.0):
    site = site.with_method("replicator")
    programs = {
        name: partial(
            agree,
            device=site.devices[name],
            model=site.devices[name].model(inputs),
            control=site.control,
            earlier=earlier and earlier[name],
        )
        for name, inputs in site.inputs(site.parse_time(at) + later_s).items()
    }
    return run(site.graph, programs, loss)


def assert_optimal(plans, optimum, peak_kw=None):
    assert {each.status for each in plans.values()} == {"optimal"}
    cost = sum(each.model.cost(each.x) for each in plans.values())
    assert cost == pytest.approx(optimum, rel=1e-4)
    for each in plans.values():
        assert each.bound <= optimum + 1e-7 * abs(optimum)
        assert np.all((each.model.lower <= each.x) & (each.x <= each.model.upper))
    power_kw = np.array([each.power_kw for each in plans.values()])
    peak_kw = peak_kw or -np.minimum(power_kw, 0).sum(axis=0).min()
    assert np.abs(power_kw.sum(axis=0)).max() <= 1e-4 * peak_kw


def rounds(plans):
    (count,) = {each.iterations for each in plans.values()}
    return count


def unit(max_kw, linear, quadratic=0.0, min_kw=0.0):
    cost = {"linear": linear, "quadratic": quadratic}
    return {"kind": "generator", "max_kw": max_kw, "min_kw": min_kw, "cost": cost}


def load(demand_kw=DEMAND_KW, shed_cost=10.0):
    return {"kind": "load", "demand_kw": demand_kw, "shed_cost": shed_cost}


def solar(available_kw=SUN_KW):
    return {"kind": "solar", "max_kw": 200, "available_kw": available_kw}


def grid(limit_kw, export_price):
    limits = {"max_import_kw": limit_kw, "max_export_kw": limit_kw}
    return {"kind": "grid", "import_price": SPOT, "export_price": export_price} | limits


def line_of(*tables):
    devices = {f"device-{i}": table for i, table in enumerate(tables)}
    return RandomSite(devices, links_of("line", list(devices)))


HARD = {
    "ties": line_of(unit(60, 0.3), load(), unit(60, 0.3), unit(60, 0.3)),
    "near ties": line_of(*(unit(30, 0.3 + 3e-4 * i) for i in (5, 0, 3, 1, 4, 2)), load()),
    "dear shortage": line_of(unit(60, 0.05), solar(), unit(50, 0.1), load(shed_cost=2000)),
    "slight shortage": line_of(unit(129.99, 0.1), solar(0 * SUN_KW), load(shed_cost=2000)),
    "slight surplus": line_of(unit(130.01, 0.1), solar(0 * SUN_KW), load(shed_cost=2000)),
    "exact fit": line_of(unit(100, 0.1), unit(30, 0.2), load(shed_cost=2000)),
    "vast grid": line_of(grid(1e9, SPOT / 2), solar(), unit(50, 0.15, 1e-3), load()),
    "vast grid, one price": line_of(grid(1e9, SPOT), solar(), unit(50, 0.15), load()),
    "vast unit": line_of(unit(1e9, 0.3), solar(), load(), load(DEMAND_KW / 1000)),
    "large export": line_of(grid(1e5, SPOT), unit(5e4, 0.15, 1e-6), load()),
    "dear reserve": line_of(unit(1e4, 500), unit(140, 0.01, 1e-5), solar(), load(shed_cost=1e4)),
}


def test_the_reference_cases_without_storage(shared):
    tried = 0
    for case in json.loads((shared / "cases/expected.json").read_text()):
        path = shared / "cases" / case["site"]
        if "battery" not in path.read_text():
            assert_optimal(plan(load_site(path), case["at"]), case["cost"])
            tried += 1
    assert tried >= 5


@pytest.mark.parametrize("seed", range(20))
def test_random_sites_match_an_independent_solver(seed, tmp_path):
    site = random_site(seed, 2 + seed, GRAPHS[seed % len(GRAPHS)], storage=False)
    plans = plan(load_site(site.write(tmp_path)))
    assert_optimal(plans, independent_optimum(site), site.demand_kw().max())
    assert rounds(plans) <= 100 * len(plans)


def test_a_hundred_devices(tmp_path):
    site = random_site(1, 100, "star", storage=False)
    plans = plan(load_site(site.write(tmp_path)))
    assert_optimal(plans, independent_optimum(site), site.demand_kw().max())


@pytest.mark.parametrize("name", HARD)
def test_hard_sites(name, tmp_path):
    site = HARD[name]
    plans = plan(load_site(site.write(tmp_path)))
    assert_optimal(plans, independent_optimum(site), site.demand_kw().max())


def test_too_much_must_run_power_is_infeasible_at_its_step(tmp_path):
    site = line_of(unit(200, 0.3, min_kw=60), solar(), load(np.where(HOUR == 7, 59.9, DEMAND_KW)))
    plans = plan(load_site(site.write(tmp_path)))
    for each in plans.values():
        assert each.status == "infeasible"
        assert HOUR_OF_STEP[np.flatnonzero(each.imbalance)].tolist() == [7]
    assert rounds(plans) <= 200


def test_a_warm_start_is_quicker(tmp_path):
    site = load_site(random_site(2, 10, "ring", storage=False).write(tmp_path))
    cold, warm = plan(site, later_s=300), plan(site, earlier=plan(site), later_s=300)
    models = {name: each.model for name, each in warm.items()}
    assert_optimal(warm, solve_centrally(models).cost)
    assert rounds(warm) < rounds(cold)


def test_lost_messages_change_nothing(tmp_path):
    site = load_site(HARD["ties"].write(tmp_path))
    clean, lossy = plan(site), plan(site, loss=0.1)
    for name, each in clean.items():
        assert np.array_equal(each.x, lossy[name].x)


@pytest.mark.parametrize("momentum", [0.0, 0.6])
def test_flows_keep_the_total_in_every_round_and_level_the_fitness(momentum):
    graph = {"a": ("b",), "b": ("a", "c", "d"), "c": ("b", "d"), "d": ("b", "c")}
    slopes = {"a": 1.0, "b": 2.0, "c": 3.0, "d": 4.0}

    def share_out(group):
        flows, history = Flows(group, momentum), [np.array([5.0])]
        for _ in range(400):
            fitness = -slopes[group.name] * history[-1]
            gain = yield from flows.round(history[-1], fitness, np.array([1 / 8]))
            history.append(history[-1] + gain)
        return np.concatenate(history)

    histories = run(graph, dict.fromkeys(graph, share_out))
    assert sum(histories.values()) == pytest.approx(20.0, abs=1e-11)
    for name, slope in slopes.items():
        assert slope * histories[name][-1] == pytest.approx(20 / (1 + 1 / 2 + 1 / 3 + 1 / 4))
