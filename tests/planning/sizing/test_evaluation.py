"""The fast evaluation, against the plant running the written site file under `RuleRunner`."""

from math import inf
from random import Random

import numpy as np
import pytest
import tomli_w

from gridflock.agents.plant.schedule import Schedule
from gridflock.examples import example_path
from gridflock.examples.profiles import profiles_csv
from gridflock.planning.sizing.accounts import accounts
from gridflock.planning.sizing.loader import load_problem
from gridflock.planning.sizing.problem import Design, annuity
from gridflock.planning.sizing.replay import replay
from gridflock.planning.sizing.writer import write_site
from gridflock.runs.baselines import run_rule
from gridflock.runs.rules import master_slave
from gridflock.site import load_site


def column(name, scale):
    return {"file": "profiles.csv", "column": name, "scale": scale}


def random_site(random):
    def maybe(**keys):
        return keys if random.random() < 0.5 else {}

    def generator():
        times = {"min_up": f"{random.randint(0, 3)}h", "min_down": f"{random.randint(0, 3)}h"}
        cold = maybe(cold_start_cost=9, cold_after="4h")
        fuel = {"curve": [[10, 5], [40, 12], [80, 25]], "price": random.uniform(1, 2)}
        return {
            "kind": "generator",
            "max_kw": 80,
            "min_kw": random.choice([0, 25]),
            "cost": {"fixed": 1, "linear": random.uniform(0, 0.2), "quadratic": 1e-4},
            **random.choice([{"fuel": fuel}, {"co2_kg_per_kwh": 0.7}]),
            **random.choice([{}, *[{"commit": {"start_cost": 4} | times | cold}] * 3]),
            **maybe(ramp_kw_per_min=0.4),
        }

    def battery():
        wear = {"chemistry": "lead-acid", "model": "throughput", "replacement_cost": 4e4}
        return {
            "kind": "battery",
            "capacity_kwh": 200,
            "max_charge_kw": random.uniform(20, 80),
            "max_discharge_kw": 60,
            "soc": random.random(),
            "min_soc": 0.2,
            "max_soc": 0.9,
            "cost": {"linear": 0.01},
            **maybe(wear=wear | {"in_plan": False}),
        }

    doubt = {"over_cost": 0.3, "under_cost": 0.1}
    grid = {"kind": "grid", "max_import_kw": 40, "max_export_kw": 15, "co2_kg_per_kwh": 0.4}
    devices = {
        "pv": {"kind": "solar", "max_kw": 200, "available_kw": column("sun", 260)}
        | maybe(uncertainty=doubt, cost={"fixed": 0.5, "quadratic": 1e-4}),
        "wind": {"kind": "wind", "max_kw": 90, "available_kw": column("wind", 90)}
        | maybe(uncertainty=doubt),
        "homes": {"kind": "load", "demand_kw": column("homes", 130), "shed_cost": 4},
        "works": {"kind": "load", "demand_kw": column("work", 40), "shed_cost": 1},
        "one": generator(),
        **maybe(two=generator()),
        **random.choice([{}, {"a": battery()}, {"a": battery(), "b": battery()}]),
        **maybe(mains=grid | {"import_price": column("homes", 0.9), "export_price": 0.05}),
    }
    assets = {
        name: {"kw": [0, 30, 110], "cost_per_kw": 500}
        for name, table in devices.items()
        if table["kind"] not in ("load", "battery")
    }
    assets["one"]["kw"] = [50, 110]
    for name in devices.keys() & {"a", "b"}:
        assets[name] = {"kwh": [0, 90, 500], "cost_per_kwh": 200}
    if "a" in assets:
        assets["a"] |= maybe(kw=[25, 100], cost_per_kw=100)
    return {
        "name": "random",
        "control": {"co2_price": 80},
        "graph": {"links": [["pv", name] for name in devices if name != "pv"]},
        "devices": devices,
        "sizing": {"duration": "2d", "devices": dict(sorted(assets.items()))},
    }


def both_ways(path, choose):
    site = load_site(path)
    problem = load_problem(site)
    design, period = choose(problem), problem.period
    devices, available_kw = problem.build(design)
    course = replay(design.rule, devices, available_kw, period)
    written = path.parent / "elsewhere" / "point.toml"
    write_site(site, problem, design, written)
    schedule = Schedule(period.horizon.start, 3600.0, len(period.horizon), inf, 0)
    run = run_rule(load_site(written), schedule, design.rule)
    for name, power_kw in course.power_kw.items():
        delivered = [record.power_kw[name] for record in run.records]
        assert np.nan_to_num(power_kw) == pytest.approx(delivered, abs=1e-6), name
    return problem, design, accounts(course, devices, available_kw, period), run


