"""Planning beside the rules, over a period."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from gridflock.cli.views.figures import legend, panels, plain
from gridflock.runs.progress import Run
from gridflock.site import Site

_COLUMNS = {
    "unserved_kwh": "unserved\nkWh",
    "starts": "starts",
    "running_hours": "hours run",
    "fuel_l": "litres",
}


def show_period(
    console: Console, site: Site, outcomes: Mapping[str, Mapping[str, Any]], plot: Path | None
) -> None:
    shown = [k for k in _COLUMNS if k == "unserved_kwh" or any(o[k] for o in outcomes.values())]
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    table.add_column("strategy", no_wrap=True)
    for heading in ("cost", "net cost", "over plan", *(_COLUMNS[key] for key in shown)):
        table.add_column(heading, justify="right", overflow="fold")
    planned = outcomes[site.control.method]
    for name, found in outcomes.items():
        more = ""
        if found is not planned and planned["net_cost"]:
            more = f"{(found['net_cost'] - planned['net_cost']) / abs(planned['net_cost']):+.1%}"
        costs = (f"{found[key]:,.2f}" for key in ("cost", "net_cost"))
        table.add_row(name, *costs, more, *(f"{found[k]:,.0f}" for k in shown))
    console.print(table)
    if missed := planned["steps"] - planned["agreed_steps"]:
        console.print(f"{missed} of {planned['steps']} steps had no fresh plan.")
    console.print("Net cost counts the batteries' gain or loss at the cheapest source's price.")
    console.print(f"Costs are in {site.currency}. Wrote {plot}.", soft_wrap=True)


def plot_period(runs: Mapping[str, Run], folder: Path) -> Path:
    site = next(iter(runs.values())).site
    figure, (spent, fuelled) = panels(f"{site.name}: planning and the rules", [2, 2])
    generators = [name for name, device in site.devices.items() if device.kind == "generator"]
    for name, run in runs.items():
        hours = np.arange(run.steps + 1) * run.schedule.step_seconds / 3600
        spent.plot(hours, np.cumsum([0.0, *(record.cost for record in run.records)]), label=name)
        output_kw = [sum(record.power_kw[n] for n in generators) for record in run.records]
        fuelled.stairs(output_kw, hours, baseline=None)
    spent.set_ylabel(plain(f"cost so far, {site.currency}"))
    fuelled.set(ylabel="generators, kW", xlabel="hours")
    legend(spent)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "period.png", dpi=110)
    return folder / "period.png"
