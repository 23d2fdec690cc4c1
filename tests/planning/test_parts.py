"""Each part, and each rule of expansion, on a case that can be worked out by hand."""

import pytest

from gridflock.errors import InputError
from tests.support.studies import changed, solve

BASE = """
stages = 2
regions.a = { demand = 100, deficit = [{ share = 1, cost = 1000 }] }
thermal.cheap = { region = "a", max = 100, cost = 10 }
thermal.dear = { region = "a", max = 100, cost = 50 }
"""
LAKE = {"region": "a", "storage": 60, "max_storage": 100, "max_turbine": 100}
CELLS = {"region": "a", "max_storage": 30, "max_charge": 999, "max_discharge": 999}
CELLS |= {"charge_efficiency": 0.5, "discharge_efficiency": 1}
DAY = {"blocks": {"night": 1, "day": 1}, "regions.a.demand": {"night": 0, "day": 100}}
FAR = {"regions.b": {}, "thermal.cheap.region": "b"}
OIL = {"thermal.cheap.fuel": "oil", "thermal.cheap.consumption": 2}


def line(start, end, most, **more):
    return {f"links.{start}{end}": {"from": start, "to": end, "max": most, **more}}


PARTS = {
    "discount": ({"discount": 0.5}, 1500),
    "seasons": ({"stages": 3, "seasons": 2, "first_season": 2, "regions.a.demand": [1, 10]}, 210),
    "least output": ({"thermal.dear.min": 10}, 2800),
    "deficit steps": ({"regions.a.deficit": [{"share": 0.25, "cost": 2}]}, 1600),
    "blocks": (DAY, 2 * (500 + 2500)),
    "probabilities": ({"regions.a.demand": [0, [0, 100]], "probabilities": [1, [0.9, 0.1]]}, 100),
    "cvar": (
        {"regions.a.demand": [0, [0, 0, 40, 100]], "risk": {"weight": 0.5, "tail": 0.4}},
        0.5 * 350 + 0.5 * (0.25 * 1000 + 0.15 * 400) / 0.4,
    ),
    "renewable": ({"renewable.sun": {"region": "a", "available": [[20, 500], 0]}}, 1400),
    "battery in a stage": (DAY | {"battery.b": CELLS | {"max_storage": 10}}, 6000 - 2 * 10 * 30),
    "battery cycles": (DAY | {"battery.b": CELLS | {"max_storage": 10, "cycles": 2}}, 4800),
    "battery across stages": ({"regions.a.demand": [0, 200], "battery.b": CELLS}, 6000 - 30 * 30),
    "exchange": (FAR | line("b", "a", 50, loss=0.2, cost=1), 2 * (550 + 60 * 50)),
    "network": (  # two thirds of what is sent takes the short way
        FAR
        | {"regions.c": {}}
        | line("b", "a", 40, reactance=1)
        | line("b", "c", 99, reactance=1)
        | line("a", "c", 99, reactance=1),
        2 * (600 + 40 * 50),
    ),
    "reserve": ({"reserve.r": {"plants": ["cheap"], "share": 0.1, "amount": 5}}, 2 * (850 + 750)),
    "largest loss": ({"regions.a.demand": 120, "reserve.r.largest_loss": True}, 2 * 22000 - 2000),
    "fuel limit": (OIL | {"fuels.oil": {"cost": 1, "max": 100}}, 2 * (600 + 2500)),
    "fuel rate": (DAY | OIL | {"fuels.oil.max_rate": 80}, 2 * (200 + 50 * 50 + 30 * 1000)),
    "fuel store": (OIL | {"fuels.oil": {"cost": [1, 5], "max_storage": 50}}, 2000 + 250 + 750),
    "take or pay": (
        OIL | {"fuels.oil.cost": 1, "contracts.c": {"fuel": "oil", "take": 300, "price": 3}},
        2000 + 900 + 100,
    ),
    "contract's rest": (
        OIL | {"fuels.oil": {}, "contracts.c": {"fuel": "oil", "max": 300, "price": 3, "last": 1}},
        1000 + 600 + 5000,
    ),
    "gas": (
        {
            "gas_nodes": {"well": {"max": 500, "cost": 2}, "town": {"demand": 10}},
            "gas_pipes.p": {"from": "well", "to": "town", "max": 100, "loss": 0.5},
            "thermal.cheap.gas_node": "town",
        },
        2 * (200 + 400 + 60 * 50),
    ),
    "emission cap": ({"thermal.cheap.emission": 2, "emissions.e": {"max": 100, "price": 1}}, 6200),
    "allowance": ({"thermal.cheap.emission": 2, "emissions.e.total": 100}, 500 + 7500),
    "hard storage": ({"hydro.h": LAKE | {"final_storage": 50}}, 1900),
    "soft storage": ({"hydro.h": LAKE | {"min_storage": 50, "penalty": {"min_storage": 4}}}, 1600),
    "flood": ({"hydro.h": LAKE | {"flood_storage": 20}, "regions.a.demand": [0, 100]}, 800),
    "most outflow": ({"hydro.h": LAKE | {"max_outflow": 20}}, 1600),
    "least outflow": (  # needs a feasibility cut: the water is worth more in stage 1
        {"hydro.h": LAKE | {"min_outflow": [0, 40], "inflow": [0, [0, 9]]}}
        | {"regions.a.demand": [200, 0]},
        1000 + 80 * 50,
    ),
}


