"""What a year of five-minute steps costs the agents, beside the central solver."""

from itertools import islice
from time import process_time

import numpy as np

from benchmarks._common import shared, table
from gridflock import load_site
from gridflock.agents.plant.schedule import Schedule
from gridflock.runs.in_memory import closed_loop

START, DAYS = "2016-01-01T00:00", 364
TARGET = 3.0


def measure() -> str:
    site = load_site(shared("cases", "ouessant.toml"))
    schedule = Schedule.of(site, site.parse_time(START), DAYS * 86400)
    loops = {name: closed_loop(site.with_method(name), schedule) for name in ("admm", "central")}
    seconds, cost, optimal = (dict.fromkeys(loops, 0.0) for _ in range(3))
    iterations = {name: [] for name in loops}
    for _ in range(DAYS * 4):
        for name, steps in loops.items():
            began = process_time()
            for _, reports, record in islice(steps, 72):
                cost[name] += record.cost
                optimal[name] += reports["diesel"].status == "optimal"
                iterations[name].append(reports["diesel"].iterations)
            seconds[name] += process_time() - began
    rows = [
        (
            f"`{name}`",
            f"{seconds[name]:,.0f}",
            f"{1e3 * seconds[name] / schedule.steps:.1f}",
            f"{optimal[name]:,.0f}",
            f"{np.median(iterations[name]):.0f}",
            max(iterations[name]),
            f"{cost[name]:,.0f}",
        )
        for name in loops
    ]
    headings = "CPU, s", "ms a step", "optimal", "median iterations", "most", "cost, EUR"
    ratio = seconds["admm"] / seconds["central"]
    return f"""
# A year of Ouessant

The five devices in closed loop and in memory, for the {schedule.steps:,} five-minute steps of
{DAYS} days. Each row includes building the models and running the plant, and neither includes the
supervisor. The two take turns every six hours, so that both meet the same machine.

{table(["method", *headings], rows)}

All five agents together cost **{ratio:.2f} times** as much as the central solver. The target of
{TARGET:g} is {"met" if ratio <= TARGET else "missed"}.
"""
