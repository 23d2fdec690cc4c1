import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from gridflock.errors import InputError
from gridflock.protocols.choices import answer
from gridflock.runs.solve import solve
from gridflock.site import load_site
from tests.support.commands import read_dispatch
from tests.support.rivers import AT, random_pumped


def levels(store, power_kw):
    """Checks hourly powers against the store's table, and returns its soc after each."""
    slack = 1e-6 * store["max_pump_kw"]
    for side, kw in (("pump", -power_kw), ("turbine", power_kw)):
        assert np.all(kw[kw > slack] >= store[f"min_{side}_kw"] - slack)
        assert kw.max() <= store[f"max_{side}_kw"] + slack
    rate = np.where(power_kw < 0, store["pump_efficiency"], 1 / store["turbine_efficiency"])
    soc = store["soc"] - np.cumsum(rate * power_kw) / store["capacity_kwh"]
    assert store["min_soc"] - 1e-6 <= soc.min() <= soc.max() <= 1 + 1e-6
    return soc


def price_taking_optimum(store, price):
    """In pump, turbine, pumping and generating, with powers as shares of the capacity."""
    eye, size = np.eye(24), store["capacity_kwh"]
    so_far, none = np.tri(24), 0 * eye
    gain = [so_far * store["pump_efficiency"], -so_far / store["turbine_efficiency"], none, none]
    floor = np.append(np.full(23, store["min_soc"] - store["soc"]), 0)
    limits = [(gain, floor, 1 - store["soc"]), ([none, none, eye, eye], 0, 1)]
    for end, bounds in (("min", (0, np.inf)), ("max", (-np.inf, 0))):
        limits.append(([eye, none, -eye * store[f"{end}_pump_kw"] / size, none], *bounds))
        limits.append(([none, eye, none, -eye * store[f"{end}_turbine_kw"] / size], *bounds))
    return milp(
        np.concatenate([price, -price, np.zeros(48)]) * size,
        constraints=[LinearConstraint(np.hstack(rows), *ends) for rows, *ends in limits],
        integrality=np.repeat([0, 1], 48),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-7},
    ).fun


@pytest.mark.parametrize("seed", range(12))
def test_plans_keep_the_least_loads_and_run_one_way(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(answer, "SECONDS", np.inf)  # a busy machine must not change the plan
    site = random_pumped(seed)
    store, solution = site.devices["store"], solve(load_site(site.write(tmp_path)), AT)
    assert levels(store, np.array(solution.power_kw["store"]))[-1] >= store["soc"] - 1e-6
    plan = solution.variables["store"]
    assert np.minimum(plan["charge_kw"], plan["discharge_kw"]).max() <= 1e-7 * store["max_pump_kw"]
    if "market" in site.devices:
        optimum = price_taking_optimum(store, site.devices["market"]["import_price"][:24])
        assert solution.reference_cost == pytest.approx(optimum, rel=1e-4)
        assert solution.bound <= optimum + 1e-6 * abs(optimum)
        assert solution.cost == pytest.approx(
            optimum, rel=1e-4 if solution.status == "optimal" else 2e-3
        )
    else:
        most = 1e-4 * store["max_pump_kw"]
        assert solution.cost == pytest.approx(solution.reference_cost, rel=2e-3, abs=most)


def test_in_closed_loop(cli, tmp_path):
    site = random_pumped(9)
    store = site.devices["store"]
    assert store["min_pump_kw"] and store["min_turbine_kw"]
    options = "--transport", "memory", "--speed", "max", "--duration", "12h", "--out", "out"
    assert cli("run", site.write(tmp_path), *options).returncode == 0
    dispatch = read_dispatch(tmp_path / "out")
    assert dispatch["store"].min() < 0 < dispatch["store"].max()
    assert dispatch["store.soc"] == pytest.approx(levels(store, dispatch["store"]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pump_efficiency": 1.2}, "store.pump_efficiency: found 1.2"),
        ({"min_turbine_kw": 1e9}, "store: min_turbine_kw .* is above max_turbine_kw"),
        ({"capacity_kwh": 1e9, "final_soc": 1}, "store: the final level .* is out of reach"),
    ],
)
def test_bad_input(change, words, tmp_path):
    site = random_pumped(1)
    site.devices["store"] |= change
    with pytest.raises(InputError, match=words):
        solve(load_site(site.write(tmp_path)), AT)
