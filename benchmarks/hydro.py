"""Rivers and pumped storage, beside independent solvers and simpler schedules."""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks._common import shared, table
from gridflock.agents.plant.physics import Plant
from gridflock.drivers import Tick
from gridflock.examples import example_path
from gridflock.protocols.choices import answer
from gridflock.reference.central import solve_centrally
from gridflock.reference.river import Market, Study, schedule_river
from gridflock.runs.flock import Flock
from gridflock.runs.solve import solve
from gridflock.site import Site, load_site
from tests.support import rivers
from tests.support.rivers import AT

RIVERS, STATIONS, SITES = 24, 12, 6
PATIENCE_S = 600.0
"""In place of the time limits of searches, which a busy machine would run into."""


def measure() -> str:
    with tempfile.TemporaryDirectory() as folder:
        parts = [part(Path(folder)) for part in (_constant_head, _varying_head, _switching)]
    return "\n\n".join(["# Rivers and pumped storage", *parts])


def _constant_head(folder: Path) -> str:
    skellefte = rivers.skellefte(shared("data", "skellefte_cascade", "a5.xlsx"))
    cases = {
        f"{RIVERS} random rivers of 1 to 8 plants": map(rivers.random_river, range(RIVERS)),
        "Skellefte, 15 plants, 168 h": [skellefte],
    }
    rows = []
    for name, sites in cases.items():
        found = []
        for river in sites:
            site, began = load_site(river.write(folder)), time.process_time()
            plan = solve(site, AT)
            seconds, optimum = time.process_time() - began, rivers.optimum(river)
            assert plan.status == "optimal" and plan.cost is not None
            gap = abs(plan.cost - optimum) / (abs(optimum) or 1.0)
            water = rivers.water_error(river, plan.details["river"])
            found.append((gap, water, plan.iterations, seconds))
        (gap, water, most, seconds), median = np.max(found, axis=0), np.median(found, axis=0)[2]
        rows.append(
            (name, f"{gap:.1e}", f"{water:.0e}", f"{median:.0f}, {most:.0f}", f"{seconds:.1f}")
        )
    headings = "case", "worst gap", "worst water error", "iterations: median, most", "most CPU s"
    return f"""## Constant head

The agents, in memory and from cold, against an LP that shares no code with them and routes the
water minute by minute. The water error is that of any reservoir's running balance, as a share of
what the largest turbine passes in the horizon. The CPU time includes the central reference. The
Skellefte data are the Spine project's; each plant is taken at its full-load conversion, and its
spill travels as its turbined water does.

{table(headings, rows)}"""


def _study(site: Site, at: str) -> Study:
    inputs, (river, grid) = (
        site.inputs(site.parse_time(at)),
        map(site.devices.get, ("river", "market")),
    )
    market = Market(inputs["market"].series["export_price"], grid.max_export_kw)
    return schedule_river(river, inputs["river"], market, PATIENCE_S)


def _spread(shares: list[float]) -> str:
    return ", ".join(f"{100 * share:.2f} %" for share in np.quantile(shares, [0, 0.5, 1]))


def _varying_head(folder: Path) -> str:
    stations = [rivers.small_station(seed) for seed in range(STATIONS)]
    small = [_study(load_site(station.write(folder)), AT) for station in stations]
    exact = map(rivers.dynamic_programme, stations)
    apart = [found.best.profit / best - 1 for found, best in zip(small, exact, strict=True)]
    valley = load_site(example_path("valley"))
    days = [_study(valley, f"2025-06-0{day}T00:00") for day in range(2, 5)]
    rows = [
        (
            name,
            _spread([each.best.profit / each.constant_head.profit - 1 for each in studies]),
            _spread([each.best.profit / each.starting_head.profit - 1 for each in studies]),
        )
        for name, studies in ((f"{STATIONS} small stations", small), ("valley, 3 days", days))
    ]
    headings = (
        "case",
        "over constant head and efficiency",
        "over hill diagrams at the starting head",
    )
    return f"""## Varying head

A small station has two units with the hill diagram of Díaz et al., a forbidden zone, a rating and
start costs, for 8 hours. Its reservoir is small, and its head moves by up to 13 m in 30, so these
gains are larger than a lake's would be. Prices are generated. Ranges are least, median and most.

Against a dynamic programme over every pair of flows, on a grid of 5 m³/s, the profit of
`gridflock river` differs by {_spread(apart)}. It can be above, since it is held to no grid.

Its gain over two simpler schedules, all replayed through the exact model:

{table(headings, rows)}"""


def _excess(site: Site) -> tuple[float, float]:
    """The agents' cost over the optimum's proven bound, and their CPU seconds."""
    start, flock, began = site.parse_time(AT), Flock(site), time.process_time()
    with patch.object(answer, "SECONDS", PATIENCE_S):
        flock.step(Tick(1, start, None), Plant(site).readings(start))
    seconds, reports = time.process_time() - began, list(flock.reports.values())
    models = {name: site.devices[name].model(given) for name, given in site.inputs(start).items()}
    best = solve_centrally(models, PATIENCE_S, 5e-4).bound
    cost = sum(report.plan.cost for report in reports)
    return max(cost - best, 0.0) / max(abs(best), reports[0].cost_floor), seconds


def _switching(folder: Path) -> str:
    island = rivers.switching_island
    cases = {
        "pumped storage on a market": lambda seed: rivers.random_pumped(2 * seed + 1),
        "pumped storage on an island": lambda seed: rivers.random_pumped(2 * seed),
        "two hydro units on a market": lambda seed: rivers.small_station(seed, 24),
        "two hydro units on an island": island,
        "the same, with pumped storage": lambda seed: island(seed, ["pumped"]),
        "the same, with a diesel that stops": lambda seed: island(seed, ["commit"]),
    }
    rows = []
    for name, make in cases.items():
        found = [_excess(load_site(make(seed).write(folder))) for seed in range(SITES)]
        shares, seconds = zip(*found, strict=True)
        rows.append((name, _spread(list(shares)), f"{max(seconds):.1f}"))
    return f"""## Whole choices, among agents

How far the agents' cost lies above a bound on the mixed-integer optimum, which HiGHS has proven to
within 0.05 %. There are {SITES} random sites of each sort, over 24 hours, and all got a plan. The
time limit on an answer is lifted, so that the figures do not depend on the machine's load.

{table(("sites", "least, median, most", "most CPU s, all agents"), rows)}"""
