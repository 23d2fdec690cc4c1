"""Faults in simulated time. Each story is a few lines; `check_schedule` mixes them at random."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from gridflock import load_site, solve
from gridflock.devices.base import UNACCOUNTED
from gridflock.protocols.messages import Message
from tests.support.checks import assert_optimal
from tests.support.faults import BAD_METERS, CONTROL, World, check_schedule, small_site

SITE = f"""name = "ring"
[control]
{CONTROL}
[graph]
links = [["diesel", "gas"], ["gas", "battery"], ["battery", "town"], ["town", "farm"],
         ["farm", "diesel"]]
[devices.diesel]
kind = "generator"
max_kw = 300
cost = {{ linear = 0.2, quadratic = 0.001 }}
[devices.gas]
kind = "generator"
max_kw = 200
cost = {{ linear = 0.1, quadratic = 0.001 }}
[devices.battery]
kind = "battery"
capacity_kwh = 400
max_charge_kw = 100
max_discharge_kw = 100
soc = 0.5
min_soc = 0.2
[devices.town]
kind = "load"
demand_kw = 150
[devices.farm]
kind = "load"
demand_kw = 50
"""


@pytest.fixture
def site(write_site):
    return load_site(write_site(SITE))


@pytest.fixture
def world(site):
    world = World(site)
    world.run(20)
    assert world.latest_verdict().gap <= 1e-4
    return world


@pytest.mark.parametrize("block", range(6))
def test_random_schedules(tmp_path, block):
    for seed in range(10 * block, 10 * block + 10):
        check_schedule(small_site(seed, tmp_path), seed)


@pytest.mark.parametrize("method", ["admm", "admm-consensus", "admm-accelerated", "replicator"])
def test_three_messages_in_ten_are_lost(shared, method):
    cases = json.loads((shared / "cases/expected.json").read_text())
    chosen = {"admm": cases, "replicator": cases[:3]}.get(method, [cases[2], cases[9]])
    for seed, case in enumerate(chosen):
        site = load_site(shared / "cases" / case["site"])
        solution = solve(site, case["at"], method=method, loss=0.3, seed=seed)
        assert_optimal(site, case["at"], asdict(solution), case["cost"])


def test_the_root_dies_and_its_power_stays_in_the_balance(world):
    assert world.hosts["diesel"].controller.node.tree.root == "battery"
    world.stop("battery")
    world.stop("town")
    world.run(30)
    assert world.present_modes() == dict.fromkeys(["diesel", "farm", "gas"], "agreed")
    silent_kw = world.agreed["diesel"][-1].inputs.series[UNACCOUNTED][0]
    assert silent_kw == pytest.approx(world.power_kw("town") + world.power_kw("battery"))
    assert world.power_kw("gas") == pytest.approx(world.power_kw("diesel") + 50, abs=2)


def test_only_the_part_with_the_grid_former_plans(world):
    world.split(["battery", "town"])
    world.run(30)
    holding = {name for name, mode in world.present_modes().items() if mode != "agreed"}
    assert holding == {"battery", "town"}
    assert world.present_modes()["town"] == "holding"
    world.network.cut.clear()
    world.run(3)
    assert world.latest_verdict().gap <= 1e-4


def test_a_restarted_agent_holds_its_saved_plan_and_without_one_is_safe(world):
    planned_kw = world.power_kw("gas")
    for name in ("diesel", "gas", "town"):
        world.stop(name)
    del world.disks["town"]
    world.boot("gas")
    world.boot("town")
    world.run(15)
    assert (world.present_modes()["gas"], world.present_modes()["town"]) == ("holding", "safe")
    assert world.power_kw("gas") == pytest.approx(planned_kw, rel=0.02)
    assert world.power_kw("town") == -150


def test_a_device_joins_and_no_other_is_told(site):
    others = {name: tuple(set(near) - {"gas"}) for name, near in site.graph.items()}
    world = World(replace(site, graph=others), absent=["gas"])
    world.run(20)
    assert world.agreed["diesel"][-1].members == 4
    world.boot("gas", site.agent("gas"))
    world.run(5)
    assert world.latest_verdict().gap <= 1e-4
    assert world.power_kw("gas") > 100


def test_strangers_and_other_settings_are_dropped_and_counted(world):
    node = world.hosts["gas"].controller.node
    epoch, now = node.epoch, world.network.now
    node.receive("nobody", Message(0, 5, 0, 99, 0, number=1, body=np.zeros(3)), now)
    node.receive("diesel", Message(12345, 5, 0, 99, 0), now)
    assert node.dropped == {"stranger": 1, "other_settings": 1}
    assert node.epoch == epoch and "nobody" not in node.links


def test_a_neighbour_that_keeps_sending_nonsense_is_left_out(world):
    for name in world.site.graph["gas"]:
        host = world.hosts[name]

        def garbling(sender, message, now, receive=host.receive):
            is_numbers = sender == "gas" and message.number and not isinstance(message.body, list)
            receive(sender, message._replace(body=np.zeros(1)) if is_numbers else message, now)

        host.receive = garbling
    world.run(25)
    assert world.agreed["diesel"][-1].members == 4
    assert world.present_modes()["diesel"] == "agreed"


def test_steps_start_on_the_grid_formers_boundaries_and_none_is_replayed(site):
    world = World(site, skews={"gas": 30, "town": -30, "farm": -1e9})
    world.run(40)
    world.hosts["diesel"].skew_s += 3600
    world.run(30)
    for name in site.devices:
        starts = sorted({report.inputs.edges[0] - world.start for report in world.agreed[name]})
        assert starts == [0, 30, 3630, 3660]


@pytest.mark.parametrize("meter", BAD_METERS, ids=["missing", "stale", "not finite", "absurd"])
def test_a_bad_measurement_is_replaced_by_reckoning(world, meter):
    world.plant.states["battery"] = {"soc": 0.9}
    world.run(40)
    world.meters["battery"] = meter
    world.run(120)
    controller = world.hosts["battery"].controller
    assert world.plant.states["battery"]["soc"] < 0.899
    assert controller.state["soc"] == pytest.approx(world.plant.states["battery"]["soc"], abs=2e-4)
    assert world.latest_verdict().gap <= 1e-4


def test_a_battery_whose_charge_was_never_read_is_left_idle(site):
    world = World(site)
    world.meters["battery"] = BAD_METERS[0]
    world.run(20)
    assert (world.present_modes()["battery"], world.power_kw("battery")) == ("safe", 0)
    assert world.present_modes()["diesel"] == "agreed"


@pytest.mark.parametrize(("soc", "sign"), [(0.05, -1), (1.03, 1)])
def test_a_battery_outside_its_limits_is_brought_back(world, soc, sign):
    world.plant.states["battery"] = {"soc": soc}
    world.run(31)
    report = world.agreed["battery"][-1]
    assert report.inputs.state["soc"] == pytest.approx(soc, abs=2e-3)
    assert sign * world.power_kw("battery") > 30
    assert 0.2 * 400 - 1e-6 <= report.plan.variables["energy_kwh"][3] <= 400 + 1e-6
    assert "outside" in world.hosts["battery"].controller.warnings[0]


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("scarce", ["max_charge_kw", "max_kw"])
def test_a_final_charge_out_of_reach_is_neared_with_a_warning(write_site, caplog, method, scarce):
    sizes = {"max_charge_kw": 50, "max_kw": 50} | {scarce: 1}
    text = """name = "weak"
        [devices]
        gen = {{ kind = "generator", max_kw = {max_kw}, cost = {{ linear = 0.3 }} }}
        [devices.battery]
        kind = "battery"
        capacity_kwh = 100
        max_charge_kw = {max_charge_kw}
        max_discharge_kw = 50
        soc = 0.2
        final_soc = 0.9
    """
    solution = solve(load_site(write_site(text.format(**sizes))), "2030-01-01T00:00", method=method)
    assert solution.status == "optimal"
    assert solution.power_kw["battery"] == pytest.approx([-1] * 35, abs=0.01)
    assert "final_soc" in caplog.text
