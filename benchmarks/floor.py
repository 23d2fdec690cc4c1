"""An `admm` iteration over MQTT, against passing its messages and doing nothing else."""

import asyncio
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory

from benchmarks._common import table, verdict
from benchmarks._processes import mosquitto, processes
from benchmarks._sites import AT, HORIZONS, MIX, elected_trees, mixed_site
from gridflock.broker import loop
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.processes import Children
from gridflock.broker.topics import Topics
from gridflock.protocols.group import Tree
from gridflock.protocols.messages import decode
from gridflock.site import Site

RELAY = Path(__file__).with_name("_relay.py")
TARGET = 2.0
PLANS = {10: 15, 100: 3}
"""How many are timed, by the number of processes."""
SWEEPS = 40
JUMP_S = 7 * 3600
"""Between plans, so that each takes a good number of iterations."""

Heard = list[tuple[float, bytes]]


def _tap(connection: Connection, site_name: str, trees: dict[str, Tree]) -> tuple[Heard, Heard]:
    """What passes up to the root from its first child, and what passes down, and when."""

    def listen(sender: str, receiver: str) -> Heard:
        heard: Heard = []
        topic = Topics(site_name).link(sender, receiver)
        connection.subscribe(topic, lambda _, data, __: heard.append((time.perf_counter(), data)))
        return heard

    root = next(iter(trees.values())).root
    return listen(trees[root].children[0], root), listen(root, trees[root].children[0])


def _period_s(times: list[float]) -> float:
    return (max(times) - min(times)) / (len(times) - 1)


def _iterations(heard: Heard, steps: int) -> tuple[float, int]:
    """Their period, and their messages' size. The sums that open a plan are shorter."""
    times, sizes = defaultdict(dict), []
    for at, payload in heard:
        message = decode(payload)
        if message.number and len(message.body) >= 2 * steps:
            times[message.step].setdefault(message.number, at)
            sizes.append(len(payload))
    return median(_period_s(list(plan.values())) for plan in times.values()), round(mean(sizes))


async def _ours(
    site: Site, trees: dict[str, Tree], broker: BrokerAddress
) -> tuple[float, float, list[int]]:
    """An iteration's seconds, a whole plan's per iteration, and the bytes up and down."""
    start, wholes = site.parse_time(AT), []
    async with processes(site, broker) as agents, Connection([broker], "tap") as connection:
        await agents.step(start)  # the election, and the solvers' imports
        taps = _tap(connection, site.name, trees)
        for index in range(PLANS[len(trees)]):
            await agents.step(start + (index + 1) * JUMP_S)
            reports = (await agents.reports()).values()
            wholes.append(max(report.seconds / report.iterations for report in reports))
    up, down = (_iterations(heard, len(site.control.horizon_at(start))) for heard in taps)
    return down[0], median(wholes), [up[1], down[1]]


async def _floor(trees: dict[str, Tree], sizes: list[int], broker: BrokerAddress) -> float:
    news, periods = asyncio.Queue[str](), []
    connection = Connection([broker], "tap")
    connection.subscribe("gridflock/floor/+", lambda topic, *_: news.put_nowait(topic))
    (_, heard), root = _tap(connection, "floor", trees), next(iter(trees.values())).root
    relay = [sys.executable, "-P", str(RELAY), *map(str, (broker.port, *sizes))]
    async with connection, Children() as children, asyncio.timeout(600):
        await connection.wait_connected()
        for name, tree in trees.items():
            await children.start(name, [*relay, name, tree.parent or "", *tree.children])
        for _ in trees:
            await news.get()
        for _ in range(1 + 2 * PLANS[len(trees)]):
            heard.clear()
            connection.publish(Topics("floor").link("start", root), str(SWEEPS))
            await news.get()
            periods.append(_period_s([at for at, _ in heard]))
    return median(periods[1:])


async def _compare(site: Site, trees: dict[str, Tree]) -> tuple[list[int], float, float, float]:
    async with mosquitto() as broker:
        ours_s, whole_s, sizes = await _ours(site, trees, broker)
        return sizes, await _floor(trees, sizes, broker), ours_s, whole_s


def row(count: int, steps: int) -> list[object]:
    with TemporaryDirectory() as scratch:
        site = mixed_site(Path(scratch), count, steps)
        trees = elected_trees(site.graph)
        sizes, *seconds = loop.run(_compare(site, trees))
    ratio = seconds[1] / seconds[0]
    floor, ours, whole = (f"{1e3 * each:.2f}" for each in seconds)
    sent = " and ".join(f"{size:,}" for size in sizes)
    return [count, steps, sent, floor, ours, f"{ratio:.2f}", verdict(ratio <= TARGET), whole]


def measure() -> str:
    headings = ["processes", "steps", "bytes up and down", "floor, ms", "iteration, ms", "ratio"]
    headings += [f"at most {TARGET:g}", "whole plan, ms per iteration"]
    return f"""
# An iteration against the floor

The floor is a sweep up a tree and back down by processes that only pass a payload on, with bare
paho and TCP_NODELAY. It has the agents' own tree, message size, and Mosquitto on loopback. The
agents are the processes that `gridflock run` starts, and every ten are
{MIX}, on the generated graph.

Both are timed alike, by a subscriber to one link below the root. A figure is the mean over one plan
or over {SWEEPS} sweeps, and then the median of those. The last column also counts what a plan does
once: reading its inputs, building its model and its opening sums.

{table(headings, [row(count, steps) for count in PLANS for steps in HORIZONS])}

All processes share this machine's cores, so the agents' computing adds up here. With a computer for
each agent, only the slowest one's would count.
"""
