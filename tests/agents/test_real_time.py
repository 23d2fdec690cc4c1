"""Forecasts, the fast layer, and what an agent keeps on disk."""

import json

import numpy as np
import pytest

from gridflock import load_site, simulate
from gridflock.agents.device.forecaster import Forecaster
from gridflock.agents.device.outlook import Outlook, Published
from gridflock.agents.device.store import SAVE_EVERY_S, Store
from gridflock.drivers import Reading, Setpoint, Tick
from gridflock.horizon import Horizon
from gridflock.protocols.fast import stored_value
from gridflock.runs.flock import Flock
from gridflock.site import example_path

AT = "2030-01-01T00:00"
UNITS = """
[devices.diesel]
kind = "generator"
max_kw = 400
cost = { linear = 0.1, quadratic = 0.001 }
[devices.gas]
kind = "generator"
max_kw = 300
cost = { linear = 0.1, quadratic = 0.001 }
"""
BATTERY = """
[devices.battery]
kind = "battery"
capacity_kwh = 4000
max_charge_kw = 200
max_discharge_kw = 200
soc = 0.9
final_soc = 0.6
"""


@pytest.fixture
def jumping(tmp_path, write_site):
    """A site whose load is forecast as 200 kW, and jumps to 260 a minute into the first step."""
    rows = ["time,real,expected", f"{AT},200,200", "2030-01-01T00:01,260,200"]
    rows += [f"2030-01-0{day}T00:00,260,200" for day in (2, 3)]
    (tmp_path / "load.csv").write_text("\n".join(rows))

    def site(devices, forecast='{ file = "load.csv", column = "expected" }'):
        series = f'{{ file = "load.csv", column = "real", forecast = {forecast} }}'
        load = f'[devices.town]\nkind = "load"\ndemand_kw = {series}\n'
        return load_site(write_site('name = "jump"\n' + devices + load))

    return site


def test_the_fast_layer_returns_the_grid_former_to_its_plan(jumping):
    first, second = simulate(jumping(UNITS), AT, "10min").records
    # The diesel bears the jump for one beat of 5 s. The next plan starts from the measurement.
    assert first.power_kw["diesel"] == pytest.approx(100 + 60 * 5 / 300, abs=0.2)
    assert first.power_kw["gas"] == pytest.approx(100 + 60 * 235 / 300, abs=0.2)
    assert second.power_kw["diesel"] == pytest.approx(130, abs=1.5)
    assert first.unserved_kwh == second.unserved_kwh == 0


def test_a_battery_answers_at_the_value_of_its_energy(jumping):
    site = jumping(UNITS + BATTERY)
    flock = Flock(site)
    flock.step(Tick(1, site.parse_time(AT), None), dict.fromkeys(site.devices, Reading()))
    plan = flock.controllers["battery"].plan
    assert stored_value(plan.model, plan.x, plan.price) == pytest.approx(0.95 * plan.price[0], 0.01)
    # Its cost is flat at the plan's price and the gas engine's rises, so it takes nearly all.
    (record,) = simulate(site, AT, "5min").records
    assert record.power_kw["battery"] - plan.power_kw[0] == pytest.approx(60 * 235 / 300, abs=4)


def test_a_published_forecast_is_used_as_far_as_it_reaches(jumping):
    site = jumping(UNITS, '"mqtt"')
    outlook, start = Outlook(site.agent("town"), True), site.parse_time(AT)
    outlook.observe(start, Reading(-200.0), None)
    outlook.publish("demand_kw", Published([AT, "2030-01-01T02:00"], [50, 70]))
    hourly = Horizon.of(start, [(3600, 5)])
    assert outlook.series(hourly)["demand_kw"].tolist() == [200, 50, 70, 70, 200]
    with pytest.raises(ValueError, match="ascending"):
        outlook.publish("demand_kw", Published([AT, AT], [1, 2]))


def test_curtailed_output_is_not_taken_for_availability(write_site):
    text = 'name = "s"\n[devices.pv]\nkind = "solar"\nmax_kw = 100\navailable_kw.forecast = "learn"'
    outlook, hourly = (
        Outlook(load_site(write_site(text)).agent("pv"), False),
        Horizon.of(0, [(60, 2)]),
    )
    outlook.observe(0, Reading(80.0), Setpoint(1, "agreed", 75.0, unrestricted=True))
    outlook.observe(0, Reading(30.0), Setpoint(1, "agreed", 30.0))
    assert outlook.series(hourly)["available_kw"].tolist() == [80, 80]
    outlook.observe(0, Reading(10.0), Setpoint(1, "agreed", 30.0))  # a cloud, not the cap
    assert outlook.series(hourly)["available_kw"].tolist() == [10, 10]


def test_the_forecaster_fades_from_the_measurement_into_the_daily_profile():
    def sun(time):
        return 100 * np.maximum(np.sin((time / 3600 - 6) * np.pi / 12), 0)

    forecaster, noon = Forecaster(), 3.5 * 86400
    for time in np.arange(0, noon, 300):
        forecaster.observe(time, sun(time))
    forecaster.observe(noon, 50.0)
    horizon = Horizon.of(noon, [(300, 288)])
    forecast, usual = forecaster.forecast(horizon), sun(horizon.edges[:-1])
    assert forecast[0] == pytest.approx(50, abs=1)
    assert np.abs(forecast[90:200]).max() < 0.1  # night
    assert forecast[-30:] == pytest.approx(usual[-30:], abs=4)


def test_the_plan_is_saved_sparingly_and_a_corrupt_file_is_set_aside(tmp_path, caplog):
    site, path = load_site(example_path()), tmp_path / "lithium.json"
    flock = Flock(site)
    flock.step(Tick(1, site.span()[0], None), dict.fromkeys(site.devices, Reading()))
    store = Store(path, flock.controllers["lithium"])
    store.write(store.take(0))
    assert store.take(SAVE_EVERY_S - 1) is None and json.loads(path.read_text())["version"] == 1

    reborn = Flock(site).controllers["lithium"]
    Store(path, reborn)
    assert reborn.orders() == flock.controllers["lithium"].orders()

    path.write_bytes(path.read_bytes()[:100])
    reborn = Flock(site).controllers["lithium"]
    Store(path, reborn)
    assert reborn.orders() is None and "cannot be used" in caplog.text
    assert [file.name for file in tmp_path.iterdir()] == ["lithium.corrupt"]
