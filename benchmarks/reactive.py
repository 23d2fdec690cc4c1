"""Each way of dispatching reactive power, on the examples and on the 33-bus feeder."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import ROOT, shared, table
from gridflock import load_site
from gridflock.cli.views.profile import plot_feeder
from gridflock.examples import example_path
from gridflock.runs.solve import solve
from gridflock.site import Control
from tests.support import networks

WAYS = "off", "droop", "replicator", "admm", "central"
DAY = "2025-06-03T00:00"
PLACEMENTS = 5


def plan(site, way, at, **changes):
    reactive = "admm" if way == "central" else way
    site = replace(site, control=site.control.model_copy(update={"reactive": reactive} | changes))
    return solve(site, at, method="central" if way == "central" else None)


def rows_for(name, plans):
    """`plans` holds a list of solutions for each way."""
    means = {}
    for way, solutions in plans.items():
        voltages = np.array([list(it.voltage_pu.values()) for it in solutions])
        means[way] = np.mean([it.losses_kw for it in solutions]), np.abs(1 - voltages).mean()
    for way, (losses_kw, deviation) in means.items():
        less_loss, less_deviation = 100 * (np.array(means[way]) / means["off"] - 1)
        rounds = np.mean([it.rounds for it in plans[way]])
        yield (
            name * (way == "off"), way, f"{losses_kw:.3g}", f"{less_loss:+.1f} %",
            f"{deviation:.4f}", f"{less_deviation:+.1f} %", f"{rounds:.0f}" if rounds else "",
        )  # fmt: skip


def measure() -> str:
    lines, loads = networks.feeder(shared("data/matpower/case33bw.m"))
    rows, day = [], Control.model_validate({"horizon": [{"step": "2h", "count": 12}]}).horizon
    for name in "feeder13", "campus":
        site = load_site(example_path(name))
        rows += rows_for(name, {way: [plan(site, way, DAY, horizon=day)] for way in WAYS})

    plans, above, astray = {way: [] for way in WAYS}, {"admm": [], "replicator": []}, []
    with TemporaryDirectory() as folder:
        for seed in range(PLACEMENTS):
            devices = loads | networks.random_sources(seed)
            site = networks.wired_site(Path(folder), lines, devices, min_voltage=0.9)
            for way in WAYS:
                plans[way].append(found := plan(site, way, networks.AT))
                powers = (networks.at_step(it, 0) for it in (found.power_kw, found.reactive_kvar))
                true, _, _ = networks.independent_flow(site, *powers)
                astray += [abs(found.voltage_pu[bus][0] - it) for bus, it in true.items()]
            best = networks.objective(site, plans["central"][-1])
            for way, shares in above.items():
                shares.append(abs(networks.objective(site, plans[way][-1]) / best - 1))
    rows += rows_for("33 buses", plans)
    shown = {way: np.ravel(list(plans[way][0].voltage_pu.values())) for way in WAYS[:2] + WAYS[3:4]}
    plot_feeder("33 buses", site.network, shown, ROOT / "docs/images/voltage-profile.png")

    headings = "site", "reactive", "losses, kW", "change", "deviation, pu", "change", "rounds"
    return f"""
# Reactive dispatch

Losses, and the voltage deviation |1 - V|, are means over steps and buses; changes are beside `off`.
Rounds are those of the whole plan from cold, active and reactive. The two examples plan one day of
generated profiles in 12 steps. The 33-bus feeder of Baran and Wu has five solar plants at random
buses, in {PLACEMENTS} placements, with `min_voltage = 0.9` so that no load is shed.

{table(headings, rows)}

Barco (2024) reports -22.9 % of losses and -26 % of deviation for ADMM on his 13-bus microgrid, and
-15 % and -17 % for the replicator on his campus. His profiles and his campus feeder are not
published, so these compare in kind only.

On the 33 buses, the objective differed from the central AC optimum by at most
{100 * max(above["admm"]):.2g} % with `admm` and {100 * max(above["replicator"]):.2g} % with
`replicator`. No reported voltage was further than {max(astray):.0e} pu from PYPOWER's flow.
"""
