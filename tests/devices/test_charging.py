from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

from benchmarks._acn import most_deliverable_kwh
from benchmarks._acn import write_site as write_garage
from gridflock import InputError, load_site, simulate, solve

DAY = "2025-06-01T"
AT = DAY + "00:00"
PRICES = [0.3, 0.5, 0.1, 0.2, 0.6, 0.15, 0.4, 0.25]
SITE = """
name = "depot"
timezone = "Europe/Paris"
[control]
horizon = [{{ step = "1h", count = {steps} }}]
[devices.grid]
kind = "grid"
max_import_kw = {limit}
import_price = {{ file = "price.csv", column = "price" }}
[devices.office]
kind = "load"
demand_kw = 5
shed_cost = 20
[devices.cars]
kind = "{kind}"
max_kw = {max_kw}
{cars}
"""


@pytest.fixture
def depot(write_site):
    rows = (f"2025-06-{1 + h // 24:02}T{h % 24:02}:00,{PRICES[h % 8]}" for h in range(96))
    write_site("\n".join(["time,price", *rows]), "price.csv")

    def write(cars, limit=100, max_kw=50, kind="ev", steps=8):
        text = SITE.format(cars=cars, limit=limit, max_kw=max_kw, kind=kind, steps=steps)
        return load_site(write_site(text))

    return write


def car(arrive, depart, kwh, more=""):
    return f'{{arrive = "{DAY}{arrive}", depart = "{DAY}{depart}", kwh = {kwh}, max_kw = 7{more}}}'


def sessions(*cars):
    return f"sessions = [{', '.join(cars)}]\n"


def taken(run):
    return [-record.power_kw["cars"] for record in run.records]


def plan(site):
    found = solve(site, AT, transport="memory")
    assert found.status == "optimal"
    assert found.cost == pytest.approx(found.reference_cost, rel=1e-4)
    return found


@pytest.mark.parametrize("seed", range(8))
def test_agents_match_an_independent_programme(depot, seed):
    random = np.random.default_rng(seed)
    count = [3, 8, 20, 70][seed % 4]
    arrive = random.integers(0, 300, count)
    depart, kwh = arrive + random.integers(10, 180, count), random.uniform(1, 15, count).round(1)
    limit, max_kw = random.uniform(1, 4, 2) * count
    clock = "{0[0]:02}:{0[1]:02}".format
    cars = (
        car(clock(divmod(a, 60)), clock(divmod(d, 60)), e)
        for a, d, e in zip(arrive, depart, kwh, strict=True)
    )
    found = plan(depot(sessions(*cars), limit + 5, max_kw))

    there = np.diff(np.clip(np.arange(9) * 60, arrive[:, None], depart[:, None])) / 60
    rows = np.vstack([np.kron(np.eye(count), np.ones(8)), np.tile(np.eye(8), count)])
    limits, bounds = (
        [*kwh, *[min(limit, max_kw)] * 8],
        [(0, min(7, max_kw) * it) for it in there.ravel()],
    )
    best = linprog(np.tile(PRICES, count) - 10, rows, limits, bounds=bounds)
    assert found.cost == pytest.approx(best.fun + 10 * kwh.sum() + 5 * sum(PRICES), rel=1e-4)
    short = sum(found.variables["cars"]["shortfall_kwh"])
    assert short == pytest.approx(kwh.sum() - best.x.sum(), abs=0.02)


def test_a_car_that_cannot_be_filled_gets_what_is_possible(depot, caplog):
    site = depot(sessions(car("01:00", "03:30", 30, ', name = "van"')))
    assert plan(site).power_kw["cars"][:5] == pytest.approx([0, -7, -7, -3.5, 0], abs=0.01)
    assert "van needs 30 kWh" in caplog.text and "shortfall of 12.5 kWh" in caplog.text
    run = simulate(site, AT, "5h")
    expected = {"delivered_kwh": 17.5, "shortfall_kwh": 12.5, "completed": 1, "short": 1}
    assert run.figures["cars"] == pytest.approx(expected, abs=0.01)
    assert run.unserved_kwh == pytest.approx(12.5, abs=0.01)
    assert run.cost == pytest.approx(125 + 7 * 0.6 + 3.5 * 0.2 + 5 * sum(PRICES[:5]), abs=0.1)


