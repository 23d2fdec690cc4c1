"""A month of Ouessant in closed loop: the built-in forecaster, perfect foresight, and a rule."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._common import shared, table
from gridflock import load_site
from gridflock.agents.plant.schedule import Schedule
from gridflock.runs.baselines import run_plan, run_rule
from gridflock.runs.rules import LOAD_FOLLOWING
from gridflock.site import Site

START, DAYS = "2016-06-01T00:00", 30


def _month(site: Site, by_rule: bool) -> tuple[float, float, float, int]:
    schedule = Schedule.of(site, site.parse_time(START), DAYS * 86400)
    run = run_rule(site, schedule, LOAD_FOLLOWING) if by_rule else run_plan(site, schedule)
    return run.cost, run.unserved_kwh, run.records[-1].states["battery"]["soc"], run.agreed_steps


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
