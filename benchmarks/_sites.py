"""Generated sites for the studies of speed and memory."""

from datetime import datetime, timedelta
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gridflock import load_site
from gridflock.broker.memory import MemoryNetwork
from gridflock.protocols.group import Tree
from gridflock.protocols.node import Node
from gridflock.site import Site
from gridflock.site.graph import Graph

AT = "2030-06-01T00:00"
HORIZONS = {
    35: [{"step": "5min", "count": 12}, {"step": "1h", "count": 23}],
    288: [{"step": "5min", "count": 288}],
}
MIX = "two generators, PV, wind, a battery and five loads"

Table = dict[str, Any]


def series(column: str, scale: float) -> Table:
    """One of the profiles `homes`, `works`, `sun` and `wind`, which lie between 0 and 1."""
    return {"file": "series.csv", "column": column, "scale": scale}


def write_site(
    folder: Path, devices: dict[str, Table], horizon: list[Table], days: int = 7, **rest: Any
) -> Site:
    hour = np.arange(24 * days)
    profiles = {
        "homes": 0.6 + 0.25 * np.sin((hour - 13) * np.pi / 12) + 0.1 * np.sin(hour * 0.9),
        "works": 0.6 + 0.3 * np.sin((hour - 7) * np.pi / 12) + 0.05 * np.sin(hour * 1.7),
        "sun": np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * (0.8 + 0.2 * np.sin(hour * 0.7)),
        "wind": 0.45 + 0.3 * np.sin(hour * 0.17) + 0.15 * np.sin(hour * 1.1),
    }
    rows = [",".join(["time", *profiles])]
    for index, values in enumerate(zip(*profiles.values(), strict=True)):
        time = datetime.fromisoformat(AT) + timedelta(hours=index)
        rows.append(",".join([time.isoformat(), *(f"{value:.4f}" for value in values)]))
    (folder / "series.csv").write_text("\n".join(rows) + "\n")
    tables = {"name": "bench", "control": {"horizon": horizon}, "devices": devices, **rest}
    (folder / "site.toml").write_text(tomli_w.dumps(tables))
    return load_site(folder / "site.toml")


def battery(power_kw: float, **more: Any) -> Table:
    limits = {"max_charge_kw": power_kw, "max_discharge_kw": power_kw, "capacity_kwh": 3 * power_kw}
    return {"kind": "battery", "soc": 0.5, **limits, **more}


def generator(max_kw: float, linear: float, **more: Any) -> Table:
    cost = {"linear": linear, "quadratic": 0.05 / max_kw}
    return {"kind": "generator", "max_kw": max_kw, "cost": cost, **more}


def renewable(kind: str, max_kw: float) -> Table:
    available = series("sun" if kind == "solar" else "wind", max_kw)
    return {"kind": kind, "max_kw": max_kw, "available_kw": available}


def load(column: str, peak_kw: float) -> Table:
    return {"kind": "load", "demand_kw": series(column, peak_kw)}


def mixed_site(folder: Path, count: int, steps: int) -> Site:
    """Every ten devices are `MIX`, in sizes that vary, so an agent's mean work is the same."""
    random, devices = np.random.default_rng(0), []
    for _ in range(count // 10):
        size, price = random.uniform(70, 130, 10).tolist(), random.uniform(0.8, 1.2)
        devices += [
            generator(3 * size[0], 0.2 * price),
            generator(3 * size[1], 0.3 * price),
            renewable("solar", 3 * size[2]),
            renewable("wind", 2 * size[3]),
            battery(size[4], cost={"linear": 0.02 * price}),
            *(load(("homes", "works")[index % 2], size[index]) for index in range(5, 10)),
        ]
    named = {f"{index:05}": table for index, table in enumerate(devices)}
    return write_site(folder, named, HORIZONS[steps])


def elected_trees(graph: Graph) -> dict[str, Tree]:
    """Each agent's place in the tree, by the agents' own election."""
    network, trees = MemoryNetwork(), {}
    for name, neighbours in graph.items():
        node = Node(name, neighbours, incarnation=1, silence_s=inf)
        network.attach(node)
        node.start("wait", 1, lambda group: group.total(np.zeros(1)), lambda *_: None, 0.0)
    while len(trees) < len(graph):
        network.run(0.01)
        trees = {name: node.tree for name, node in network.nodes.items() if node.tree}
    return trees