def test_no_plan_knows_of_an_unannounced_car_before_it_comes(depot):
    site = depot(sessions(car("01:00", "05:00", 10, ", announced = false")))
    assert not any(plan(site).power_kw["cars"])
    assert taken(simulate(site, AT, "5h")) == pytest.approx([0, 0, 7, 3, 0], abs=0.02)


def test_a_car_that_leaves_early_is_a_surprise(depot):
    site = depot(sessions(car("00:00", "08:00", 14, f", leaves = {DAY}02:30:00")))
    assert plan(site).power_kw["cars"] == pytest.approx([0, 0, -7, 0, 0, -7, 0, 0], abs=0.02)
    run = simulate(site, AT, "8h")
    assert sum(taken(run)) == pytest.approx(3.5, abs=0.02)
    assert run.figures["cars"]["shortfall_kwh"] == pytest.approx(10.5, abs=0.02)


def test_a_stay_past_the_horizon_takes_only_what_cannot_wait(depot):
    for aggregate in ("true", "false"):
        site = depot(sessions(car("00:00", "10:00", 20)) + f"aggregate = {aggregate}")
        found = plan(site)
        assert found.power_kw["cars"] == pytest.approx([0, 0, -6, 0, 0, 0, 0, 0], abs=0.02)
        assert found.cost == pytest.approx(0.6 + 5 * sum(PRICES), rel=1e-4)


def test_a_car_lends_only_its_spare_energy_and_is_repaid(depot):
    lending = "discharge_kw = 7\nspare_kwh = 4\nround_trip_efficiency = 0.8\ndischarge_cost = 0.01"
    site = depot(sessions(car("01:00", "04:00", 5)) + lending)
    found, expected = plan(site), [0, -3.2, 7, 2, 0]
    assert -np.array(found.power_kw["cars"][:5]) == pytest.approx(expected, abs=0.02)
    assert found.cost == pytest.approx(5 * sum(PRICES) - 3.2 * 0.49 + 0.7 + 0.4, rel=1e-4)
    run = simulate(site, AT, "5h")
    assert taken(run) == pytest.approx(expected, abs=0.02)
    assert run.unserved_kwh < 0.01


def test_room_is_kept_for_expected_cars(depot):
    expect = "uncertainty = { expected_kw = 10, spread = 0.2, over_cost = 1, under_cost = 3 }"
    kept_kw = -np.array(plan(depot(sessions() + expect)).power_kw["cars"])
    # The newsvendor's answer: the quantile (under - price) / (over + under).
    quantiles = norm.ppf((3 - np.array(PRICES[1:])) / 4, 10, 2)
    assert kept_kw == pytest.approx([0, *quantiles], abs=0.1)


def test_the_aggregator_fills_a_generated_fleet_as_cheaply_as_car_by_car(depot):
    fleet = 'fleet = { count = 25, arrive = "02:00", depart = "11:00", spread = "30min" }\n'
    together, apart = (depot(fleet + more, steps=14) for more in ("", "aggregate = false"))
    assert plan(together).cost <= plan(apart).cost * 1.0001 <= plan(together).cost * 1.03
    start = together.parse_time(AT)
    stays = together.devices["cars"].stays(start, start + 14 * 3600)
    assert len(stays) == 25 and stays == apart.devices["cars"].stays(start, start + 14 * 3600)
    figures = simulate(together, AT, "14h").figures["cars"]
    assert figures["delivered_kwh"] == pytest.approx(sum(it.kwh for it in stays), rel=0.01)


