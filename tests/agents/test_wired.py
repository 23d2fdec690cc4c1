"""A site with a network, in closed loop and through faults."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from gridflock import load_site
from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.record import read_journal
from gridflock.examples import example_path
from gridflock.runs.solve import solve
from tests.support import faults
from tests.support.networks import (
    AT,
    GRID,
    WiredWorld,
    assert_respects_the_wires,
    independent_flow,
    random_wired_site,
    wired_site,
)


def farm(folder, control=faults.CONTROL):
    devices = {
        "grid": GRID | {"bus": "a"},
        "barn": {"kind": "load", "bus": "b", "demand_kw": 300, "demand_kvar": 150},
        "pv": {"kind": "solar", "bus": "c", "max_kw": 90, "available_kw": 80, "max_kvar": 400},
    }
    return wired_site(folder, [("a", "b", 4, 4), ("b", "c", 6, 6)], devices, control)


@pytest.mark.parametrize("name", ["feeder13", "campus"])
def test_the_examples_plan(name):
    site = load_site(example_path(name))
    solution = solve(site, "2025-06-03T10:00")
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(solution.reference_cost, rel=1e-4)
    assert_respects_the_wires(site, solution, range(0, len(solution.step_hours), 9))


def test_a_run_over_mqtt_delivers_a_true_ac_flow(tmp_path, cli):
    site = farm(tmp_path)
    done = cli("run", site.path, "--start", AT, "--duration", "90s", "--speed", "max", "--json",
               "--out", "out")  # fmt: skip
    summary = json.loads(done.stdout)
    assert summary["agreed_steps"] == 3 and summary["max_gap"] < 1e-4
    planned_kvar = solve(site, AT).reactive_kvar["pv"][0]
    for record in read_journal(tmp_path / "out"):
        voltage, losses_kw, _ = independent_flow(site, record.power_kw, record.reactive_kvar)
        assert record.voltage_pu == pytest.approx(voltage, abs=1e-7)
        assert sum(record.power_kw.values()) == pytest.approx(losses_kw, abs=1e-4)
        assert record.reactive_kvar["pv"] == pytest.approx(planned_kvar, rel=1e-2)


def test_solve_shows_and_draws_the_voltages(tmp_path, cli):
    done = cli("solve", farm(tmp_path).path, "--at", AT, "--transport", "memory", "--plot", "v.png")
    assert "voltage from" in done.stdout
    assert (tmp_path / "v.png").stat().st_size > 10_000


def test_a_source_with_no_plan_goes_on_droop(tmp_path):
    site = farm(tmp_path)
    reading = Plant(site).readings(site.parse_time(AT))["pv"]
    assert reading.reactive_kvar == pytest.approx(400 * (1 - reading.voltage_pu) / 0.05, rel=1e-4)

    world = WiredWorld(site, absent=["grid"])
    world.meters["pv"] = lambda it: replace(it, voltage_pu=0.975, reactive_kvar=None)
    world.run(240)
    setpoint = world.hosts["pv"].controller.setpoint
    assert (setpoint.mode, setpoint.reactive_kvar) == ("safe", pytest.approx(200, abs=10))


@pytest.mark.parametrize("seed", range(8))
def test_schedules_of_faults(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(faults, "World", WiredWorld)
    reactive = ["admm", "replicator", "admm", "droop"][seed % 4]
    faults.check_schedule(random_wired_site(seed, tmp_path, 4, faults.CONTROL, reactive), seed)


def test_a_site_without_a_network_loads_none_of_it():
    script = (
        "import sys, gridflock as g; from gridflock.examples import example_path;"
        "g.solve(g.load_site(example_path()), '2025-06-03T10:00');"
        "print(*sorted(it for it in sys.modules if 'gridflock' in it and 'network' in it))"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert loaded.stdout.split() == ["gridflock.network", "gridflock.network.table"], loaded.stderr
