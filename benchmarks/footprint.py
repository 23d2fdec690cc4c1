"""What an agent's process takes of its computer: memory, its growth, and time between steps."""

import asyncio
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import _sites as sites
from benchmarks._common import table, verdict
from benchmarks._processes import mosquitto, processes
from gridflock.broker import loop
from gridflock.site import Site

MOST_MB, MOST_GROWTH_KB, MOST_IDLE = 60, 100, 0.01
PLANS, BEATS = 12, 4
SETTLING, STEPS = 1000, 10_000

RIVER = {"max_flow_m3s": 4, "kw_per_m3s": 30, "volume_m3": 3e4, "max_volume_m3": 6e4}
VISIT = {"arrive": "2030-06-01T08:00", "depart": "2030-06-01T17:00", "kwh": 30, "max_kw": 11}
KINDS = {
    "generator": sites.generator(400, 0.3),
    "solar": sites.renewable("solar", 300),
    "wind": sites.renewable("wind", 200),
    "load": sites.load("homes", 700),
    "battery": sites.battery(100),
    "grid": {"kind": "grid", "max_import_kw": 300, "import_price": sites.series("works", 0.4)},
    "ev": {"kind": "ev", "max_kw": 30, "sessions": [VISIT | {"kwh": kwh} for kwh in (20, 30, 40)]},
    "deferrable": {"kind": "deferrable", "max_kw": 15, "daily": [{"kwh": 60}]},
    "hydro": {"kind": "hydro", "plants": [RIVER | {"name": "weir", "inflow_m3s": 2}]},
    "pumped_hydro": {
        "kind": "pumped_hydro",
        "capacity_kwh": 600,
        "soc": 0.5,
        "max_pump_kw": 80,
        "max_turbine_kw": 80,
    },
}


def _status_kb(pid: int, key: str) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key + ":"))


def _busy_s(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


async def resident_and_idle(site: Site, beats: int) -> dict[str, tuple[float, float]]:
    """Each agent's peak in MB, and its share of a core while only the fast layer runs."""
    async with mosquitto() as broker, processes(site, broker) as agents:
        for index in range(PLANS):
            await agents.step(site.parse_time(sites.AT) + index * 3600)
        await asyncio.sleep(0.5)
        began, before = time.monotonic(), {n: _busy_s(pid) for n, pid in agents.pids.items()}
        for _ in range(beats):
            await asyncio.gather(agents.beat(), asyncio.sleep(site.control.fast_step))
        span_s = time.monotonic() - began
        return {
            name: (_status_kb(pid, "VmHWM") / 1024, (_busy_s(pid) - before[name]) / span_s)
            for name, pid in agents.pids.items()
        }


async def _growth(site: Site) -> dict[str, list[int]]:
    """Each agent's resident kB once it has settled, halfway, and at the end."""
    marks = {name: [] for name in site.devices}
    async with mosquitto() as broker, processes(site, broker) as agents:
        for index in range(SETTLING + STEPS + 1):
            start = site.parse_time(sites.AT) + index * site.control.step_seconds
            await agents.step(start)
            agents.plant.run(agents.plant.flow(start, site.control.step_seconds))
            if index - SETTLING in (0, STEPS // 2, STEPS):
                for name, pid in agents.pids.items():
                    marks[name].append(_status_kb(pid, "VmRSS"))
    return marks


def _kinds_table(folder: Path) -> str:
    usual = loop.run(resident_and_idle(sites.write_site(folder, KINDS, sites.HORIZONS[35]), BEATS))
    long = loop.run(resident_and_idle(sites.write_site(folder, KINDS, sites.HORIZONS[288]), 0))
    rows = []
    for kind, (peak_mb, idle) in usual.items():
        peaks = [f"{mb:.1f}: {verdict(mb <= MOST_MB)}" for mb in (peak_mb, long[kind][0])]
        rows.append([f"`{kind}`", *peaks, f"{100 * idle:.2f}: {verdict(idle < MOST_IDLE)}"])
    headings = [f"MB at {steps} steps, at most {MOST_MB}" for steps in sites.HORIZONS]
    return table(["kind", *headings, f"% of a core, under {100 * MOST_IDLE:g}"], rows)


def growth_table(folder: Path) -> str:
    devices = {kind: KINDS[kind] for kind in ("battery", "load")}
    devices["generator"] = sites.generator(800, 0.3)
    days = (SETTLING + STEPS) // 288 + 2
    site = sites.write_site(folder, devices, [{"step": "5min", "count": 4}], days)
    rows = []
    for kind, marks in loop.run(_growth(site)).items():
        grown = marks[-1] - marks[0]
        rows.append([f"`{kind}`", *(f"{kb:,}" for kb in marks), grown])
        rows[-1].append(verdict(grown <= MOST_GROWTH_KB))
    headings = [f"kB at step {SETTLING + steps:,}" for steps in (0, STEPS // 2, STEPS)]
    return table(["kind", *headings, "growth, kB", f"at most {MOST_GROWTH_KB}"], rows)


def measure() -> str:
    if not Path("/proc/self/schedstat").exists():
        raise FileNotFoundError("it reads /proc, as Linux has it")
    with TemporaryDirectory() as scratch:
        kinds, growth = _kinds_table(Path(scratch)), growth_table(Path(scratch))
    return f"""
# An agent's footprint

## Memory, and time between steps

One agent of each kind, as the processes that `gridflock run` starts, with the simulated plant for
a driver. Each reads the whole site's file. Memory is the peak resident size over {PLANS} plans,
shared libraries included; an MB is 1,024 kB. The share of a core is over the {BEATS} beats that
follow, at 35 steps: the links' pulses, the broker's pings, and the fast layer every five seconds.

{kinds}

An agent loads HiGHS to plan a river's spills, and SciPy and PIQP for a model too large for the
dense solver.

## Growth

Three agent processes in closed loop with the plant, for {STEPS:,} five-minute steps after
{SETTLING:,} to settle. The horizon has four steps, to keep the run short. Memory is allotted in
pages, so the limit is {MOST_GROWTH_KB} kB, or ten bytes a step: less than any one object.

{growth}
"""