def test_a_generated_fleet_has_the_thesis_s_habits(depot):
    site = depot("fleet = { count = 2000 }")
    noon = site.parse_time(DAY + "12:00")
    hours = (
        np.array([[it.arrive, it.depart] for it in site.devices["cars"].stays(noon, noon + 86400)])
        - noon
    ) / 3600
    assert hours.mean(axis=0) == pytest.approx([8, 19], abs=0.1)
    assert hours.std(axis=0) == pytest.approx([1, 1], abs=0.1)


def test_a_pump_runs_in_the_cheapest_hours_before_each_deadline(depot):
    work = f"""daily = [{{ start = "23:00", deadline = "04:00", kwh = 6 }}]
jobs = [{{ start = "{DAY}04:00", deadline = "{DAY}08:00", kwh = 5 }}]"""
    run = simulate(depot(work, max_kw=4, kind="deferrable"), AT, "30h")
    assert taken(run)[:8] == pytest.approx([0, 0, 4, 2, 0, 4, 0, 1], abs=0.02)
    assert taken(run)[23:28] == pytest.approx([0, 0, 0, 4, 2], abs=0.02)
    assert run.figures["cars"]["completed"] == 3


def test_a_file_of_sessions_is_read_in_the_site_s_zone(depot, write_site):
    write_site(
        "Name;Arrive;Depart;kWh;max_kw;leaves;announced\n"
        "van;2025-06-01 01:00;2025-06-01 05:00;7,5;;;\n"
        "van;2025-06-01 06:00;2025-06-01 09:00;3;11;2025-06-01 07:00;no\n",
        "cars.csv",
    )
    site = depot('sessions = { file = "cars.csv" }\ncar_kw = 7')
    first, second = site.devices["cars"].stays(0, 2e9)
    assert first.arrive == datetime(2025, 5, 31, 23, tzinfo=UTC).timestamp()
    assert (first.name, first.kwh, first.max_kw, first.announced) == ("van", 7.5, 7, True)
    assert (second.name, second.max_kw, second.announced) == ("van (2)", 11, False)
    assert second.leaves == second.arrive + 3600


@pytest.mark.parametrize(
    ("cars", "message"),
    [
        (
            sessions(car("01:00", "02:00", 1), car("05:00", "04:00", 1)),
            r"sessions\[1\].*leaves bef",
        ),
        (sessions(car("03:00", "00:30Z", 1)), "session 1 leaves before it arrives"),
        (sessions(car("01:00", "02:00", -1)), r"sessions\[0\].kwh: found -1"),
        ('sessions = { file = "cars.csv" }', "cars.csv: row 3.*bus leaves before it arrives"),
        ('sessions = { file = "price.csv" }', "no column 'arrive'"),
        ("fleet = { count = 3 }\ndischarge_kw = 3", "set aggregate = false"),
        ('fleet = { count = 3, arrive = "8pm" }', "not a time of day"),
        ("", "found no cars"),
    ],
)
def test_bad_sessions_are_named(depot, write_site, cars, message):
    rows = f"van,{DAY}01:00,{DAY}02:00,1\nbus,{DAY}05:00,{DAY}04:00,1"
    write_site("name,arrive,depart,kwh\n" + rows, "cars.csv")
    with pytest.raises(InputError, match=message):
        plan(depot(cars))


def test_a_measured_day_under_a_binding_limit_gets_all_that_it_could(shared, tmp_path):
    source, start = shared / "data/acn/caltech_2019-09_2019-12.csv", "2019-10-07T00:00-07:00"
    control = 'horizon = [{ step = "30min", count = 2 }, { step = "1h", count = 23 }]'
    path, stays = write_garage(tmp_path, source, start, 1, 30, control)
    most_kwh = most_deliverable_kwh(stays, 30, 1800)
    assert most_kwh < 0.95 * most_deliverable_kwh(stays, 300, 1800)
    run = simulate(load_site(path), start, "24h")
    assert run.agreed_steps == run.steps and run.max_gap < 1e-4
    assert run.figures["cars"]["delivered_kwh"] == pytest.approx(most_kwh, rel=1e-4)
