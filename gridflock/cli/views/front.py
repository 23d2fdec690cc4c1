"""A sizing study's progress, and its front as a table, a CSV file and a plot."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

from gridflock.series.spreadsheet import write_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Document = dict[str, Any]

_LABELS = {
    "cost": "cost, {currency}/year",
    "co2_kg": "CO2, kg/year",
    "battery_life_years": "battery life, years",
    "unserved_kwh": "unserved, kWh/year",
    "capital": "capital, {currency}",
}


@contextmanager
def progress(console: Console, total: int) -> Iterator[Callable[[int], None]]:
    """A bar, on a terminal only."""
    if not console.is_terminal:
        yield lambda _: None
        return
    columns = "designs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda evaluated: bar.update(task, completed=evaluated)


def show(console: Console, title: str, result: Document) -> None:
    """A column for each point that stands out, since a front may have hundreds."""
    front, reasons = result["front"], dict[int, list[str]]()
    for reason, number in result["picks"].items():
        reasons.setdefault(number, []).append(reason.replace("battery_", ""))
    reasons.setdefault(result["picked"], ["picked"])
    points = [front[number - 1] for number in sorted(reasons)]
    table = Table(
        title=f"{title}: points of the front",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
        pad_edge=False,
    )
    table.add_column("point\nbest in", overflow="fold")
    for heading in (*("\n".join([str(n), *reasons[n]]) for n in sorted(reasons)), "as it\nstands"):
        table.add_column(heading, justify="right", overflow="fold")
    for key, label in _LABELS.items():
        cells = (_number(point[key]) for point in (*points, result["present"]))
        table.add_row(label.format_map(result), *cells, end_section=key == "capital")
    for name in front[0]["design"]:
        table.add_row(name, *(f"{point['design'][name]:,.6g}" for point in points))
    console.print(table)
    how = "interrupted after" if result["interrupted"] else "from"
    lines = (
        f"{len(front)} on the front, {how} {result['evaluated']:,} of {result['designs']:,} "
        f"designs ({result['seconds']:.1f} s)",
        f"The front is in {result['plot']} and {result['plot'].with_suffix('.csv')}",
        f"Point {result['picked']} is in {result['site_file']}; --pick N writes another",
    )
    console.print("\n".join(lines), soft_wrap=True)


def write_csv(result: Document, path: Path) -> None:
    front = result["front"]
    keys = [key for key in front[0] if key != "design"]
    rows = (
        [*("" if point[key] is None else point[key] for key in keys), *point["design"].values()]
        for point in front
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, [[*keys, *front[0]["design"]], *rows])


def plot(title: str, result: Document) -> "Figure":
    """Cost against each other objective, and how the search converged."""
    from matplotlib.figure import Figure

    from gridflock.cli.views.figures import plain

    figure = Figure(figsize=(11, 8), layout="constrained")
    figure.suptitle(plain(f"{title}: {len(result['front'])} designs that no other beats"))
    *panels, convergence = figure.subplots(2, 2).flat
    front, picked = result["front"], result["front"][result["picked"] - 1]

    def values(points: list[Document], key: str) -> Any:
        return np.array([point[key] for point in points], dtype=np.float64)

    for axes, key in zip(panels, ("co2_kg", "battery_life_years", "unserved_kwh"), strict=True):
        dots = axes.scatter(values(front, "cost"), values(front, key), 16, values(front, "capital"))
        for point, marker, label in (
            (picked, "*", f"point {picked['point']}"),
            (result["present"], "X", "as it stands"),
        ):
            at = values([point], "cost"), values([point], key)
            axes.scatter(*at, 130, "tab:red", marker=marker, edgecolors="white", label=label)
        for number in set(result["picks"].values()):
            if (point := front[number - 1])[key] is not None:
                at = point["cost"], point[key]
                axes.annotate(str(number), at, (5, 5), textcoords="offset points", size="small")
        axes.set(xlabel=plain(_LABELS["cost"].format_map(result)), ylabel=_LABELS[key])
        axes.locator_params(axis="x", nbins=5)
    panels[0].legend(frameon=False)
    figure.colorbar(
        dots, ax=figure.axes, label=plain(_LABELS["capital"].format_map(result)), shrink=0.5
    )
    history = result["history"]
    convergence.plot(values(history, "evaluated"), 100 * values(history, "hypervolume"), ".-")
    convergence.set(xlabel="designs evaluated", ylabel="hypervolume, % of the last")
    for axes in (*panels, convergence):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.4g}M"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
