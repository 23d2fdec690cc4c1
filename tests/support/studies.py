"""Small studies, seeded random ones, and their deterministic equivalents."""

import copy
import tomllib

import numpy as np
import tomli_w
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from gridflock.planning.executor import InProcess
from gridflock.planning.investment import Rules, present_cost
from gridflock.planning.loader import load_study
from gridflock.planning.parts.draft import entry_state
from gridflock.planning.plan import Run
from gridflock.planning.problem import formulate

ONE_RESERVOIR = """
stages = 3
[regions.north]
demand = 150
[thermal.gas]
region = "north"
max = 1000
cost = [50, 100, 150]
[hydro.lake]
region = "north"
storage = 200
max_storage = 200
max_turbine = 150
inflow = [[0, 50, 100], [0, 50, 100], [0, 50, 100]]
"""


def write(folder, study, name="study.toml"):
    path = folder / name
    path.write_text(study if isinstance(study, str) else tomli_w.dumps(study), encoding="utf-8")
    return path


def changed(text, changes):
    """A study with values set at dotted keys."""
    study = tomllib.loads(text) if isinstance(text, str) else copy.deepcopy(text)
    for key, value in changes.items():
        *tables, last = key.split(".")
        table = study
        for name in tables:
            table = table.setdefault(name, {})
        table[last] = value
    return study


def solve(folder, study, executor=None, cuts=None):
    path = write(folder, study)
    study = load_study(path)
    return Run(study, formulate(study, path), executor or InProcess(), cuts).solve()


class Programme:
    """A mixed-integer programme, written a column and a row at a time."""

    def __init__(self):
        self.columns, self.entries, self.sides, self.objective = [], [], [], []

    def column(self, lower=0.0, upper=np.inf, whole=False):
        self.columns.append((lower, upper, whole))
        return len(self.columns) - 1

    def row(self, terms, lower=-np.inf, upper=np.inf):
        self.entries += [(value, len(self.sides), column) for column, value in terms]
        self.sides.append((lower, upper))

    def minimum(self):
        """None if it is infeasible."""
        lower, upper, whole = np.array(self.columns, float).T
        cost = np.zeros(len(lower))
        for column, value in self.objective:
            cost[column] += value
        values, rows, columns = zip(*self.entries, strict=True)
        matrix = coo_array((values, (rows, columns)), shape=(len(self.sides), len(cost)))
        limits = LinearConstraint(matrix, *np.array(self.sides).T)
        bounds, options = Bounds(lower, upper), {"mip_rel_gap": 1e-9}
        found = milp(cost, constraints=limits, bounds=bounds, integrality=whole, options=options)
        assert found.status in (0, 2), found.message
        return found.fun


def equivalent(path):
    """The whole tree of the study's stage problems, with Rockafellar and Uryasev's CVaR."""
    study = load_study(path)
    problem, rules, lp = formulate(study, path), Rules(study), Programme()
    chosen = [lp.column(0, e.build.max_units, e.build.whole) for e in rules.entries]
    lp.objective += [(at, present_cost(study, rules.entries[at])) for at in chosen]
    for _ in rules.builds:
        lp.column(0, 1, True)
    for _, margins in rules:
        for margin in margins:
            lp.row(margin.terms.items(), -margin.constant)
    one = lp.column(1, 1)
    built = {entry_state(e.name, e.stage): at for at, e in enumerate(rules.entries)}
    start = [built.get(s.name, lp.column(s.initial, s.initial)) for s in problem.states]

    def future(number, state):
        if number == study.stages:
            return lp.column(0, 0)
        stage, risk, weight = problem.stages[number], lp.column(-np.inf), study.risk.weight
        threshold = lp.column(-np.inf)
        measure = [(risk, -1), (threshold, weight)]
        for k, chance in enumerate(stage.probability):
            given = {*stage.incoming, *stage.noisy}
            bounds = enumerate(zip(stage.lower, stage.upper, strict=True))
            x = np.array([lp.column(-np.inf) if at in given else lp.column(*b) for at, b in bounds])
            for column, before in zip(x[stage.incoming], state, strict=True):
                lp.row([(column, 1), (before, -1)], 0, 0)
            for n, column in enumerate(x[stage.noisy]):
                past = zip(state, -stage.factor[k, n] * stage.memory[n], strict=True)
                lp.row([(column, 1), *past], stage.base[k, n], stage.base[k, n])
            for row, sides in enumerate(zip(stage.row_lower, stage.row_upper, strict=True)):
                span = slice(*stage.rows.start[row : row + 2])
                lp.row(zip(x[stage.rows.index[span]], stage.rows.value[span], strict=True), *sides)
            value, excess = lp.column(-np.inf), lp.column()
            later = (future(number + 1, x[stage.outgoing]), study.discount)
            own = [*zip(x, stage.cost, strict=True), (one, stage.fixed_cost)]
            lp.row([*own, later, (value, -1)], 0, 0)
            lp.row([(excess, 1), (threshold, 1), (value, -1)], 0)
            measure += [(value, (1 - weight) * chance), (excess, weight * chance / study.risk.tail)]
        lp.row(measure, 0, 0)
        return risk

    lp.objective.append((future(0, start), 1.0))
    return lp.minimum()


