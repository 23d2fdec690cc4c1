"""Wind scenarios as a table and as a fan chart."""

from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from gridflock.errors import InputError
from gridflock.horizon import Horizon

_MOST_PATHS = 30


def show_scenarios(console: Console, result: dict[str, Any]) -> None:
    quantiles = result["quantiles"]
    columns = {key: result[key] for key in ("forecast", "expected")}
    columns |= {f"{level} %": quantiles[level] for level in ("5", "50", "95")}
    columns["actual"] = result["actual"]
    decimals = int(np.clip(3 - np.log10(max(quantiles["95"].max(), 1e-6)), 0, 9))
    table = Table("from", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in columns:
        table.add_column(heading, justify="right")
    for step, time in enumerate(result["time"]):
        values = (column[step] for column in columns.values())
        table.add_row(time[:16], *("-" if np.isnan(v) else f"{v:,.{decimals}f}" for v in values))
    console.print(table)
    console.print(f"fitted from {result['fitted_from']} to {result['fitted_until']}")
    if covered := result["coverage"]:
        console.print(
            f"of {result['judged_steps']:,} later steps, the 90 % band covers "
            f"{100 * covered['90']:.1f} % and the 50 % band {100 * covered['50']:.1f} %"
        )
    console.print(
        "{count:,} scenarios: correlations are {mean:.3f} from the history's on average, "
        "{max:.3f} at most".format(count=result["count"], **result["correlation_error"])
    )
    if len(chances := result["probabilities"]) < result["count"]:
        console.print(f"{len(chances)} kept, with probabilities", *(f"{p:.3f}" for p in chances))


def plot_fan(
    result: dict[str, Any], horizon: Horizon, zone: tzinfo, title: str, path: Path
) -> None:
    """Bands of 10 % to 90 % above, and some of the scenarios below."""
    from gridflock.cli.views.figures import legend, panels

    start = datetime.fromtimestamp(horizon.start, zone)
    figure, (fan, paths) = panels(f"{title}: wind from {start:%Y-%m-%d %H:%M %Z}", [2.4, 1.8])
    hours = (horizon.edges[:-1] - horizon.start) / 3600
    for low in range(5, 50, 5):
        ends = result["quantiles"][str(low)], result["quantiles"][str(100 - low)]
        label = "bands, 10 % to 90 %" if low == 5 else None
        fan.fill_between(hours, *ends, color="C0", alpha=0.16, linewidth=0, label=label)
    chances = result["probabilities"][:_MOST_PATHS]
    for index, (values, chance) in enumerate(zip(result["scenarios"], chances, strict=False)):
        label = None if index else f"{len(chances)} scenarios"
        width = 0.3 + 0.7 * chance / chances.mean()
        paths.plot(hours, values, color="C0", alpha=0.5, linewidth=width, label=label)
    fan.plot(hours, result["forecast"], color="C1", linestyle="--", label="forecast")
    for axes in (fan, paths):
        if np.isfinite(result["actual"]).any():
            axes.plot(hours, result["actual"], color="black", marker=".", label="actual")
        axes.set_ylabel("output")
        legend(axes)
    paths.set_xlabel("hours ahead")
    try:
        figure.savefig(path, dpi=90)
    except ValueError:
        raise InputError(f"{path}: not a kind of picture; end its name in .png or .svg") from None