@pytest.mark.parametrize(("changes", "cost"), PARTS.values(), ids=PARTS)
def test_part(tmp_path, changes, cost):
    assert solve(tmp_path, changed(BASE, changes))["lower_bound"] == pytest.approx(cost)


# A unit of x saves 1,000 in each stage, and one of y 1,200.
PROJECTS = """
stages = 2
regions.a.demand = 100
thermal.old = { region = "a", max = 100, cost = 50 }
thermal.x = { region = "a", max = 20, build = { cost = 500, max_units = 2 } }
thermal.y = { region = "a", max = 24, build = { cost = 2500 } }
"""
X, Y = "thermal.x.build", "thermal.y.build"
RULES = {
    "none": ({}, (2, 0), 7000),
    "mandatory": ({f"{Y}.mandatory": True}, (2, 1), 7100),
    "exclusive": ({"expansion.exclusive": [["x", "y"]], f"{Y}.cost": 100}, (2, 0), 7000),
    "associated": ({"expansion.associated": [["x", "y"]]}, (2, 1), 7100),
    "precedence": ({"expansion.precedence": [["y", "x"]], f"{Y}.earliest": 2} | {f"{X}.latest": 2}
                   | {f"{Y}.cost": 1300}, (2, 1), 10000 - 1000 + 100),
    "window": ({f"{X}.earliest": 2}, (2, 0), 9000),
    "continuous": ({f"{X}.whole": False, "expansion.budget": [{"max": 750}]}, (1.5, 0), 7750),
    "budget": ({"expansion.budget": [{"max": 750}]}, (1, 0), 8500),
    "firm": ({"expansion.firm_capacity": [{"factor": 1.5}]}, (2, 1), 7100),
    "capacity": ({"expansion.capacity": [{"projects": ["x", "y"], "max": 30}]}, (1, 0), 8500),
    "needed": ({"thermal.old.max": 40}, (2, 1), 7100),
    "vast unit": ({"thermal.x.max": 1e12}, (1, 0), 500),
    "retirement": ({f"{X}.lifetime": 1}, (2, 0), 9000),
    # At 100 % a stage, 500 over 3 stages is 4000/7 at the end of each; two fall in the study.
    "annuity": ({"discount": 0.5, f"{X}.lifetime": 3, f"{X}.upkeep": 8}, (2, 0),
                4500 + 2 * 0.75 * (4000 / 7 + 8)),
    "payments": ({"discount": 0.5, f"{X}.payments": [0.5, 0.5]}, (2, 0), 4500 + 2 * 750),
}  # fmt: skip


@pytest.mark.parametrize(("changes", "build", "cost"), RULES.values(), ids=RULES)
def test_rule(tmp_path, changes, build, cost):
    result = solve(tmp_path, changed(PROJECTS, changes))
    assert (result["build"]["x"], result["build"]["y"]) == pytest.approx(build)
    assert result["lower_bound"] == pytest.approx(cost)
    assert result["expected_cost"] == pytest.approx(cost)


def test_contradictory_rules_are_named_and_no_others(tmp_path):
    rules = {"associated": [["x", "y"]], "budget": [{"max": 9999}, {"max": 3000}]}
    with pytest.raises(InputError) as error:
        solve(tmp_path, changed(PROJECTS, {"expansion": rules, f"{X}.mandatory": True}))
    named = str(error.value).partition("contradict one another: ")[2].partition(". ")[0]
    assert named.split("; ") == [
        "thermal.x.build.mandatory",
        "expansion.associated[0] (x, y)",
        "expansion.budget[1]",
    ]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"exclusive": [["x", "y"]], "associated": [["x", "y"]]}, "building 'x' takes both"),
        ({"exclusive": [["x", "y"]], "precedence": [["x", "y"]]}, "building 'y' takes both"),
        ({"precedence": [["x", "y"], ["y", "x"]]}, "x before y before x"),
        ({"precedence": [["y", "x"]]}, "'x' can never be built, since 'y' enters from stage 2"),
    ],
)
def test_rules_that_only_building_nothing_meets_are_refused(tmp_path, rules, message):
    window = {f"{Y}.earliest": 2} if "never" in message else {}
    with pytest.raises(InputError, match=message):
        solve(tmp_path, changed(PROJECTS, {"expansion": rules} | window))


def test_a_budget_too_small_for_the_demand_names_both(tmp_path):
    changes = {"thermal.old.max": [100, 40], "expansion.budget": [{"max": 1000}]}
    with pytest.raises(InputError, match=r"budget\[0\]; regions.a.demand .* in stage 2"):
        solve(tmp_path, changed(PROJECTS, changes))
