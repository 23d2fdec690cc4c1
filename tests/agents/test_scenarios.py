import json

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from gridflock.devices.fan import Fan
from gridflock.errors import InputError
from gridflock.reference.convex import solve_convex
from gridflock.runs.simulate import simulate
from gridflock.runs.solve import solve, solve_in_memory
from gridflock.site import example_path, load_site
from tests.support.sites import AT, HOUR_OF_STEP, HOURS, random_site

WINDFARM = example_path("windfarm")
MODEL = WINDFARM.with_name("wind_model.json")
ISLAND = f"""
name = "island"
[control]
horizon = [{{ step = "1h", count = 8 }}]
scenarios = 4
[devices.wind]
kind = "wind"
max_kw = 400
available_kw = 200
scenarios = {{ file = "{MODEL}" }}
[devices.town]
kind = "load"
demand_kw = 190
[devices.battery]
kind = "battery"
capacity_kwh = 100
max_charge_kw = 60
max_discharge_kw = 60
soc = 0.5
[devices.diesel]
kind = "generator"
max_kw = 150
cost = {{ linear = 0.3 }}
"""


def deterministic_equivalent(devices, paths, count):
    """A whole copy of the site for each scenario, and equations that tie their first steps."""
    steps, so_far, copies = len(HOURS), np.tri(len(HOURS)) * HOURS, []
    for scenario in range(count):
        blocks, levels, room, demand = [], [], [], 0  # a block: lower, upper, cost, sign
        for name, table in devices.items():
            at = {k: v[HOUR_OF_STEP] if isinstance(v, np.ndarray) else v for k, v in table.items()}
            cost = at.get("cost", {}).get("linear", 0)
            if at["kind"] == "load":
                demand += at["demand_kw"]
                blocks.append((0, at["demand_kw"], at["shed_cost"], 1))
            elif at["kind"] == "grid":
                blocks.append((0, at["max_import_kw"], at["import_price"], 1))
                blocks.append((0, at["max_export_kw"], -at["export_price"], -1))
            elif at["kind"] == "battery":
                rates = [at["charge_efficiency"], -1 / at["discharge_efficiency"]]
                levels.append((len(blocks), np.kron(rates, so_far) / at["capacity_kwh"]))
                spare = np.append(np.full(steps - 1, at["soc"] - at["min_soc"]), 0)
                room += [np.full(steps, 1 - at["soc"]), spare]
                blocks += [(0, at["max_charge_kw"], 0, -1), (0, at["max_discharge_kw"], cost, 1)]
            else:
                most = paths[name][scenario] if name in paths else at.get("available_kw", np.inf)
                blocks.append((at.get("min_kw", 0), np.minimum(at["max_kw"], most), cost, 1))
        copies.append([[np.broadcast_to(part, steps) for part in block] for block in blocks])
    lower, upper, cost, sign = np.moveaxis(np.array(copies, float), 2, 0)
    width, each = lower[0].size, sparse.eye_array(count)
    stores = [np.zeros((0, width))]
    for first, gain in levels:
        padded = np.pad(gain, [(0, 0), (first * steps, width - (first + 2) * steps)])
        stores += [padded, -padded]
    balance = np.hstack([np.diag(block) for block in sign[0]])
    ties = sparse.kron(np.diff(np.eye(count), axis=0), np.eye(width)[::steps])
    found = linprog(
        (cost * HOURS / count).ravel(),
        sparse.kron(each, np.vstack(stores)),
        np.tile(np.concatenate([[], *room]), count),
        sparse.vstack([sparse.kron(each, balance), ties]),
        np.append(np.tile(demand, count), np.zeros(ties.shape[0])),
        np.column_stack([lower.ravel(), upper.ravel()]),
    )
    return found.fun


