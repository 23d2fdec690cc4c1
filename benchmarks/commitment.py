"""How near the agents' starts and stops come to the optimum, and what planning saves."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np

from benchmarks import _commitment as sites
from benchmarks._common import shared, table
from gridflock import load_site
from gridflock.drivers import Reading, Tick
from gridflock.reference.central import Reference, solve_centrally
from gridflock.runs.baselines import compare_period, outcome
from gridflock.runs.flock import Flock
from gridflock.site import Site

T = TypeVar("T")
KAZARLIS = 563_937.69
SEEDS = range(1000, 1040)


def _agents(site: Site) -> tuple[float, float, int, int, float]:
    """Cost, bound, iterations, rounds and seconds of processor time. The cost is NaN if none."""
    flock, began = Flock(site), time.process_time()
    flock.step(Tick(1, site.parse_time(sites.AT), None), dict.fromkeys(site.devices, Reading()))
    reports = list(flock.reports.values())
    cost = sum(report.plan.cost if report.plan else np.nan for report in reports)
    rounds, first = max(report.rounds for report in reports), reports[0]
    return cost, first.bound or np.nan, first.iterations, rounds, time.process_time() - began


def _central(site: Site, **options: float) -> Reference:
    inputs = site.inputs(site.parse_time(sites.AT))
    return solve_centrally({n: site.devices[n].model(i) for n, i in inputs.items()}, **options)


def _kazarlis(folder: Path) -> str:
    site = load_site(sites.kazarlis(shared("data", "dispatch"), folder))
    began = time.process_time()
    found = _central(site, seconds=120)
    central = found.cost, found.bound, "", "", time.process_time() - began
    return table(
        ["solver", "cost, USD", "above 563,937.69", "its bound", "iterations", "rounds", "CPU, s"],
        [
            [
                name,
                f"{cost:,.2f}",
                f"{abs(cost / KAZARLIS - 1):.4%}",
                f"{bound:,.0f}",
                *counts,
                f"{s:.1f}",
            ]
            for name, (cost, bound, *counts, s) in (("central", central), ("agents", _agents(site)))
        ],
    )


def _spread(sites_: list[tuple[float, ...]]) -> str:
    names = (
        "above the reference's plan, %",
        "above the reference's bound, %",
        "iterations",
        "rounds",
        "CPU, s",
    )
    rows = [
        [name, *(f"{value:,.{digits}f}" for value in np.percentile(column, [50, 90, 100]))]
        for name, digits, column in zip(names, (2, 2, 0, 0, 1), np.array(sites_).T, strict=True)
    ]
    return table(["agents", "median", "9 in 10", "worst"], rows)


def _measure(write: Callable[[int, Path], Path], seed: int, folder: Path) -> tuple[float, ...]:
    site = load_site(write(seed, folder))
    found = _central(site, seconds=15, gap=1e-3)
    cost, _, *effort = _agents(site)
    return (*(100 * (cost - other) / abs(other) for other in (found.cost, found.bound)), *effort)


def _week(folder: Path) -> str:
    site = load_site(sites.ouessant(shared("data", "ouessant"), folder))
    runs = compare_period(site, "2016-04-18T00:00", 7 * 86400)
    found = {name: outcome(run) for name, run in runs.items()}
    keys = "net_cost", "unserved_kwh", "starts", "running_hours", "fuel_l"
    return table(
        ["strategy", "net cost, EUR", "unserved kWh", "starts", "hours run", "litres", "over plan"],
        [
            [
                name,
                *(f"{row[key]:,.0f}" for key in keys),
                f"{row['net_cost'] / found['admm']['net_cost'] - 1:+.1%}",
            ]
            for name, row in found.items()
        ],
    )


def _in_a_folder(study: Callable[[Path], T]) -> T:
    with TemporaryDirectory() as scratch:
        return study(Path(scratch))


def measure() -> str:
    with ProcessPoolExecutor(2) as pool:
        week, kazarlis = (pool.submit(_in_a_folder, study) for study in (_week, _kazarlis))
        drawn = [partial(_measure, sites.random_site, seed) for seed in SEEDS]
        drawn += [partial(_measure, sites.negative_prices, seed) for seed in SEEDS[:6]]
        found = list(pool.map(_in_a_folder, drawn))
    random, negative = _spread(found[: len(SEEDS)]), _spread(found[len(SEEDS) :])
    return f"""# Commitment

The agents run `admm` in memory from a cold start. CPU is that of all of them together.

## Ten units, one day

The system of Kazarlis, Bakirtzis and Petridis (1996) as a site file, with hot and cold starts and a
reserve of 10 % of demand.

{kazarlis.result()}

## Random sites

{len(SEEDS)} generated sites of one to six units, 10 kW to 10 MW, on 24 or 35 steps. Some have
sun, one or two batteries, a grid connection, ramps or reserve. The reference is the
mixed-integer solve, stopped within 0.1 % of its bound or after 15 s, so the optimum lies between
its plan and its bound. A site without a plan would show as nan.

{random}

## Negative prices

6 generated sites of one to three batteries behind a grid connection whose price is below zero for
most of the day, so that the convex optimum would charge and discharge at once.

{negative}

## A week on Ouessant

The island's measured load and sun from 18 April 2016, with 3 MW of solar, a 5 MWh battery and
diesels of 1,200 and 600 kW, in hourly steps. The plan looks 24 hours ahead with perfect foresight.
Master/slave charges to 80 %.

{week.result()}
"""
