"""A month of Ouessant in closed loop: the built-in forecaster, perfect foresight, and a rule."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._common import shared, table
from gridflock import load_site
from gridflock.agents.plant.course import course
from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.schedule import Schedule
from gridflock.runs.flock import Flock
from gridflock.runs.rules import LOAD_FOLLOWING, RuleRunner
from gridflock.site import Site

START, DAYS = "2016-06-01T00:00", 30


def _month(site: Site, by_rule: bool) -> tuple[float, float, float, int]:
    plant, flock, rule = Plant(site), Flock(site), RuleRunner(site, LOAD_FOLLOWING)
    records = []
    for tick in Schedule.of(site, site.parse_time(START), DAYS * 86400).ticks(None):
        if by_rule:
            step_s = site.control.step_seconds
            plant.setpoints = rule.setpoints(tick.step, plant.flow(tick.time, step_s).inputs)
            plant.run(plant.flow(tick.time, step_s))
        else:
            for moment, readings in course(plant, tick):
                flock.step(moment, readings)
                plant.setpoints |= flock.setpoints
        records.append(plant.close_step(tick.step, tick.time))
    cost, unserved = sum(r.cost for r in records), sum(r.unserved_kwh for r in records)
    return cost, unserved, plant.states["battery"]["soc"], sum(r.agreed for r in records)


def measure() -> str:
    text = shared("cases", "ouessant.toml").read_text().replace("..", str(shared()))
    with TemporaryDirectory() as scratch:
        known, learnt = Path(scratch, "known.toml"), Path(scratch, "learnt.toml")
        known.write_text(text)
        learnt.write_text(re.sub(r"(scale = [\d.]+)", r'\1, forecast = "learn"', text))
        runs = {
            "perfect foresight": _month(load_site(known), False),
            "built-in forecaster": _month(load_site(learnt), False),
            "load following": _month(load_site(known), True),
        }
    best = runs["perfect foresight"][0]
    full = 5000 * 0.95 * (0.24 - 0.05)  # what a full battery saves in diesel
    best_net = best - full * runs["perfect foresight"][2]
    rows = [
        (
            name,
            f"{cost:,.0f}",
            f"{cost / best - 1:+.2%}",
            f"{soc:.2f}",
            f"{(cost - full * soc) / best_net - 1:+.2%}",
            f"{unserved:.1f}",
        )
        for name, (cost, unserved, soc, _) in runs.items()
    ]
    headings = "cost, EUR", "against foresight", "final charge", "net of that", "unserved kWh"
    agreed = " and ".join(f"{run[3]:,}" for run in list(runs.values())[:2])
    return f"""
# Forecasts

{DAYS} days of Ouessant from {START[:10]}, in five-minute steps, by `admm` in memory. The load is
measured (EDF open data) and the sun is from PVGIS, both hourly, as gathered by Pierre Haessig. The
forecaster starts with no history, and cannot see what curtailed PV would have given. Of
{DAYS * 288:,} steps, the agents agreed {agreed}.

{table(["dispatch", *headings], rows)}

The final charge is valued at the diesel that it would save. With one diesel at a constant cost and
no shortage, there is little to gain from looking ahead, so the rule does well here.
"""