def plain_equivalent(study):
    """The same for a study with no optional part, straight from its tables."""
    lp, units = Programme(), {}
    for name, plant in study["thermal"].items():
        build = plant.get("build")
        units[name] = lp.column(0, build["max_units"], True) if build else lp.column(1, 1)
        lp.objective.append((units[name], build["cost"] if build else 0))

    def branch(t, levels, weight):
        count = len(study["hydro"]["h0"]["inflow"][t])
        weight /= count
        for k in range(count):
            supply = {name: [] for name in study["regions"]}
            for name, region in study["regions"].items():
                for step in region["deficit"]:
                    supply[name].append(
                        (shed := lp.column(0, step["share"] * region["demand"][t]), 1)
                    )
                    lp.objective.append((shed, weight * step["cost"]))
            for name, plant in study["thermal"].items():
                supply[plant["region"]].append((output := lp.column(), 1))
                lp.row([(output, 1), (units[name], -plant["max"])], upper=0)
                lp.row([(output, 1), (units[name], -plant["min"])], lower=0)
                lp.objective.append((output, weight * plant["cost"][t]))
            after, water = {}, {name: [(level, -1)] for name, level in levels.items()}
            for name, lake in study["hydro"].items():
                flow, spill = lp.column(0, lake["max_turbine"]), lp.column()
                after[name] = lp.column(0, lake["max_storage"])
                water[name] += [(flow, 1), (spill, 1), (after[name], 1)]
                water.get(lake.get("downstream"), []).extend([(flow, -1), (spill, -1)])
                supply[lake["region"]].append((flow, lake["production"]))
                lp.objective.append((spill, weight * lake["spill_cost"]))
            for name, terms in water.items():
                lp.row(terms, *[study["hydro"][name]["inflow"][t][k]] * 2)
            for name, terms in supply.items():
                lp.row(terms, *[study["regions"][name]["demand"][t]] * 2)
            if t + 1 < study["stages"]:
                branch(t + 1, after, weight * study["discount"])

    branch(0, {n: lp.column(h["storage"], h["storage"]) for n, h in study["hydro"].items()}, 1.0)
    return lp.minimum()


def plain_study(seed, candidates=False, energy=1.0, water=1.0, money=1.0, stages=None, outcomes=3):
    """Three regions, four thermal plants and a cascade. The factors change only its units."""
    rng = np.random.default_rng(seed)
    stages = stages or int(rng.integers(2, 5))
    counts = rng.integers(outcomes - 1, outcomes + 1, stages)

    def draw(low, high, size=None, unit=1.0):
        return (unit * np.array(rng.uniform(low, high, size))).tolist()

    price = money / energy
    study = {"stages": stages, "discount": draw(0.85, 1), "regions": {}, "thermal": {}, "hydro": {}}
    for name in "abc":
        steps = [{"share": 0.2, "cost": 300 * price}, {"share": 0.8, "cost": 1000 * price}]
        study["regions"][name] = {"demand": draw(60, 160, stages, energy), "deficit": steps}
    for index, region in enumerate("abca"):
        plant = {
            "region": region,
            "min": draw(0, 4, None, energy),
            "max": draw(30, 90, None, energy),
        }
        plant["cost"] = draw(10, 150, stages, price)
        if candidates and index:
            plant["build"] = {"cost": draw(1000, 20000, None, money), "max_units": 3}
        study["thermal"][f"t{index}"] = plant
    for index in range(3):
        lake = {"storage": draw(0, 60, None, water), "max_storage": draw(60, 200, None, water)}
        lake |= {"max_turbine": draw(40, 120, None, water), "region": "aba"[index]}
        lake["production"] = draw(0.4, 1.2, None, energy / water)
        lake["spill_cost"] = draw(0, 2, None, money / water)
        lake["inflow"] = [draw(0, 60, count, water) for count in counts]
        study["hydro"][f"h{index}"] = lake | ({"downstream": "h2"} if index < 2 else {})
    return study


