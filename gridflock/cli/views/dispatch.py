"""The plot of a run: dispatch, charge and price."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from gridflock.cli.views.figures import legend, panels, plain
from gridflock.horizon import Vector
from gridflock.runs.progress import Run

_MOST_BANDS = 20
"""With more devices than this, those of a kind are drawn as one."""


def plot_dispatch(run: Run, path: Path) -> None:
    site, records = run.site, run.records
    times = [record.time for record in records]
    days = np.array([*times, times[-1] + run.schedule.step_seconds]) / 86400
    stores = [name for name, state in records[0].states.items() if "soc" in state]
    figure, axes = panels(f"{site.name}, by {site.control.method}", [3, *[1] * (1 + bool(stores))])

    bands: dict[str, Vector] = {}
    for name, device in site.devices.items():
        label = name if len(site.devices) <= _MOST_BANDS else device.kind
        bands[label] = bands.get(label, 0) + np.array([r.power_kw[name] for r in records])
    colours = {label: colormaps["tab20"](i * 2 % 20 + i // 10) for i, label in enumerate(bands)}
    above, below = np.zeros(len(records)), np.zeros(len(records))
    for label, power in bands.items():
        colour = colours[label]
        given, taken = above + np.maximum(power, 0), below + np.minimum(power, 0)
        axes[0].stairs(given, days, baseline=above, label=plain(label), fill=True, color=colour)
        axes[0].stairs(taken, days, baseline=below, fill=True, color=colour)
        above, below = given, taken
    axes[0].use_sticky_edges = False
    axes[0].set_ylabel("kW into the grid")
    legend(axes[0])

    for name in stores:
        soc = [site.devices[name].initial_state(), *(r.states[name] for r in records)]
        axes[1].plot(days, [100 * state["soc"] for state in soc], color=colours.get(name))
        axes[1].set(ylabel="charge, %", ylim=(0, 102))
    prices = [run.prices.get(record.step, np.nan) for record in records]
    axes[-1].stairs(prices, days, baseline=None, color="black")
    axes[-1].axhline(0, color="grey", linewidth=0.5)
    axes[-1].set(ylabel=plain(f"price, {site.currency}/kWh"), xlim=(days[0], days[-1]))
    locator = AutoDateLocator(tz=site.zone)  # type: ignore[no-untyped-call]
    axes[-1].xaxis.set_major_locator(locator)
    axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=site.zone))  # type: ignore[no-untyped-call]
    figure.savefig(path, dpi=110)
