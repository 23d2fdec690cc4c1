"""A run in the terminal: a live table while it lasts, and a summary at its end."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np
from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gridflock.agents.plant.record import DISPATCH, PLOT
from gridflock.cli.views.plan import figure
from gridflock.runs.progress import Observer, Run

_COLOURS = {"agreed": "green", "holding": "yellow", "safe": "red", "silent": "red"}
_BARS = "▁▂▃▄▅▆▇█"


@contextmanager
def live_table(console: Console) -> Iterator[Observer]:
    """Into a file or a pipe goes a line for each twelfth of the run instead."""
    shown_at, logged = 0.0, -1
    with Live(console=console, auto_refresh=False, transient=True) as live:

        def observe(run: Run) -> None:
            nonlocal shown_at, logged
            if console.is_terminal and monotonic() > shown_at + 0.1:
                shown_at = monotonic()
                live.update(_dashboard(run, console.height - 10), refresh=True)
            elif not console.is_terminal and 12 * run.steps // run.schedule.steps > logged:
                logged = 12 * run.steps // run.schedule.steps
                console.print(_status(run) if run.records else _heading(run), soft_wrap=True)

        yield observe


def _heading(run: Run) -> str:
    where = f"one process each, on {run.broker_url}" if run.broker_url else "in one process"
    return f"{run.site.name}: {len(run.site.devices)} devices, {run.site.control.method}, {where}"


def _status(run: Run) -> str:
    last = run.records[-1]
    text = (
        f"{run.site.format_time(last.time)[:16]}  step {run.steps}/{run.schedule.steps}  "
        f"price {figure(run.prices.get(last.step))}"
    )
    verdict = next(reversed(run.verdicts.values()), None)
    if verdict and verdict.gap is not None:
        text += f"  {verdict.iterations} iterations  gap {verdict.gap:.0e}"
    return text


def _dashboard(run: Run, rows: int) -> RenderableType:
    if not run.records:
        return Text(f"{_heading(run)}\nstarting...")
    last, names = run.records[-1], list(run.site.devices)
    table = Table("device", "kind", box=box.SIMPLE_HEAD)
    for heading in ("pid", "kW", "charge", "mode"):
        table.add_column(heading, justify="right")
    for name in names[: max(rows, 3)]:
        soc, mode = last.states[name].get("soc"), last.modes[name]
        table.add_row(
            name,
            run.site.devices[name].kind,
            str(run.pids.get(name, "-")),
            figure(round(last.power_kw[name], 2)),
            "" if soc is None else f"{soc:.0%}",
            Text(mode, _COLOURS.get(mode, "")),
        )
    if hidden := len(names) - table.row_count:
        table.add_row(f"and {hidden} more")
    progress = ProgressBar(run.schedule.steps, run.steps, width=60)
    return Group(Text(_heading(run), "bold"), table, Text(_status(run)), progress)


def _sparkline(values: Sequence[float], width: int) -> str:
    means = np.array([part.mean() for part in np.array_split(values, min(width, len(values)))])
    spread = np.ptp(means)
    levels = (means - means.min()) / spread * 7 if spread > 1e-6 * abs(means).max() else 0 * means
    return "".join(_BARS[round(level)] for level in levels)


def show_summary(console: Console, run: Run, out: Path | None) -> None:
    if run.records:
        lines = {f"{n} kW": [r.power_kw[n] for r in run.records] for n in run.site.devices}
        for name, state in run.records[0].states.items():
            if "soc" in state:
                lines[f"{name} %"] = [100 * record.states[name]["soc"] for record in run.records]
        if run.prices:
            lines["price"] = list(run.prices.values())
        table = Table("", "least", "", "most", box=box.SIMPLE_HEAD)
        width = max(console.width - max(map(len, lines)) - 32, 10)
        for label, values in lines.items():
            least, most = (figure(round(end(values), 3)) for end in (min, max))
            bars = "" if console.options.ascii_only else _sparkline(values, width)
            table.add_row(label, least, bars, most)
        console.print(table)
    gap = "no step was compared" if run.max_gap is None else f"{run.max_gap:.1e}"
    console.print(
        f"{'Stopped early. ' if run.interrupted else ''}"
        f"Agreed {run.agreed_steps} of {run.steps} steps. Cost {figure(run.cost)} "
        f"{run.site.currency}, {figure(run.unserved_kwh)} kWh unserved.\n"
        f"Worst gap to the central optimum: {gap}.",
        soft_wrap=True,
    )
    for name, figures in run.figures.items():
        listed = ", ".join(f"{key} {figure(value)}" for key, value in figures.items())
        console.print(f"{name}: {listed}", soft_wrap=True)
    if out and run.records:
        console.print(f"Wrote {out / DISPATCH} and {out / PLOT}.", soft_wrap=True)