@pytest.mark.parametrize(("seed", "count"), [(0, 2), (1, 3), (2, 5), (3, 3), (4, 2)])
def test_agents_match_the_deterministic_equivalent(tmp_path, seed, count):
    made = random_site(seed, count=5, graph="generated")
    for table in made.devices.values():
        if "cost" in table:
            table["cost"] = {"linear": table["cost"].get("linear", 0.0)}
    peak = made.demand_kw().max()
    for name, level in (("north", 0.3), ("south", 0.6)):
        farm = {"kind": "wind", "max_kw": peak / 2, "available_kw": level * peak / 2}
        made.devices[name] = farm | {"scenarios": {"file": str(MODEL)}}
    site = load_site(made.write(tmp_path, f"scenarios = {count}"))
    solution, flock = solve_in_memory(site, site.parse_time(AT))
    paths = {
        name: [flock.reports[name].inputs.series[f"available_kw#{k + 1}"] for k in range(count)]
        for name in ("north", "south")
    }
    optimum = deterministic_equivalent(made.devices, paths, count)
    assert solution.status == "optimal" and solution.cost == pytest.approx(optimum, rel=1e-4)
    assert solution.reference_cost == pytest.approx(optimum, rel=1e-6)
    powers = np.array(list(solution.scenario_kw.values()))
    assert np.abs(powers.sum(axis=0)).max() <= 1e-4 * peak
    assert np.all(powers[:, :, 0] == powers[:, :1, 0]) and np.ptp(powers, axis=1).max() > peak / 20
    assert np.array(list(solution.power_kw.values())) == pytest.approx(powers.mean(axis=1))


@pytest.mark.parametrize("example", ["island", "valley"])
def test_scenarios_that_are_alike_change_nothing(example):
    site = load_site(example_path(example))
    inputs = site.inputs(site.parse_time("2025-06-02T05:00"))
    fans = {name: Fan.of(site.devices[name], given, 3) for name, given in inputs.items()}
    plain = solve_convex({name: fan.plain for name, fan in fans.items()})
    fanned = solve_convex({name: fan.model for name, fan in fans.items()})
    assert fanned.cost == pytest.approx(plain.cost, rel=1e-6)


def test_a_unit_runs_for_a_calm_that_the_forecast_does_not_show(write_site):
    text = ISLAND.replace("linear = 0.3", "linear = 0.3, fixed = 4")
    text += "min_kw = 20\ncommit = { start_cost = 5 }\n"
    hedged = solve(load_site(write_site(text)), AT)
    plain = solve(load_site(write_site(text.replace("scenarios = 4", ""))), AT)
    assert not any(plain.on["diesel"]) and any(hedged.on["diesel"])
    assert hedged.bound <= hedged.reference_cost <= hedged.cost * (1 + 1e-4)
    diesel, on = np.array(hedged.scenario_kw["diesel"]), np.array(hedged.on["diesel"])
    assert np.all(diesel >= 20 * on - 1e-9) and np.all(diesel <= 150 * on + 1e-9)


def test_a_run_agrees_on_every_step(write_site):
    run = simulate(load_site(write_site(ISLAND)), AT, "6h")
    assert run.agreed_steps == 6 and run.max_gap <= 1e-4


def test_processes_agree_over_mqtt(cli):
    done = cli("solve", WINDFARM, "--at", "2025-06-03T04:00", "--json")
    found = json.loads(done.stdout)
    central = solve(load_site(WINDFARM), "2025-06-03T04:00", method="central")
    assert found["status"] == "optimal" and found["cost"] == pytest.approx(central.cost, rel=1e-4)
    assert np.shape(found["scenario_kw"]["pumped"]) == (5, 24) and len(found["price"]) == 24


def test_a_site_that_cannot_balance_names_the_step(write_site):
    site = load_site(write_site(ISLAND.replace("max_kw = 150", "max_kw = 300\nmin_kw = 300")))
    assert "at step 1" in solve(site, AT).reason


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scenarios = {", "# {", "control.scenarios: no wind device"),
        ("scenarios = 4", "scenarios = 0", "control.scenarios"),
        (str(MODEL), "absent.json", r"devices\.wind: .*absent\.json"),
    ],
)
def test_bad_input_names_the_key(write_site, old, new, message):
    with pytest.raises(InputError, match=message):
        solve(load_site(write_site(ISLAND.replace(old, new))), AT)
