"""Seeded random sites, and their optima by a formulation that shares no code with the product."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

AT = "2030-06-01T00:00"
HOURS = np.array([1 / 12] * 12 + [1.0] * 23)
HOUR_OF_STEP = np.array([0] * 12 + list(range(1, 24)))
GRAPHS = ("ring", "line", "star", "grid", "generated")


@dataclass
class RandomSite:
    """Series are arrays of 72 hourly values from `AT`."""

    devices: dict
    links: list | None

    def write(self, folder, control=""):
        columns, lines = {}, ['name = "random"', "[control]", control]
        if self.links is not None:
            lines += ["[graph]", f"links = {self.links}".replace("'", '"')]
        for name, table in self.devices.items():
            lines.append(f"[devices.{name}]")
            for key, value in table.items():
                if isinstance(value, np.ndarray):
                    columns[f"{name}.{key}"] = value
                    value = {"file": "series.csv", "column": f"{name}.{key}"}
                lines.append(f"{key} = {_toml(value)}")
        rows = [",".join(["time", *columns])]
        for hour in range(72):
            time = datetime.fromisoformat(AT) + timedelta(hours=hour)
            rows.append(",".join([time.isoformat(), *(_toml(c[hour]) for c in columns.values())]))
        (folder / "series.csv").write_text("\n".join(rows) + "\n")
        (folder / "site.toml").write_text("\n".join(lines) + "\n")
        return folder / "site.toml"

    def demand_kw(self):
        loads = [table for table in self.devices.values() if table["kind"] == "load"]
        return sum(table["demand_kw"][HOUR_OF_STEP] for table in loads)


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return f'"{value}"' if isinstance(value, str) else repr(float(value))


def links_of(shape, names):
    count = len(names)
    width = max(1, round(count**0.5))
    pairs = {
        "line": [(i, i + 1) for i in range(count - 1)],
        "ring": [(i, (i + 1) % count) for i in range(count)],
        "star": [(0, i) for i in range(1, count)],
        "grid": [(i, i + 1) for i in range(count - 1) if (i + 1) % width]
        + [(i, i + width) for i in range(count - width)],
    }
    return None if shape == "generated" else [[names[a], names[b]] for a, b in pairs[shape]]


def random_site(seed, count=None, graph=None, storage=True):
    """2 to 100 devices, 1 kW to 100 MW, prices from 0.001 to 10,000; some short, some on a grid."""
    rng = np.random.default_rng(seed)
    count = count or round(np.exp(rng.uniform(np.log(2), np.log(100))))
    size_kw, price = 10 ** rng.uniform(0, 5), 10 ** rng.uniform(-3, 4)
    curved, short, connected = rng.random() < 0.6, rng.random() < 0.25, rng.random() < 0.35
    others = ["generator", "load", "load", "solar", "wind", *["battery"] * storage]
    kinds = ["grid" if connected else "generator", "load", *rng.choice(others, count - 2)]
    hour = np.arange(72) + rng.integers(24)

    def part(kind):
        return size_kw / kinds.count(kind) * rng.uniform(0.3, 1.7)

    def table(kind):
        if kind == "load":
            shape = 0.65 + 0.25 * np.sin((hour - rng.uniform(8, 14)) * np.pi / 12)
            demand = part(kind) * shape * rng.uniform(0.85, 1.15, 72)
            return {"demand_kw": demand, "shed_cost": price * 10 ** rng.uniform(0.8, 2.3)}
        if kind == "generator":
            rating = part(kind) * (0.5 if short or connected else 1.5)
            cost = {"fixed": price * rating * rng.uniform(0, 0.05)}
            cost["linear"] = price * rng.uniform(0.5, 2)
            cost["quadratic"] = curved * price / rating * 10 ** rng.uniform(-2, 0)
            return {"max_kw": rating, "min_kw": rating * rng.choice([0, 0.03]), "cost": cost}
        if kind == "battery":
            power = part(kind) * rng.uniform(0.2, 0.8)
            return {
                "capacity_kwh": power * rng.uniform(1, 6),
                "max_charge_kw": power * rng.uniform(0.5, 1),
                "max_discharge_kw": power,
                "charge_efficiency": rng.uniform(0.85, 1),
                "discharge_efficiency": rng.uniform(0.85, 1),
                "soc": rng.uniform(0.2, 0.9),
                "min_soc": 0.1,
                "cost": {"linear": price * rng.choice([0, 0.05, 0.2])},
            }
        if kind == "grid":
            spot = price * (1 + 0.4 * np.sin(hour * np.pi / 6) + rng.uniform(-0.3, 0.3, 72))
            return {
                "max_import_kw": size_kw * (0.4 if short else rng.uniform(1, 3)),
                "max_export_kw": size_kw * rng.choice([0, 0.3, 2]),
                "import_price": spot,
                "export_price": spot * rng.choice([0, 0.5, 0.9, 1]),
            }
        rating = part(kind) * rng.uniform(0.3, 1.5)
        sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * rng.uniform(0.5, 1.1, 72)
        wind = np.clip(0.4 + np.cumsum(rng.normal(0, 0.1, 72)), 0, 1)
        available = rating * (sun if kind == "solar" else wind)
        cost = {"linear": price * rng.choice([0, 0, 0.05])}
        return {"max_kw": rating, "available_kw": available, "cost": cost}

    devices = {f"{kind}-{i}": {"kind": str(kind), **table(kind)} for i, kind in enumerate(kinds)}
    names = [str(name) for name in rng.permutation(list(devices))]
    return RandomSite(devices, links_of(graph or rng.choice(GRAPHS), names))


def independent_optimum(site):
    """By HiGHS's simplex, with each quadratic cost as ever finer chords around the answer."""
    steps, unit_kw = len(HOURS), site.demand_kw().max()
    blocks, stores, constant = [], [], 0.0  # (lower, upper, linear, quadratic, sign)
    for table in site.devices.values():
        at = {k: v[HOUR_OF_STEP] if isinstance(v, np.ndarray) else v for k, v in table.items()}
        cost = {"fixed": 0, "linear": 0, "quadratic": 0} | at.get("cost", {})
        constant += cost["fixed"] * HOURS.sum()
        if at["kind"] == "load":
            blocks.append((0, at["demand_kw"], at["shed_cost"], 0, 1))
        elif at["kind"] == "grid":
            blocks.append((0, at["max_import_kw"], at["import_price"], 0, 1))
            blocks.append((0, at["max_export_kw"], -at["export_price"], 0, -1))
        elif at["kind"] == "battery":
            stores.append((len(blocks), at))
            blocks.append((0, at["max_charge_kw"], 0, 0, -1))
            blocks.append((0, at["max_discharge_kw"], cost["linear"], 0, 1))
        else:
            upper = np.minimum(at["max_kw"], at.get("available_kw", np.inf))
            blocks.append((at.get("min_kw", 0), upper, cost["linear"], cost["quadratic"], 1))
    lower, upper, linear, quadratic, sign = (
        np.concatenate([np.broadcast_to(block[i], steps) for block in blocks]).astype(float)
        for i in range(5)
    )
    hours = np.tile(HOURS, len(blocks))
    balance = sparse.hstack([sparse.eye_array(steps)] * len(blocks)).multiply(sign).tocsc()
    gains, room = [sparse.csr_array((0, len(lower)))], [np.zeros(0)]
    for first, at in stores:
        gain = np.zeros((steps, len(lower)))
        so_far = np.tril(np.ones((steps, steps))) * HOURS
        both = np.hstack([so_far * at["charge_efficiency"], -so_far / at["discharge_efficiency"]])
        gain[:, first * steps : (first + 2) * steps] = both
        spare = np.append(np.full(steps - 1, at["soc"] - at["min_soc"]), 0)
        gains += [sparse.csr_array(gain), sparse.csr_array(-gain)]
        room += [np.full(steps, 1 - at["soc"]) * at["capacity_kwh"], spare * at["capacity_kwh"]]
    gains, room = sparse.vstack(gains).tocsc(), np.concatenate(room)

    (curved,) = np.nonzero(quadratic)
    x, reach = (lower + upper) / 2, (upper - lower) / 2
    for _ in range(7 if len(curved) else 1):
        near = x[curved, None] + reach[curved, None] * np.linspace(-1, 1, 9)
        knots = np.column_stack([lower[curved], near, upper[curved]])
        knots = np.clip(knots, lower[curved, None], upper[curved, None])
        straight = np.flatnonzero(quadratic == 0)
        owner = np.concatenate([straight, np.repeat(curved, 10)])
        widths = np.concatenate([(upper - lower)[straight], np.diff(knots).ravel()])
        middles = np.concatenate([0.0 * straight, (knots[:, 1:] + knots[:, :-1]).ravel()])
        slopes = hours[owner] * (linear[owner] + quadratic[owner] * middles)
        found = linprog(
            slopes / np.median(np.abs(slopes[slopes != 0])),
            gains[:, owner],
            (room - gains @ lower) / unit_kw,
            balance[:, owner],
            (site.demand_kw() - balance @ lower) / unit_kw,
            np.column_stack([0 * widths, widths / unit_kw]),
        )
        assert found.success, found.message
        x, reach = lower + np.bincount(owner, found.x * unit_kw, len(lower)), reach / 3
    return constant + float(hours @ (linear * x + quadratic * x * x))
