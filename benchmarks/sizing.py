"""How near NSGA-II comes to the true front, and the master/slave rule to optimal dispatch."""

import logging
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import table
from benchmarks._sizing import small_problem
from gridflock.agents.plant.schedule import Schedule
from gridflock.devices import Inputs
from gridflock.examples import example_path
from gridflock.examples.dongfushan import START, WEEKS
from gridflock.horizon import Horizon
from gridflock.planning.executor import InProcess
from gridflock.planning.sizing.loader import load_problem
from gridflock.planning.sizing.period import Period
from gridflock.planning.sizing.problem import Design, Problem
from gridflock.planning.sizing.result import document, pick
from gridflock.planning.sizing.search import Search, front, hypervolume
from gridflock.reference.central import solve_centrally
from gridflock.runs.baselines import outcome, run_rule
from gridflock.runs.rules import LOAD_FOLLOWING, master_slave
from gridflock.site import Site, load_site

SEEDS = range(10)
POPULATION, GENERATIONS = 40, 25
HOURS = 48
PENA = {
    "scarce": master_slave(0.8670, 67.4812, 54.7670),
    "medium": master_slave(0.8471, 78.9608, 50.4596),
    "abundant": master_slave(0.8412, 76.1123, 49.7997),
}
"""The first rows of Peña (2019), tables 4-2 to 4-4: the least cost of generation."""


def measure() -> str:
    logging.disable(logging.WARNING)
    site = load_site(example_path("dongfushan"))
    problem = load_problem(site)
    parts = _against_enumeration(), _front(site, problem), _against_optimum(site, problem)
    return "\n\n".join(["# Sizing", *parts])


class _Lookup(InProcess):
    """Answers from the enumeration, so that a seed costs no evaluation twice."""

    def __init__(self, outcomes):
        self.outcomes = outcomes

    def submit(self, _, batch):
        return super().submit(lambda: [self.outcomes[genes] for genes in batch])


def _against_enumeration() -> str:
    with TemporaryDirectory() as folder:
        whole = Search(small_problem(Path(folder)), InProcess())
    whole.enumerate()
    rows, designs = [], list(whole.outcomes)
    for names in (whole.problem.sizing.objectives, ("cost", "co2"), ("cost", "battery_life")):
        sizing = whole.problem.sizing.model_copy(update={"objectives": names})

        def points(outcomes, names=names):
            return np.array([outcomes[it].objectives(names) for it in front(outcomes, names)])

        true, bred, drawn = points(whole.outcomes), [], []
        for seed in SEEDS:
            search = Search(replace(whole.problem, sizing=sizing), _Lookup(whole.outcomes))
            search.run(POPULATION, GENERATIONS, seed)
            bred.append(hypervolume(points(search.outcomes), true))
            some = np.random.default_rng(seed).permutation(len(designs))[: len(search.outcomes)]
            sample = {designs[index]: whole.outcomes[designs[index]] for index in some}
            drawn.append(hypervolume(points(sample), true))
        shares = min(bred), np.mean(bred), np.mean(drawn)
        rows.append([", ".join(names), len(true), *(f"{share:.2%}" for share in shares)])
    headings = "objectives", "true front", "NSGA-II, worst", "NSGA-II, mean", "random, mean"
    return (
        "## NSGA-II against enumeration\n\n"
        f"Four days of Dongfushan, with {len(designs):,} designs. Each of {len(SEEDS)} seeds "
        f"evaluates {POPULATION * GENERATIONS:,} of them, as does a random search. The figures are "
        "shares of the true front's hypervolume, with that front scaled to span 0 to 1 in each "
        "objective and the reference point at 1.1.\n\n" + table(headings, rows)
    )


