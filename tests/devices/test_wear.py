import csv
import json

import numpy as np
import pytest

from gridflock import InputError, load_site, simulate, solve
from gridflock.devices.wear.convex import ConvexWear
from gridflock.devices.wear.models import MODELS, QuadraticAh, WeightedThroughput
from gridflock.devices.wear.rainflow import rainflow
from gridflock.devices.wear.tables import CHEMISTRIES, CycleLife
from tests.support.checks import assert_optimal

AT = "2025-06-01T00:00"
SITE = """
name = "shop"
[control]
horizon = [{{ step = "1h", count = 12 }}]
[devices.grid]
kind = "grid"
max_import_kw = 200
import_price = {{ file = "price.csv", column = "price" }}
[devices.shop]
kind = "load"
demand_kw = 40
[devices.battery]
kind = "battery"
capacity_kwh = 100
max_charge_kw = 50
max_discharge_kw = 50
soc = 1.0
wear = {{ {wear} }}
"""
LEAD = 'chemistry = "lead-acid", replacement_cost = 8000'


@pytest.fixture
def shop(write_site):
    """Power is dear for three hours in every six."""
    rows = (
        f"2025-06-{1 + h // 24:02}T{h % 24:02}:00,{0.5 if h % 6 < 3 else 0.1}" for h in range(48)
    )
    write_site("\n".join(["time,price", *rows]), "price.csv")
    return lambda wear: write_site(SITE.format(wear=wear))


