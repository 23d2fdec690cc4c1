"""How many iterations ADMM takes: warm over whole days, and cold on random sites."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import shared, table
from gridflock import load_site, solve
from gridflock.agents.plant.schedule import Schedule
from gridflock.runs.in_memory import closed_loop
from tests.support.sites import AT, independent_optimum, random_site

DAYS = "01-15", "04-15", "07-15", "10-15"
COLD_TARGET = 200


def _warm(path: Path, year: int, target: int) -> list[object]:
    site, days, optimal = load_site(path), [], 0
    for day in DAYS:
        schedule = Schedule.of(site, site.parse_time(f"{year}-{day}T00:00"), 86400)
        reports = [next(iter(each.values())) for _, each, _ in closed_loop(site, schedule)]
        days.append([report.iterations for report in reports[1:]])
        optimal += sum(report.status == "optimal" for report in reports)
    medians = ", ".join(f"{np.median(day):.0f}" for day in days)
    return [site.name, medians, target, np.max(days), f"{optimal} of {len(DAYS) * len(reports)}"]


def _cold(label: str, seeds: range, count: int | None = None) -> list[object]:
    iterations, errors, optimal = [], [], 0
    for seed in seeds:
        drawn = random_site(seed, count, "generated" if count else None)
        with TemporaryDirectory() as scratch:
            solution = solve(load_site(drawn.write(Path(scratch))), AT)
        iterations.append(solution.iterations)
        optimal += solution.status == "optimal"
        errors.append(abs(solution.cost / independent_optimum(drawn) - 1) if not count else 0.0)
    spread = [f"{value:.0f}" for value in np.percentile(iterations, [50, 90, 100])]
    return [label, f"{optimal} of {len(seeds)}", *spread, "" if count else f"{max(errors):.1e}"]


def _ring(method: str) -> list[object]:
    rounds = []
    for seed in range(5):
        with TemporaryDirectory() as scratch:
            site = load_site(random_site(seed, 14, "ring").write(Path(scratch)))
            rounds.append(solve(site, AT, method=method).rounds)
    return [f"`{method}`", *(f"{count:,}" for count in rounds)]


def measure() -> str:
    warm = [
        _warm(shared("cases", "ouessant.toml"), 2016, 15),
        _warm(shared("cases", "feeder13.toml"), 2016, 15),
        _warm(shared("cases", "campus.toml"), 2016, 15),
        _warm(Path(__file__).with_name("farm.toml"), 2020, 30),
    ]
    cold = [_cold("2 to 100", range(200)), _cold("300", range(6), 300)]
    cold.append(_cold("1,000", range(3), 1000))
    rings = [_ring(method) for method in ("admm", "admm-accelerated", "admm-consensus")]
    return f"""
# Iterations of ADMM

## Warm

Whole days of five-minute steps in closed loop: 15 January, April, July and October. The farm has
two batteries, and buys and sells at Spain's day-ahead prices of 2020 (ENTSO-E).

{table(["site", "each day's median", "target", "most", "optimal"], warm)}

## Cold

Seeded random sites of 1 kW to 100 MW, with prices from 0.001 to 10,000, on five shapes of graph.
The target is at most {COLD_TARGET}. The error is that of the cost, against a linear programme that
shares no code with the agents.

{table(["agents", "optimal", "median", "9 in 10", "most", "worst error"], cold)}

## Rounds on a ring

Five such sites of 14 agents, from cold. Both consensus methods make each sum to the same accuracy.

{table(["method", *(f"site {number}" for number in range(1, 6))], rings)}
"""
