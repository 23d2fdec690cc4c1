import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gridflock.cli import main
from gridflock.devices.pumped_hydro import PumpedHydro
from gridflock.horizon import Horizon
from gridflock.reference.bidding import Day, Strategy, jointly, reserves, schedule, separately
from gridflock.site import example_path

SITE = example_path("windfarm")
PLANT = PumpedHydro(
    kind="pumped_hydro",
    capacity_kwh=8.0,
    max_turbine_kw=1.09,
    max_pump_kw=1.34,
    turbine_efficiency=0.88,
    pump_efficiency=0.92,
    soc=0.3,
)


def random_day(seed, error=0.05):
    rng = np.random.default_rng(seed)
    price = 40 - 15 * np.sin(np.arange(24) * np.pi / rng.choice([6, 12])) + rng.normal(0, 2, 24)
    expected = rng.uniform(0.3, 0.6, 24)
    paths = expected + rng.normal(0, error, (501, 24))
    return Day(Horizon.of(0, [(3600, 24)]), price, price, expected, paths[1:], paths[0])


def printed_optimum(price, turbine_kw=0.0, pump_kw=0.0, stored=(0,) * 24, room=(0,) * 24):
    """Eqs. 4.9 to 4.16 as printed, with the level written out as a sum."""
    gained = np.hstack([-np.tri(24) / 0.88, np.tri(24) * 0.92])
    most = np.append(np.full(24, 1.09) - turbine_kw, np.full(24, 1.34) - pump_kw)
    found = linprog(
        np.append(-price, price),
        np.vstack([gained[:-1], -gained[:-1]]),
        np.append(8 - np.array(room)[1:] - 2.4, 2.4 - np.array(stored)[1:]),
        gained[-1:],
        [0.0],
        np.column_stack([np.zeros(48), most]),
    )
    return -found.fun


@pytest.mark.parametrize("seed", range(4))
def test_schedules_match_the_printed_programmes(seed):
    day = random_day(seed)
    alone = schedule(PLANT, 0.3, day)
    assert day.sell @ alone == pytest.approx(printed_optimum(day.sell), rel=1e-6)
    kept = reserves(day.scenarios_kw - day.expected_kw, alone, np.ones(24), 0.9)
    joint = day.sell @ schedule(PLANT, 0.3, day, kept)
    assert joint == pytest.approx(printed_optimum(day.sell, *vars(kept).values()), rel=1e-6)
    assert joint < 0.99 * day.sell @ alone


def test_energy_is_kept_until_the_machine_next_runs_the_other_way():
    errors = np.linspace(-1, 1, 101)[:, None] * np.ones(6)
    kept = reserves(errors, np.array([0, -1, 0, 0, 1, 0.0]), np.full(6, 0.5), cover=0.8)
    assert kept.turbine_kw == pytest.approx([0.8] * 6) == kept.pump_kw
    assert kept.stored_kwh == pytest.approx(0.4 * np.array([1, 0, 4, 3, 2, 1]))
    assert kept.room_kwh == pytest.approx(0.4 * np.array([4, 3, 2, 1, 0, 1]))


def test_settlement_follows_the_paper():
    day = random_day(0)
    apart, joint = (way(PLANT, 0.3, day, Strategy()) for way in (separately, jointly))
    wind = day.sell @ (day.actual_kw - 1.1 * np.abs(day.actual_kw - day.expected_kw))
    assert apart.profit == pytest.approx(wind + printed_optimum(day.sell))
    total = day.actual_kw + joint.storage_kw
    off = np.abs(total - day.expected_kw - joint.storage_bid_kw)
    assert joint.profit == pytest.approx(day.sell @ (total - 1.1 * off))
    assert joint.imbalance_kwh < 0.2 * apart.imbalance_kwh
    assert jointly(PLANT, 0.3, day, Strategy(share=0.0)).profit == pytest.approx(apart.profit)


def test_bids_do_not_know_the_real_wind():
    day = random_day(1)
    bids = [
        jointly(PLANT, 0.3, it, Strategy()).storage_bid_kw
        for it in (day, replace(day, actual_kw=np.zeros(24)))
    ]
    assert np.array_equal(*bids)


@pytest.mark.parametrize("least", [0.0, 0.5])
def test_errors_too_large_to_cover_leave_the_plant_within_its_limits(least):
    plant = PLANT.model_copy(update={"capacity_kwh": 2.0, "min_pump_kw": least})
    day = random_day(2, error=0.4)
    day = replace(day, sell=day.sell - 30, buy=day.buy - 30)
    power = jointly(plant, 0.3, day, Strategy()).storage_kw
    level = 0.6 - np.cumsum(np.where(power < 0, 0.92 * power, power / 0.88))
    assert level.min() >= -1e-9 and level.max() <= 2 + 1e-9
    assert np.all((power >= -1e-9) | (power <= -least * (1 - 1e-5)))
    assert power.min() >= -1.34 and power.max() <= 1.09


def test_the_command_fits_on_earlier_days_and_adds_up(tmp_path, capsys, caplog):
    for name in ("wind_history.csv", "wind_model.json"):
        shutil.copy(SITE.with_name(name), tmp_path)
    site, text = tmp_path / "site.toml", SITE.read_text()

    def bid(text, start="2025-06-02"):
        site.write_text(text)
        status = main(["bid", str(site), "--start", start, "--days", "3", "--json"])
        printed = capsys.readouterr()
        return (json.loads(printed.out) if status == 0 else status), printed.err

    bare = text.replace('scenarios = { file = "wind_model.json" }', "")
    (named, _), (fitted, _) = bid(text), bid(bare)
    assert fitted["gain"] == pytest.approx(named["gain"]) and named["gain"] > 0
    days = sum(day["joint"]["profit"] for day in named["days"])
    assert named["joint"]["profit"] == pytest.approx(days + named["joint"]["stored_value"])
    assert not caplog.text
    bid(text, "2025-05-20")
    assert "fitted on some of these days" in caplog.text
    for (status, said), message in (
        (bid(bare, "2025-05-07"), "only 2 forecasts"),
        (bid(text, "2025-06-29"), "covers"),
        (bid(text.replace("max_export_kw = 2500", "max_export_kw = 9")), "at least 2090"),
    ):
        assert status == 2 and message in said


def test_one_day_is_shown_in_full(capsys):
    assert main(["bid", str(SITE), "--start", "2025-06-02"]) == 0
    printed = capsys.readouterr().out
    assert "06-02T23:00" in printed and "joint operation gains" in printed
