"""The voltage profile: each bus's voltage against its distance from the grid-former."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridflock.cli.views.figures import legend, panels, plain
from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.network.feeder import Feeder

if TYPE_CHECKING:
    from gridflock.network.matpower import Case


def plot_case(case: "Case", voltage_pu: Mapping[str, float], path: Path) -> None:
    lengths = np.hypot(case.branch["r"], case.branch["x"])
    distance = _distances(case.ends, lengths, np.flatnonzero(case.references), len(case.names))
    limits = float(case.bus["Vmin"].min()), float(case.bus["Vmax"].max())
    profiles = {"voltage": np.array(list(voltage_pu.values()))}
    _save(_draw(case.path.name, case.names, case.ends, distance, "pu", limits, profiles), path)


def plot_feeder(title: str, feeder: Feeder, profiles: Mapping[str, Vector], path: Path) -> None:
    """Each profile has a voltage per bus."""
    ohms = np.array([np.hypot(line.r_ohm, line.x_ohm) for line in feeder.table.lines])
    distance = _distances(feeder.ends, ohms, [feeder.slack], len(feeder.buses))
    limits = feeder.table.min_voltage, feeder.table.max_voltage
    _save(_draw(title, feeder.buses, feeder.ends, distance, "ohm", limits, profiles), path)


def plot_horizon(
    title: str, feeder: Feeder, voltage_pu: Mapping[str, Sequence[float]], path: Path
) -> None:
    """The first step, and those with the lowest and the highest voltages if they are others."""
    steps = np.array([voltage_pu[bus] for bus in feeder.buses]).T
    lowest, highest = int(steps.min(axis=1).argmin()), int(steps.sum(axis=1).argmax())
    labels = {highest: "highest", lowest: "lowest", 0: "first"}
    profiles = {f"{label} (step {step + 1})": steps[step] for step, label in labels.items()}
    plot_feeder(title, feeder, profiles, path)


def _distances(ends: Any, lengths: Vector, origins: Any, size: int) -> Vector:
    graph = sparse.csr_array((lengths, tuple(ends)), (size, size))
    return np.asarray(dijkstra(graph, directed=False, indices=origins, min_only=True))


def _draw(
    title: str,
    names: Sequence[str],
    ends: Any,
    distance: Vector,
    unit: str,
    limits: tuple[float, float],
    profiles: Mapping[str, Vector],
) -> Figure:
    figure, (axes,) = panels(f"{title}: voltage profile", [3])
    for number, (label, voltage) in enumerate(profiles.items()):
        axes.plot(distance[ends], voltage[ends], color=f"C{number}", linewidth=1)
        axes.plot(distance, voltage, ".", color=f"C{number}", label=plain(label))
    lowest = np.min(list(profiles.values()), axis=0)
    for bus in np.flatnonzero(np.bincount(ends.ravel()) == 1)[:40]:
        place = distance[bus], lowest[bus]
        axes.annotate(plain(names[bus]), place, (3, -9), textcoords="offset points", fontsize=8)
    axes.hlines(limits, 0, distance.max(), "grey", "dashed", linewidth=1, label="limits")
    axes.set(xlabel=f"impedance from the grid-former, {unit}", ylabel="voltage, pu")
    legend(axes)
    return figure


def _save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: unknown kind of picture; end its name in .png, .svg or .pdf")
    figure.savefig(path)