def _front(site: Site, problem: Problem) -> str:
    search, began = Search(problem, InProcess()), time.process_time()
    search.run(40, 40, seed=0)
    seconds = time.process_time() - began
    result = document(site, problem, search.outcomes)
    points = {"as it stands": result["present"]} | {n: pick(result, n) for n in result["picks"]}
    names = [variable.name for variable in problem.variables]
    rows = [
        [
            name,
            *(f"{point[key]:,.0f}" for key in ("cost", "co2_kg", "unserved_kwh")),
            f"{point['battery_life_years']:.1f}",
            *(f"{point['design'][key]:g}" if "design" in point else "" for key in names),
        ]
        for name, point in points.items()
    ]
    headings = "point", "USD/year", "CO2, kg/year", "unserved, kWh/year", "battery, years", *names
    return (
        "## The front of Dongfushan\n\n"
        f"`gridflock size` with its defaults: {result['evaluated']:,} designs of "
        f"{len(problem.period.horizon)} hourly steps in {seconds:.0f} s of one core, and "
        f"{len(result['front'])} points on the front.\n\n" + table(headings, rows)
    )


def _against_optimum(site: Site, problem: Problem) -> str:
    rows = []
    for week, case in enumerate(WEEKS):
        start = START.timestamp() + week * 7 * 86400
        horizon = Horizon.of(start, [(3600, HOURS)])
        models = {
            name: it.model(Inputs(horizon, site.feed(name).window(horizon), it.initial_state()))
            for name, it in site.devices.items()
        }
        best = solve_centrally(models, seconds=120, gap=1e-3)
        diesel_kwh = models["diesel"].power_kw(best.x["diesel"]).sum()
        label = f"optimal dispatch (bound {best.bound:,.0f})"
        rows.append([case, label, f"{best.cost:,.0f}", "", f"{diesel_kwh:,.0f}"])
        tuned = _tuned(site, problem, start)
        for label, rule in (
            (f"master/slave, tuned {_thresholds(tuned)}", tuned),
            (f"master/slave, Peña's {_thresholds(PENA[case])}", PENA[case]),
            ("load following", LOAD_FOLLOWING),
        ):
            run = run_rule(site, Schedule(start, 3600.0, HOURS, np.inf, 0), rule)
            cost = outcome(run)["net_cost"]
            diesel_kwh = sum(record.power_kw["diesel"] for record in run.records)
            above = f"{cost / best.cost - 1:+.1%}"
            rows.append([case, label, f"{cost:,.0f}", above, f"{diesel_kwh:,.0f}"])
    return (
        "## The rule against optimal dispatch\n\n"
        f"The island as it stands, over the first {HOURS} hours of each week of its generated "
        "weather. Costs are fuel, starts, wear, uncertainty and shedding. The optimum is one "
        "mixed-integer plan that knows all the weather, times the cars and the desalination, and "
        "ends with the battery no emptier. The rules run against the simulated plant, and what "
        "they leave in the battery, or take from it, is priced at the diesel's full-load cost. "
        "Thresholds are (`stop_soc`, `charge_kw`, `excess_kw`); the tuned ones are the cheapest "
        "of a grid over those same hours.\n\n"
        + table(("weather", "operation", "USD", "above the optimum", "diesel, kWh"), rows)
    )


def _tuned(site: Site, problem: Problem, start: float):
    """With no discounting and no ageing by the calendar, a battery's annuity is its wear."""
    battery = problem.sizing.devices["battery"].model_copy(update={"life_years": 1e6})
    changes = {"start": site.format_time(start), "duration": HOURS * 3600.0, "discount_rate": 0.0}
    sizing = problem.sizing.model_copy(update=changes | {"devices": {"battery": battery}})
    short = replace(problem, sizing=sizing, period=Period.of(site, sizing))
    grid = product(np.arange(0.45, 0.96, 0.05).tolist(), range(0, 191, 19), (0, 10, 25, 50))
    rules = (master_slave(*thresholds) for thresholds in grid)
    return min(rules, key=lambda rule: short.evaluate(Design({}, rule)).cost)


def _thresholds(rule) -> str:
    return f"({rule.stop_soc:.2f}, {rule.charge_kw:.0f}, {rule.excess_kw:.0f})"
