"""How time, rounds and the graph grow with the number of agents, and with slower links."""

import time
from functools import reduce
from math import log2
from operator import or_
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks._common import table, verdict
from benchmarks._sites import AT, HORIZONS, MIX, elected_trees, mixed_site
from gridflock.agents.plant.physics import Plant
from gridflock.broker.memory import Conditions
from gridflock.drivers import Tick
from gridflock.protocols.group import Tree
from gridflock.protocols.messages import Message, encode
from gridflock.runs.flock import Flock
from gridflock.site import Site
from gridflock.site.graph import Graph, generate

RUNS = {10: 15, 100: 3, 1000: 1}
"""By the number of agents."""
TIMED = 16
TARGET = 12
DELAYS_S = (0.001, 0.02, 0.2)
WARM_STEPS = 6
MANY = 10_000


class Cold(NamedTuple):
    iteration_s: float
    iterations: int
    rounds: int
    plan_s: float
    bytes_up: int


def _cold(site: Site, trees: dict[str, Tree]) -> Cold:
    """An iteration is timed from one sum that reaches the root from its first child to the next."""
    flock, start = Flock(site), site.parse_time(AT)
    readings, steps = Plant(site).readings(start), len(site.control.horizon_at(start))
    root = flock.controllers[next(iter(trees.values())).root]
    receive, times, sums = root.receive, [], []

    def note(sender: str, message: Message, now: float) -> None:
        is_sum = message.task == "plan" and len(message.body) >= 2 * steps
        if is_sum and sender == trees[root.name].children[0]:
            times.append(time.process_time())
            sums[:] = [message]
        receive(sender, message, now)

    root.receive, began = note, time.process_time()
    flock.step(Tick(1, start, None), readings)
    plan_s, reports = time.process_time() - began, flock.reports.values()
    assert all(report.status == "optimal" for report in reports)
    iterations, rounds = max(r.iterations for r in reports), max(r.rounds for r in reports)
    return Cold((times[TIMED] - times[0]) / TIMED, iterations, rounds, plan_s, len(encode(sums[0])))


def _timings(folder: Path, trees: dict[int, dict[str, Tree]]) -> dict[tuple[int, int], Cold]:
    found = {}
    for steps in HORIZONS:
        for count, runs in RUNS.items():
            site = mixed_site(folder, count, steps)
            colds = [_cold(site, trees[count]) for _ in range(runs)]
            found[steps, count] = Cold(*map(median, zip(*colds, strict=True)))
    return found


