"""A thousand seeded schedules of faults, and how long recovery takes."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._common import table
from gridflock import load_site
from tests.support.faults import World, check_schedule, small_site
from tests.support.sites import random_site

SCHEDULES = 1000


def _seconds_to_agree(world: World, members: int) -> float:
    began, since = world.network.now, {name: len(it) for name, it in world.agreed.items()}

    def done() -> bool:
        fresh = (world.agreed[name][since[name] :] for name in world.network.nodes)
        return all(any(report.members == members for report in reports) for reports in fresh)

    assert world.network.run(120, done)
    return world.network.now - began


def _recoveries(folder: Path) -> list[tuple[str, str]]:
    site = load_site(random_site(3, 12, "generated").write(folder))
    world = World(site)
    world.run(20)
    root = world.hosts[site.grid_former].controller.node.tree.root
    victim = root if root != site.grid_former else site.graph[root][0]
    world.stop(victim)
    rows = [("An agent dies; the rest agree without it", _seconds_to_agree(world, 11))]
    world.boot(victim)
    rows.append(("It starts again; all agree", _seconds_to_agree(world, 12)))
    for name in site.devices:
        world.split([name])
    world.run(30)
    world.network.cut.clear()
    rows.append(("All links come back after an outage; all agree", _seconds_to_agree(world, 12)))
    return [(event, f"{seconds:.1f}") for event, seconds in rows]


def measure() -> str:
    modes, failures = Counter[str](), []
    with TemporaryDirectory() as scratch:
        for seed in range(SCHEDULES):
            try:
                modes += check_schedule(small_site(seed, Path(scratch)), seed).modes
            except AssertionError as error:
                failures.append(f"- {error}")
        recoveries = _recoveries(Path(scratch))
    counts = ", ".join(f"{count:,} `{mode}`" for mode, count in modes.most_common())
    return f"""
# Faults

Each of {SCHEDULES:,} seeded schedules has one to four overlapping faults on a random site of
three to seven devices, with up to 30 s of error in each host's clock: crashes, freezes, splits,
one-way links, broker outages, up to 60 % loss with repeats and reordering, clock jumps, bad
meters and messages of the wrong length. A schedule fails if a set-point leaves its device's
limits, an unagreed plan is applied, or not all agents are `agreed` and within 1e-4 of the optimum
two control steps after the last fault.

**{len(failures)} failed.** The set-points checked were {counts}.
{chr(10).join(failures)}

Recovery of twelve agents on simulated links of 1 ms, without computing time:

{table(["event", "seconds"], recoveries)}
"""
