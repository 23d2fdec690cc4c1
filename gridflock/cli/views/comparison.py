"""The methods side by side."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from gridflock.cli.views.figures import legend, panels
from gridflock.protocols.iterate import TOLERANCE
from gridflock.runs.compare import Entry
from gridflock.site import Site


def show_comparison(
    console: Console, site: Site, entries: Sequence[Entry], plot: Path | None
) -> None:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    for heading in ("method", "status"):
        table.add_column(heading, no_wrap=True)
    for heading in ("cost", "iterations", "rounds", "messages", "seconds"):
        table.add_column(heading, justify="right", overflow="fold")
    for entry in entries:
        if found := entry.solution:
            cost = "-" if found.cost is None else f"{found.cost:,.8g}"
            counts = (f"{n:,}" for n in (found.iterations, found.rounds, found.messages))
            table.add_row(entry.method, found.status, cost, *counts, f"{found.seconds:.3f}")
        else:
            table.add_row(entry.method, "cannot")
    console.print(table)
    for entry in entries:
        if entry.refusal:
            console.print(entry.refusal, soft_wrap=True)
    console.print(f"Costs are in {site.currency}. Wrote {plot}.", soft_wrap=True)


def plot_convergence(site: Site, entries: Sequence[Entry], folder: Path) -> Path:
    figure, (balance, gap) = panels(f"{site.name}: how the methods converge", [2, 2])
    for entry in entries:
        if entry.solution and entry.trace:
            iteration, imbalance, distance = np.array(entry.trace).T
            rounds = iteration * entry.solution.rounds / max(entry.solution.iterations, 1)
            balance.loglog(rounds, np.maximum(imbalance, 1e-9), label=entry.method)
            gap.loglog(rounds, np.maximum(np.abs(distance), 1e-9))
    for axes in (balance, gap):
        axes.axhline(TOLERANCE, color="grey", linestyle=":", label="tolerance")
    balance.set_ylabel("worst imbalance / demand")
    gap.set(ylabel="|cost - proven bound| / cost", xlabel="rounds, at each method's mean pace")
    legend(balance)
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "convergence.png", dpi=110)
    return folder / "convergence.png"
