import json

import numpy as np
import pytest

from benchmarks._commitment import AT, series, write_series
from gridflock import load_site
from gridflock.agents.plant.schedule import Schedule
from gridflock.runs.baselines import run_plan, run_rule
from gridflock.runs.rules import LOAD_FOLLOWING, Source, Store, master_slave, operate
from tests.support.commitment import keeps_least_times

STORE = Store(100, 50, 50, 0.5, 0.2, 1.0, 1.0, 1.0)
SITE = f"""name = "a"
[control]
horizon = [{{ step = "15min", count = 4 }}, {{ step = "1h", count = 5 }}]
[devices.load]
kind = "load"
demand_kw = {series("demand")}
[devices.battery]
kind = "battery"
capacity_kwh = 100
max_charge_kw = 50
max_discharge_kw = 50
soc = 0.5
min_soc = 0.2
[devices.diesel]
kind = "generator"
min_kw = 15
max_kw = 60
fuel = {{ price = 1, curve = [[0, 6], [60, 21]] }}
commit = {{ start_cost = 1, TIMES }}
"""


@pytest.fixture
def site_file(write_site, tmp_path):
    write_series(tmp_path, {"demand": np.random.default_rng(0).uniform(10, 40, 40).tolist()})
    return lambda times='min_up = "0s"': write_site(SITE.replace("TIMES", times))


def test_load_following_never_charges_beyond_the_least_output():
    done = operate(LOAD_FOLLOWING, np.array([20.0, 20, 20, -90, 200]), 1, STORE, [Source(15, 60)])
    assert done.output_kw[:, 0].tolist() == pytest.approx([0, 15, 15, 0, 60])
    assert done.battery_kw.tolist() == pytest.approx([20, 5, 5, -50, 50])
    assert (done.spilled_kw.sum(), done.unserved_kw.sum()) == pytest.approx((40, 90))


def test_the_generator_is_master_from_the_least_charge_to_the_threshold():
    done = operate(master_slave(0.8, charge_kw=25), np.full(7, 20.0), 1, STORE, [Source(15, 60)])
    assert done.output_kw[:, 0].tolist() == pytest.approx([0, 45, 45, 0, 0, 0, 45])
    assert done.soc.tolist() == pytest.approx([0.3, 0.55, 0.8, 0.6, 0.4, 0.2, 0.45])


def test_a_small_surplus_is_not_stored():
    done = operate(master_slave(excess_kw=5), np.array([-4.0, -6]), 1, STORE, [])
    assert done.battery_kw.tolist() == [0, -6]


@pytest.mark.parametrize("rule", [LOAD_FOLLOWING, master_slave()])
def test_a_rule_on_the_plant_is_the_rule_on_arrays(site_file, rule):
    site = load_site(site_file())
    records = run_rule(site, Schedule.of(site, site.parse_time(AT), 86400), rule).records
    demand = site.feed("load").profiles["demand_kw"].values[:24].repeat(4)
    done = operate(rule, demand, 0.25, Store(100, 50, 50, 0.5, 0.2), [Source(15, 60)])
    assert [r.power_kw["diesel"] for r in records] == pytest.approx(done.output_kw[:, 0], abs=1e-6)
    assert sum(record.unserved_kwh for record in records) == pytest.approx(0, abs=1e-6)


def test_the_rolling_plan_remembers_how_long_a_unit_has_run(site_file):
    site = load_site(site_file('min_up = "90min", min_down = "1h"'))
    run = run_plan(site, Schedule.of(site, site.parse_time(AT), 10 * 3600))
    on = [int(record.power_kw["diesel"] > 0) for record in run.records]
    assert keeps_least_times(site.devices["diesel"].commit, on, [0.25] * 40)
    assert 2 <= run.figures["diesel"]["starts"] <= 4
    assert run.agreed_steps == 40 and run.unserved_kwh < 0.05


def test_a_peak_is_paid_once_a_month(write_site):
    text = """name = "a"
timezone = "Asia/Tokyo"
control.horizon = [{ step = "1h", count = 4 }]
devices.load = { kind = "load", demand_kw = 50 }
devices.grid = { kind = "grid", max_import_kw = 90, import_price = 0, peak = { price = 2 } }
"""
    site = load_site(write_site(text))
    run = run_plan(site, Schedule.of(site, site.parse_time("2030-06-30T22:00"), 4 * 3600))
    assert [record.cost for record in run.records] == pytest.approx([100, 0, 100, 0], abs=0.05)


def test_compare_over_a_period(cli, site_file, tmp_path):
    done = cli("compare", site_file(), "--at", AT, "--duration", "8h", "--json", "--out", "out")
    found = json.loads(done.stdout)["strategies"]
    assert list(found) == ["admm", "load-following", "master-slave"]
    assert found["admm"]["net_cost"] < found["load-following"]["net_cost"]
    assert found["admm"]["cost"] == pytest.approx(
        found["admm"]["fuel_l"] + found["admm"]["starts"], abs=0.5
    )
    assert (tmp_path / "out/period.png").stat().st_size
    refused = cli("compare", site_file(), "--at", AT, "--duration", "8h", "--stop-soc", "80")
    assert refused.returncode == 2 and "--stop-soc is 80" in refused.stderr