def read(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def test_rainflow_gives_the_astm_example(shared):
    folder = shared / "data" / "rainflow_astm"
    cycles = rainflow(read(folder / "series.csv")[:, 1])
    found = np.column_stack([cycles.depth, cycles.top - cycles.depth / 2, cycles.count])
    assert found.tolist() == read(folder / "cycles.csv")[:, :3].tolist()
    for depth, count in read(folder / "counts.csv"):
        assert cycles.count[cycles.depth == depth].sum() == count


@pytest.mark.parametrize("history", [[], [1], [1, 1, 1], [0, 1], [0, 1, 1, 2, 2, 0]])
def test_rainflow_accounts_for_every_move(history):
    cycles = rainflow(history)
    assert 2 * cycles.count @ cycles.depth == np.abs(np.diff(history)).sum()


@pytest.mark.parametrize(
    ("chemistry", "rows", "worst"),
    [
        ("lead-acid", "LeadAcid", {"depth": 0.04, "qah": 0.06, "throughput": 0.27}),
        ("nmc", "NMCGraphite", {"depth": 0.002, "qah": 0.07, "throughput": 1.12}),
    ],
)
def test_fits_follow_the_published_tables(shared, shop, chemistry, rows, worst):
    folder = shared / "data" / "sam_cycle_life"
    with (folder / "cycles_to_80pct_derived.csv").open() as file:
        depth, cycles = np.array([r[1:] for r in csv.reader(file) if r[0] == rows], float).T
    for model, error in worst.items():
        fitted = MODELS[model].fit(CHEMISTRIES[chemistry])
        assert 1 / fitted.damage(depth / 100) == pytest.approx(cycles, rel=error)
    for name in ("cycles_to_80pct_derived.csv", "capacity_vs_cycles_and_dod.csv"):
        given = f'cycle_life = {{ file = "{folder / name}", chemistry = "{rows}" }}'
        table = load_site(shop(given + ", replacement_cost = 1")).devices["battery"].wear.table
        assert table.depth == pytest.approx(depth / 100)
        assert table.cycles == pytest.approx(cycles, abs=1)


def test_qah_recovers_the_model_that_made_a_table():
    true = QuadraticAh(0.2, 1.0, 4e-4, (1e-4, -2e-5, 1e-5))
    depth, cycles = (it.ravel() for it in np.meshgrid([0.2, 0.4, 0.7, 1], np.arange(0, 6000, 5.0)))
    table = CycleLife.of_fade(depth, cycles, true.capacity(cycles, depth))
    fitted = QuadraticAh.fit(table)
    assert fitted.pace == pytest.approx(true.pace, rel=0.05)
    assert fitted.capacity(1 / fitted.damage(0.55), 0.55) == pytest.approx(0.8)
    assert fitted.damage(0.55) == pytest.approx(true.damage(0.55), rel=0.01)


def test_weighted_throughput_is_the_same_by_steps_as_by_cycles():
    soc = np.random.default_rng(1).random((3, 200))
    soc[:, -1] = soc[:, 0]
    pena = WeightedThroughput(1.3 / 390, 0.55 / 390)
    assert pena.life_drawn(soc) == pytest.approx([pena.life_used(row) for row in soc])
    assert pena.life_drawn([0.4, 0.1]) == pytest.approx(0.3 * 1.3 / 390)


@pytest.mark.parametrize("seed", range(12))
def test_any_positive_table_gives_a_convex_form_that_prices_rainflow_cycles(seed):
    random = np.random.default_rng(seed)
    depth = random.choice(np.arange(1, 11) / 10, 1 + seed % 6, replace=False)
    table = CycleLife.of(depth, 1000 * depth**-1.5 * random.lognormal(0, seed / 10, len(depth)))
    soc = np.concatenate([[1], random.random(60), [1]])
    cycles = rainflow(soc)
    for model in MODELS.values():
        fitted = model.fit(table)
        convex = ConvexWear.of(fitted, 0.0, 1.0)
        assert convex.rate > 0 and np.all(convex.extra_rates > 0)
        grid = np.linspace(0, 1, 101)
        apart = np.abs(convex.damage(grid) - fitted.damage(grid)).max()
        assert apart == pytest.approx(convex.distance * fitted.damage(1.0), abs=1e-12)
        levels, total = None, 0
        for drawn in -np.diff(soc):
            levels, used = convex.step(levels, drawn)
            total += used
        assert total == pytest.approx(cycles.count @ convex.damage(cycles.depth))


@pytest.mark.parametrize("model", MODELS)
def test_a_plan_pays_for_its_own_rainflow_cycles(shop, model):
    site = load_site(shop(f'{LEAD}, model = "{model}"'))
    found = solve(site, AT, transport="memory")
    assert_optimal(site, AT, vars(found), found.reference_cost)
    cycles = rainflow([1, *np.array(found.variables["battery"]["energy_kwh"]) / 100])
    convex = ConvexWear.of(site.devices["battery"].wear.fitted, 0.0, 1.0)
    assert cycles.depth.max() > convex.knees[0]
    bought = np.resize(np.repeat([0.5, 0.1], 3), 12) @ found.power_kw["grid"]
    worn = 8000 * cycles.count @ convex.damage(cycles.depth)
    assert found.cost == pytest.approx(bought + worn, rel=1e-4)


def test_wear_in_the_plan_lengthens_life_and_lowers_the_whole_cost(shop):
    priced, blind = (
        simulate(load_site(shop(LEAD + more)), AT, "24h") for more in ("", ", in_plan = false")
    )
    gentle, hard = priced.figures["battery"], blind.figures["battery"]
    assert hard["expected_life_years"] == pytest.approx(267 / 4 / 365, rel=0.02)
    assert gentle["expected_life_years"] > 1.5 * hard["expected_life_years"]
    assert priced.cost < blind.cost + hard["wear_cost"]


def test_run_reports_life_which_the_calendar_caps(shop, cli):
    path = shop('chemistry = "lfp", replacement_cost = 1e6, calendar_years = 15')
    done = cli("run", path, "--start", AT, "--duration=2h", "--transport=memory", "--json")
    figures = json.loads(done.stdout)["devices"]["battery"]
    assert figures["expected_life_years"] == 15
    assert figures["fit_error"] < 0.01 < figures["convex_error"]


@pytest.mark.parametrize(
    ("wear", "table", "message"),
    [
        ("cycle_life = [{depth = 0.5, cycles = -3}]", "", r"cycle_life\[0\].cycles: found -3"),
        ("cycle_life = [{depth = 80, cycles = 3}]", "", "write 0.8 for 80 %"),
        ('cycle_life = {file = "t.csv"}', "dod,cycles\n30,900\n80,0", "t.csv: row 3.*positive"),
        ('cycle_life = {file = "t.csv"}', "dod,cycles\n0,900", "t.csv: row 2.*above 0"),
        ('cycle_life = {file = "t.csv"}', "dod,cycles\n30,900\n30,800", "row 3.*twice"),
        ('cycle_life = {file = "t.csv"}', "dod,cycles,capacity\n30,900,95", "never falls"),
        ('chemistry = "lead"', "", "lead-acid"),
        ('model = "qah"', "", "neither of chemistry and cycle_life"),
    ],
)
def test_bad_tables_are_named(shop, write_site, wear, table, message):
    write_site(table, "t.csv")
    with pytest.raises(InputError, match=message):
        solve(load_site(shop(wear + ", replacement_cost = 1")), AT, transport="memory")
