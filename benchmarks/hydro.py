"""Rivers and pumped storage, beside independent solvers and simpler schedules."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks._common import shared, table
from gridflock.examples import example_path
from gridflock.reference.river import Market, Study, schedule_river
from gridflock.runs.solution import Solution
from gridflock.runs.solve import solve
from gridflock.site import Site, load_site
from tests.support import rivers
from tests.support.rivers import AT, RiverSite

RIVERS, STATIONS = 24, 15


def measure() -> str:
    with ProcessPoolExecutor(3) as pool:
        parts = list(pool.map(_in_a_folder, (_constant_head, _varying_head, _switching)))
    return "\n\n".join(["# Rivers and pumped storage", *parts])


def _in_a_folder(part: Callable[[Path], str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        return part(Path(folder))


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
    return schedule_river(river, inputs["river"], market)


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


def _on_an_island(seed: int) -> RiverSite:
    site = rivers.small_station(seed, 24)
    town = {"kind": "load", "demand_kw": 5e4 + 4e4 * np.sin(np.arange(24) / 4)}
    diesel = {"kind": "generator", "max_kw": 9e4, "cost": {"linear": 0.2}}
    return RiverSite({"river": site.devices["river"], "town": town, "diesel": diesel}, site.horizon)


def _excess(plans: list[Solution]) -> tuple[str, int, int]:
    costs = [(plan.cost, plan.reference_cost) for plan in plans]
    both = [(ours, best) for ours, best in costs if ours is not None and best is not None]
    shares = [max(ours - best, 0.0) / max(abs(best), 1.0) for ours, best in both]
    missing = (sum(pair[side] is None for pair in costs) for side in (0, 1))
    return _spread(shares) if shares else "-", next(missing), next(missing)


def _switching(folder: Path) -> str:
    cases = {
        "pumped storage on a market": map(rivers.random_pumped, range(1, 12, 2)),
        "pumped storage on an island": map(rivers.random_pumped, range(0, 12, 2)),
        "two hydro units on a market": (rivers.small_station(seed, 24) for seed in range(6)),
        "two hydro units on an island": map(_on_an_island, range(6)),
    }
    rows = [
        (name, *_excess([solve(load_site(site.write(folder)), AT) for site in sites]))
        for name, sites in cases.items()
    ]
    return f"""## Least loads, among agents

The agents round a relaxed plan. This is how far their cost lies above the mixed-integer reference
for the same model, on six random sites of each sort, over 24 hours.

{table(("sites", "least, median, most", "no agreed plan", "no reference"), rows)}"""
