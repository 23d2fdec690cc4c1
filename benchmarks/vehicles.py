"""A measured week of charging under a binding limit, and the aggregator beside the exact plan."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._acn import CAR_KW, most_deliverable_kwh, write_site
from benchmarks._common import shared, table
from gridflock import load_site, simulate

START, LIMIT_KW = "2019-10-07T00:00-07:00", 30
CONTROL = 'horizon = [{ step = "15min", count = 4 }, { step = "1h", count = 23 }]'
WAYS = {
    "agents, every session announced": "",
    "agents, no session known before it arrives": "announced = false",
    "agents, announced, cars planned as one store": "aggregate = true",
}


def measure() -> str:
    source, rows = shared("data", "acn", "caltech_2019-09_2019-12.csv"), []
    with TemporaryDirectory() as folder:
        for way, extra in WAYS.items():
            path, sessions = write_site(Path(folder), source, START, 7, LIMIT_KW, CONTROL, extra)
            most_kwh = most_deliverable_kwh(sessions, LIMIT_KW, 900)
            run = simulate(load_site(path), START, "7d")
            kwh, agreed = run.figures["cars"]["delivered_kwh"], f"{run.agreed_steps} of {run.steps}"
            rows.append([way, f"{kwh:,.2f}", f"{100 * kwh / most_kwh:.3f} %", agreed])
    rows.insert(0, ["central optimum of the whole week", f"{most_kwh:,.2f}", "100 %", ""])
    return f"""
# A measured week of charging

The {len(sessions)} sessions of Caltech's garage in the week from {START[:10]} (ACN-Data, \
by Lee, Li and Low).
Each asks for what it really took, {sessions[:, 2].sum():,.0f} kWh in all, at up to \
{CAR_KW} kW. The grid connection is
held to {LIMIT_KW} kW, at a flat price. The agents plan 24 hours ahead every 15 minutes, \
in closed loop. The
optimum is one linear programme over the week, written apart from the product and solved by HiGHS.

{table(["", "delivered, kWh", "of the optimum", "steps agreed"], rows)}
"""