def _time_table(timings: dict[tuple[int, int], Cold]) -> str:
    rows = []
    for (steps, count), cold in timings.items():
        growth = ["", ""]
        if fewer := timings.get((steps, count // 10)):
            ratio = cold.iteration_s / fewer.iteration_s
            growth = [f"{ratio:.1f}", verdict(ratio <= TARGET)]
        whole = [cold.iterations, f"{cold.rounds:,}", f"{cold.plan_s:.2f}"]
        rows.append([steps, f"{count:,}", f"{1e3 * cold.iteration_s:.1f}", *growth, *whole])
    headings = ["steps", "agents", "ms an iteration", "over a tenth as many", f"at most {TARGET}"]
    return table([*headings, "iterations", "rounds", "whole plan, s"], rows)


def _radius_and_diameter(graph: Graph) -> tuple[int, int]:
    """By spreading sets of places, as bits, one link at a time."""
    reach, everyone = {name: 1 << i for i, name in enumerate(graph)}, (1 << len(graph)) - 1
    radius = hops = 0
    while min(reach.values()) < everyone:
        reach = {n: reduce(or_, map(reach.get, graph[n]), reach[n]) for n in graph}
        hops += 1
        radius = radius or hops * (everyone in reach.values())
    return radius, hops


def _depth(trees: dict[str, Tree], name: str | None = None) -> int:
    tree = trees[name or next(iter(trees.values())).root]
    return max((1 + _depth(trees, child) for child in tree.children), default=0)


def _graph_table(shapes: dict[int, tuple[int, int]], trees: dict[int, dict[str, Tree]]) -> str:
    rows = []
    for count, (radius, diameter) in shapes.items():
        logarithmic = [f"{diameter / log2(count):.2f}", verdict(diameter <= 2 * log2(count))]
        depth = _depth(trees[count]) if count in trees else None
        central = [depth, verdict(depth == radius)] if depth else ["not elected", ""]
        rows.append([f"{count:,}", diameter, *logarithmic, radius, *central])
    headings = ["agents", "diameter", "over log₂ n", "at most 2", "radius", "tree's depth"]
    return table([*headings, "equal to the radius"], rows)


def _sweeps(iterations: float) -> float:
    return iterations + 2  # a plan opens with two sums


def _delayed(site: Site, delay_s: float) -> list[tuple[int, float, int]]:
    """Iterations, simulated seconds and messages, of a cold plan and then of each warm one."""
    flock, plant, plans = Flock(site, Conditions(delay_s=delay_s)), Plant(site), []
    for index in range(1 + WARM_STEPS):
        start, began = site.parse_time(AT) + index * site.control.step_seconds, flock.network.now
        flock.step(Tick(index + 1, start, None), plant.readings(start))
        reports = flock.reports.values()
        assert all(report.status == "optimal" for report in reports)
        messages = sum(report.messages for report in reports)
        plans.append((max(r.iterations for r in reports), flock.network.now - began, messages))
        plant.setpoints |= flock.setpoints
        plant.run(plant.flow(start, site.control.step_seconds))
    return plans


def _delay_table(plans: dict[tuple[int, float], list], shapes: dict[int, tuple[int, int]]) -> str:
    rows = []
    for (count, delay_s), ((_, cold_s, _), *warm) in plans.items():
        iterations, seconds, messages = (sum(each) / len(warm) for each in zip(*warm, strict=True))
        expected_s = 2 * shapes[count][0] * _sweeps(iterations) * delay_s
        times = [f"{cold_s:.3g}", f"{iterations:.1f}", f"{seconds:.3g}", f"{expected_s:.3g}"]
        rows.append([count, f"{1e3 * delay_s:g}", *times, f"{messages / _sweeps(iterations):.0f}"])
    headings = ["agents", "link, ms", "cold plan, s", "warm iterations", "warm plan, s"]
    return table([*headings, "by the formula, s", "messages a sweep"], rows)


def _projection(radius: int, diameter: int, cold: int, warm: float, bytes_up: int) -> str:
    rows = []
    for delay_s in DELAYS_S:
        sweep_s = 2 * radius * delay_s
        times = [sweep_s, sweep_s * _sweeps(warm), sweep_s * _sweeps(cold)]
        times[2] += (2 * diameter + 3) * delay_s
        rate = f"{2 * (MANY - 1) / sweep_s:,.0f}"
        rows.append([f"{1e3 * delay_s:g}", *(f"{seconds:.3g}" for seconds in times), rate])
    headings = ["link, ms", "sweep, s", "warm plan, s", "cold plan, s", "messages a second"]
    return f"""
This is worked out, not run. It takes the radius of {radius} from the graph above, the {cold} cold
iterations of 1,000 agents, and the {warm:.1f} warm ones of 100. It leaves out computing and queues.

{table(headings, rows)}

The last column is what the brokers must carry between them for those times to hold, in messages of
up to {bytes_up:,} bytes at 35 steps, before acknowledgements and pulses. Where they carry fewer, a
sweep takes {2 * (MANY - 1):,} messages divided by their rate.
""".strip()


def measure() -> str:
    graphs = {count: generate(f"{i:05}" for i in range(count)) for count in (*RUNS, MANY)}
    shapes = {count: _radius_and_diameter(graph) for count, graph in graphs.items()}
    trees = {count: elected_trees(graphs[count]) for count in RUNS}
    with TemporaryDirectory() as scratch:
        timings = _timings(Path(scratch), trees)
        plans = {
            (count, delay_s): _delayed(mixed_site(Path(scratch), count, 35), delay_s)
            for count in (10, 100)
            for delay_s in DELAYS_S
        }
    warm = sum(plan[0] for plan in plans[100, DELAYS_S[0]][1:]) / WARM_STEPS
    largest = timings[35, 1000]
    return f"""
# Scale

Every ten devices are {MIX}, with generated
profiles, on the generated graph. All agents run in one process, on a simulated network.

## Time

Processor time for all agents together, from cold. An iteration is the mean of the first {TIMED}, so
that every size does the same work. The whole plan includes electing the tree. Figures are medians
of {RUNS[10]} runs for 10 agents and {RUNS[100]} for 100; 1,000 have one.

{_time_table(timings)}

## The graph and its tree

{_graph_table(shapes, trees)}

## Slow links

Simulated seconds at 35 steps, with no computing time. A warm plan is the mean of the next
{WARM_STEPS} five-minute steps. A sweep goes up the tree and down again, and a plan has one for each
iteration and two more, so it should take `2 × radius × (iterations + 2) × delay`. A cold one first
spends `2 × diameter + 3` rounds on the election. A sweep needs `2 (agents - 1)` messages; the rest
are acknowledgements, pulses and repeats.

{_delay_table(plans, shapes)}

## Ten thousand agents

{_projection(*shapes[MANY], largest.iterations, warm, largest.bytes_up)}
"""