@pytest.mark.parametrize("seed", range(30))
def test_a_design_comes_to_what_the_plant_makes_of_its_site_file(tmp_path, seed):
    random = Random(seed)
    (tmp_path / "profiles.csv").write_text(profiles_csv(days=2, seed=seed))
    (tmp_path / "site.toml").write_text(tomli_w.dumps(random_site(random)))

    def choose(problem):
        return problem.design(tuple(random.randrange(len(it.values)) for it in problem.variables))

    problem, design, totals, run = both_ways(tmp_path / "site.toml", choose)
    assert totals.cost == pytest.approx(run.cost, rel=1e-8)
    assert totals.unserved_kwh == pytest.approx(run.unserved_kwh, abs=1e-6)
    co2_kg = sum(figures.get("co2_kg", 0) for figures in run.figures.values()) + sum(
        getattr(device, "co2_kg_per_kwh", 0) * max(record.power_kw[name], 0)
        for name, device in run.site.devices.items()
        for record in run.records
    )
    assert totals.co2_kg == pytest.approx(co2_kg, rel=1e-8)
    again = load_problem(run.site)
    assert again.design_count == 1
    outcome = again.evaluate(again.design((0,) * len(again.variables)))
    assert vars(outcome) == pytest.approx(vars(problem.evaluate(design)))


def test_dongfushan_agrees_with_its_cars_and_its_wear(tmp_path):
    example = example_path("dongfushan")
    text = example.read_text(encoding="utf-8").replace("[sizing]", '[sizing]\nduration = "2d"')
    (tmp_path / "site.toml").write_text(
        text.replace("172_800", "172_800, in_plan = false"), "utf-8"
    )
    (tmp_path / "dongfushan.csv").write_bytes(example.with_suffix(".csv").read_bytes())
    design = Design({"diesel": {"kw": 300}, "battery": {"kwh": 1200}}, master_slave(0.8, 60, 20))
    problem, _, totals, run = both_ways(tmp_path / "site.toml", lambda _: design)
    assert run.figures["ev1"]["delivered_kwh"] > 1000
    assert totals.cost == pytest.approx(run.cost, rel=1e-8)
    life_years = run.figures["battery"]["expected_life_years"]
    assert problem.evaluate(design).battery_life_years == pytest.approx(life_years)


STEADY = """
name = "steady"
[devices.town]
kind = "load"
demand_kw = 10
[devices.battery]
kind = "battery"
capacity_kwh = 10000
max_charge_kw = 10
max_discharge_kw = 10
discharge_efficiency = 1
soc = 1
"""


def test_a_year_by_hand_where_the_first_charge_is_not_free(write_site):
    text = """
    [devices.diesel]
    kind = "generator"
    max_kw = 20
    cost = { linear = 0.3 }
    co2_kg_per_kwh = 0.8
    [sizing]
    discount_rate = 0.1
    devices.diesel = { cost_per_kw = 500, life_years = 10, upkeep = 0.02 }
    """
    outcome = load_problem(load_site(write_site(STEADY + text))).evaluate(
        Design({}, master_slave())
    )
    assert outcome.capital == 10_000
    assert outcome.cost == pytest.approx(87_600 * 0.3 + 1627.45 + 200, abs=0.01)
    assert outcome.co2_kg == pytest.approx(87_600 * 0.8)
    assert annuity(0, 8) == 1 / 8


def test_a_battery_that_nothing_refills_serves_nobody(write_site):
    text = (
        STEADY + "[sizing.devices.battery]\nkwh = 1700\nkw = 10\ncost_per_kwh = 1\ncost_per_kw = 1"
    )
    problem = load_problem(load_site(write_site(text)))
    assert problem.evaluate(problem.design((0, 0, 0))).violation > 0.9


def test_a_peak_charge_is_paid_twelve_times_a_year(write_site):
    text = """
    name = "mains"
    devices.town = { kind = "load", demand_kw = 10 }
    devices.mains = { kind = "grid", max_import_kw = 50, import_price = 0, peak = { price = 7 } }
    sizing.devices.mains = { kw = 20, cost_per_kw = 0 }
    """
    problem = load_problem(load_site(write_site(text)))
    assert problem.evaluate(problem.design((0,))).cost == pytest.approx(12 * 70)


def test_a_series_in_watts_keeps_its_unit_when_it_gains_a_scale(write_site, tmp_path):
    rows = "".join(f"2025-01-01T{hour:02}:00,5000\n" for hour in range(24))
    (tmp_path / "pv.csv").write_text("time,PV [W]\n" + rows)
    text = """
    [devices.pv]
    kind = "solar"
    max_kw = 10
    available_kw = { file = "pv.csv" }
    [sizing.devices.pv]
    kw = 30
    cost_per_kw = 1
    """
    path = write_site(STEADY + text)
    *_, run = both_ways(path, lambda problem: problem.design((0, 0)))
    assert run.site.feed("pv").profiles["available_kw"].values[0] == pytest.approx(15)