def optional_parts(study, rng, folder):
    """The changes that switch on each part."""
    stages, counts = study["stages"], [len(each) for each in study["hydro"]["h0"]["inflow"]]

    def random(low, high):
        return [rng.uniform(low, high, count).tolist() for count in counts]

    def link(start, end, **more):
        return {"from": start, "to": end, "max": rng.uniform(10, 50), **more}

    rows = [
        f"{2000 + n},{a},{a * rng.uniform(0.5, 1)}" for n, a in enumerate(rng.uniform(5, 60, 12))
    ]
    (folder / "past.csv").write_text("\n".join(["year,wet,dry", *rows]))
    store = {"region": "b", "max_storage": 60, "max_charge": 40, "max_discharge": 50}
    lake = {"region": "c", "storage": 20, "max_storage": 90, "max_turbine": 60}
    later = {"cost": 3000, "max_units": 2, "earliest": 1, "latest": 2, "lifetime": 3, "upkeep": 50}
    return {
        "blocks": {
            "blocks": {"peak": 4, "rest": 20},
            "regions.b.demand": {"peak": random(20, 50), "rest": 70},
        },
        "probabilities": {"probabilities": [rng.dirichlet([3] * n).tolist() for n in counts]},
        "renewable": {"renewable.wind": {"region": "c", "available": random(0, 90)}},
        "battery": {"battery.store": store | {"storage": 10, "cycles": 2, "cost": 1}},
        "market": {"markets.m": {"region": "a", "price": 90, "max_sale": 30, "max_purchase": 9}},
        "exchange": {"links.ab": link("a", "b", loss=0.05, cost=1, max_back=5)},
        "network": {
            f"links.{a}-{b}": link(a, b, reactance=rng.random()) for a, b in ("ab", "bc", "ac")
        },
        "reserve": {"reserve.r": {"share": 0.15, "largest_loss": True, "penalty": 400}},
        "fuel": {
            "fuels.oil": {"cost": 20, "max": 90, "max_rate": 100, "max_storage": 30},
            "contracts.deal": {"fuel": "oil", "take": 60, "max": 120, "price": 8, "last": 2},
            "thermal.t0.fuel": "oil",
            "thermal.t0.consumption": 2,
        },
        "gas": {
            "gas_nodes.well": {"max": 80, "cost": 3},
            "gas_nodes.town": {"demand": 10, "deficit_cost": 200},
            "gas_pipes.main": {"from": "well", "to": "town", "max": 50, "loss": 0.02},
            "thermal.t1.gas_node": "town",
        },
        "emissions": {
            "emissions.co2": {"price": 5, "max": 70, "total": 40 * stages},
            "thermal.t2.emission": 0.9,
        },
        "soft": {
            "hydro.h0.min_storage": 40,
            "hydro.h0.max_outflow": 30,
            "hydro.h1.flood_storage": 45,
            "hydro.h0.penalty": {"min_storage": 150, "max_outflow": 60},
        },
        "hard": {"hydro.h2.min_outflow": 25, "hydro.h2.final_storage": 55},
        "curve": {"hydro.weir": lake | {"curve": [[20, 24], [60, 50]], "inflow": random(0, 50)}},
        "autoregressive": {
            "seasons": 2,
            "inflows": {"order": 2, "outcomes": 2},
            "hydro.fed": lake | {"history": {"file": "past.csv"}},
        },
        "cvar": {"risk": {"weight": rng.uniform(0.2, 1), "tail": rng.uniform(0.1, 0.7)}},
    }, {
        "sun": {
            "renewable.sun": {"region": "b", "available": random(0, 2)},
            "renewable.sun.build": {"cost": 200, "max_units": 80, "whole": False},
        },
        "dam": {"hydro.dam": lake | {"inflow": 30, "build": later}},
        "cells": {"battery.cells": store | {"build": later | {"cost": 500}}},
        "line": {"links.new": link("a", "c", build=later | {"payments": [0.5, 0.5]})},
        "mandatory": {"thermal.t3.build.min_units": 1},
        "exclusive": {"expansion.exclusive": [["t1", "t2"]]},
        "associated": {"expansion.associated": [["t2", "t3"]]},
        "precedence": {"expansion.precedence": [["t3", "t1"]]},
        "firm": {"expansion.firm_capacity": [{"regions": ["a"], "factor": 1.5}]},
        "budget": {"expansion.budget": [{"max": 30000}]},
    }


def random_study(seed, folder, candidates=False):
    """Each part is on in turn, with others by chance."""
    rng = np.random.default_rng([seed, 1])
    study = plain_study(seed, candidates, stages=int(rng.integers(2, 4)))
    operating, expanding = optional_parts(study, rng, folder)
    for parts in (operating, expanding) if candidates else (operating,):
        for index, changes in enumerate(parts.values()):
            if index == seed % len(parts) or rng.random() < 0.25:
                study = changed(study, changes)
    if study.get("expansion", {}).keys() >= {"exclusive", "associated", "precedence"}:
        study["expansion"]["precedence"] = [["t3", "t2"]]  # else t1 would need what it excludes
    return study
