"""How files were understood as series, in the terminal and as a plot."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from gridflock.cli.output import console
from gridflock.horizon import Vector
from gridflock.series import Profile

_BARS, _PLAIN_BARS = " ▁▂▃▄▅▆▇█", " ...:::##"
_MOST_GAPS_SHOWN = 5


def show_series(summary: Mapping[str, Any], profile: Profile, height: int = 6) -> None:
    counts = [
        f"{summary[f'{kind}_gaps']} {kind}" for kind in ("long", "short") if summary[f"{kind}_gaps"]
    ]
    repeats = f", and {summary['repeats']} repeats left out" * bool(summary["repeats"])
    facts = [
        ("file", "{file}, column {column}".format_map(summary)),
        ("zone", summary["timezone"]),
        ("step", "{step}, stamped at the {stamp}; {samples} samples".format_map(summary) + repeats),
        ("unit", summary["unit"]),
        ("time", "{start} to {end}".format_map(summary)),
        ("range", "{min:g} to {max:g}, mean {mean:g}".format_map(summary)),
        ("gaps", ", ".join(counts) or "none"),
        *(
            ("", "{start} to {end}".format_map(gap) + ", bridged" * gap["bridged"])
            for gap in summary["gaps"][:_MOST_GAPS_SHOWN]
        ),
    ]
    out = console()
    bars = _PLAIN_BARS if out.options.ascii_only else _BARS
    chart = _chart(profile, max(min(out.width, 108) - 8, 8), height, bars)
    for label, text in (*facts, *(("", line) for line in chart)):
        line = "".join(char if char.isprintable() else " " for char in f"{label:<7}{text}")
        out.print(line.encode(out.encoding, "replace").decode(out.encoding), soft_wrap=True)


def plot_series(profiles: Mapping[str, Profile], title: str, zone: tzinfo, path: Path) -> None:
    """A panel for each: the band from the least to the most value, with long gaps left open."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    from gridflock.cli.views.figures import panels, plain

    figure, axes = panels(title, [1.5] * len(profiles))
    for panel, (name, profile) in zip(axes, profiles.items(), strict=True):
        edges, least, most = _envelope(profile, 2000)
        days = date2num([datetime.fromtimestamp(time, zone) for time in edges[:-1]])  # type: ignore[no-untyped-call]
        panel.fill_between(days, least, most, step="post", color="C0", linewidth=0.8)
        panel.set_title(plain(name), loc="left", fontsize="medium")
        locator = AutoDateLocator(zone)  # type: ignore[no-untyped-call]
        panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    axes[-1].set_xlabel(f"time in {zone}")
    with path.open("wb") as file:
        figure.savefig(file, format="svg" if path.suffix == ".svg" else "png")


def _chart(profile: Profile, width: int, height: int, bars: str) -> list[str]:
    """The highest value in each column."""
    _, least, most = _envelope(profile, width)
    if np.isnan(most).all():
        return []
    low, high = min(np.nanmin(least), 0), np.nanmax(most)
    eighths = np.nan_to_num(1 + (most - low) / (high - low or 1) * (8 * height - 1)).astype(int)
    levels = (np.clip(eighths - 8 * line, 0, 8) for line in reversed(range(height)))
    return ["".join(bars[level] for level in line) for line in levels]


def _envelope(profile: Profile, count: int) -> tuple[Vector, Vector, Vector]:
    """The edges of equal slices of time, and the least and the most value in each."""
    edges = np.linspace(profile.start, profile.end, count + 1)
    least, most = np.full(count, np.nan), np.full(count, np.nan)
    for page in profile.pages():
        times = np.union1d(page.edges[:-1], edges[(page.start <= edges) & (edges < page.end)])
        values = page.values[page.edges.searchsorted(times, "right") - 1]
        slices = edges.searchsorted(times, "right") - 1
        np.fmin.at(least, slices, values)
        np.fmax.at(most, slices, values)
    for start, end in profile.gaps:
        within = (start <= edges[:-1]) & (edges[1:] <= end)
        least[within] = most[within] = np.nan
    return edges, least, most
