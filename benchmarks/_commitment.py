"""Site files for the commitment studies and tests."""

import csv
from pathlib import Path

import numpy as np

AT = "2030-06-01T00:00"
HOURLY = 'horizon = [{ step = "1h", count = 24 }]'


def write_series(folder: Path, columns: dict[str, list[float]]) -> None:
    lines = [",".join(["time", *columns])]
    for hour, values in enumerate(zip(*columns.values(), strict=True)):
        time = np.datetime64(AT) + np.timedelta64(hour, "h")
        lines.append(",".join([str(time), *map(str, values)]))
    (folder / "series.csv").write_text("\n".join(lines) + "\n")


def series(column: str) -> str:
    return f'{{ file = "series.csv", column = "{column}" }}'


def kazarlis(data: Path, folder: Path) -> Path:
    """The ten-unit day of Kazarlis, Bakirtzis and Petridis (1996), in kW, from its tables."""

    def rows(name: str) -> list[dict[str, float]]:
        lines = (data / f"kazarlis10_{name}.csv").read_text().splitlines()
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(lines)]

    write_series(folder, {"demand": [1000 * row["demand_mw"] for row in rows("demand")]})
    text = f"""name = "kazarlis"
currency = "USD"
[control]
{HOURLY}
reserve = {{ demand_share = 0.1 }}
[devices.demand]
kind = "load"
demand_kw = {series("demand")}
"""
    for row in rows("units"):
        text += f"""[devices.unit{row["unit"]:g}]
kind = "generator"
min_kw = {1000 * row["pmin_mw"]}
max_kw = {1000 * row["pmax_mw"]}
cost.fixed = {row["c0_usd_per_h"]}
cost.linear = {row["c1_usd_per_mwh"] / 1e3}
cost.quadratic = {row["c2_usd_per_mw2h"] / 1e6}
commit.start_cost = {row["hot_start_usd"]}
commit.cold_start_cost = {row["cold_start_usd"]}
commit.cold_after = "{row["min_down_h"] + row["cold_start_h"]:g}h"
commit.min_up = "{row["min_up_h"]:g}h"
commit.min_down = "{row["min_down_h"]:g}h"
commit.on = {str(row["initial_status_h"] > 0).lower()}
commit.since = "{abs(row["initial_status_h"]):g}h"
"""
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def random_site(seed: int, folder: Path) -> Path:
    """One to six units, from 10 kW to 10 MW in any currency, with or without everything else."""
    rng = np.random.default_rng(seed)
    size, price = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-2, 3)
    hour = np.arange(72) + rng.integers(24)
    shape = 0.65 + 0.28 * np.sin((hour - rng.uniform(8, 14)) * np.pi / 12)
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * rng.uniform(0.5, 1, 72)
    columns = {
        "demand": size * shape * rng.uniform(0.85, 1.15, 72),
        "sun": size * sun * rng.uniform(0.3, 1.8),
        "spot": price * (1.5 + 0.7 * np.sin(hour * np.pi / 6) + rng.uniform(-0.3, 0.3, 72)),
    }
    write_series(folder, {name: values.tolist() for name, values in columns.items()})
    units = int(rng.choice([1, 2, 2, 3, 3, 4, 6]))
    reserve = units > 1 and rng.random() < 0.3
    lines = ['name = "random"', "[control]", HOURLY * (rng.random() < 0.5)]
    lines += ["reserve = { demand_share = 0.1 }"] * reserve
    lines += ["[devices.town]", 'kind = "load"', f"demand_kw = {series('demand')}"]
    lines.append(f"shed_cost = {price * 10 ** rng.uniform(1, 2)}")
    ratings = rng.uniform(0.4, 1.6, units)
    ratings *= size * rng.uniform(1.25, 1.8) / ratings.sum()
    for index, rating in enumerate(ratings):
        least = rating * rng.uniform(0.1, 0.45)
        lines += [
            f'[devices.diesel{index}]\nkind = "generator"\nmax_kw = {rating}',
            f"min_kw = {least if index else min(least, 0.3 * size)}",
            f"cost.fixed = {price * rating * rng.uniform(0.03, 0.3)}",
            f"cost.linear = {price * rng.uniform(0.7, 1.4)}",
            f"cost.quadratic = {price / rating * rng.choice([0, 0.05, 0.2])}",
            f"commit.start_cost = {price * rating * rng.choice([0, 0.1, 0.3, 1])}",
            f'commit.min_up = "{rng.choice([0, 30, 60, 120, 240])}min"',
            f'commit.min_down = "{rng.choice([0, 30, 60, 120, 180])}min"',
            f"commit.on = {str(rng.random() < 0.4).lower()}",
        ]
        lines += [f"ramp_kw_per_min = {rating * rng.uniform(0.005, 0.05)}"] * (rng.random() < 0.2)
    if rng.random() < 0.7:
        lines += ['[devices.pv]\nkind = "solar"', f"max_kw = {2 * size}"]
        lines.append(f"available_kw = {series('sun')}")
    for index in range(rng.choice([0, 1, 1, 1, 2])):
        power = size * rng.uniform(0.15, 0.8)
        lines += [
            f'[devices.battery{index}]\nkind = "battery"\nmin_soc = 0.1',
            f"capacity_kwh = {power * rng.uniform(1, 5)}\nsoc = {rng.uniform(0.2, 0.9)}",
            f"max_charge_kw = {power * rng.uniform(0.5, 1)}\nmax_discharge_kw = {power}",
            f"charge_efficiency = {rng.uniform(0.88, 0.99)}",
            f"cost.linear = {price * rng.choice([0, 0.05, 0.15])}",
        ]
    if rng.random() < 0.2:
        lines += ['[devices.grid]\nkind = "grid"', f"max_import_kw = {size * rng.uniform(0.2, 1)}"]
        lines.append(f"import_price = {series('spot')}")
    (folder / "site.toml").write_text("\n".join(lines) + "\n")
    return folder / "site.toml"


def ouessant(data: Path, folder: Path, control: str = HOURLY) -> Path:
    """The island's measured load and sun, with study sizes and two diesels that may stop."""
    file = (data / "Ouessant_data_2016.csv").as_posix()
    text = f"""name = "ouessant"
[control]
{control}
[devices.village]
kind = "load"
demand_kw = {{ file = "{file}", column = "Load" }}
[devices.pv]
kind = "solar"
max_kw = 3000
available_kw = {{ file = "{file}", column = "Ppv1k", scale = 3 }}
[devices.battery]
kind = "battery"
grid_forming = true
capacity_kwh = 5000
max_charge_kw = 2500
max_discharge_kw = 2500
soc = 0.5
min_soc = 0.2
cost = {{ linear = 0.03 }}
"""
    for name, kw in (("large", 1200), ("small", 600)):
        text += f"""[devices.{name}]
kind = "generator"
max_kw = {kw}
min_kw = {0.3 * kw}
fuel = {{ price = 1.1, curve = [[0, {0.06 * kw}], [{kw}, {0.29 * kw}]] }}
commit = {{ start_cost = {kw / 30}, min_up = "2h", min_down = "1h" }}
"""
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def negative_prices(seed: int, folder: Path) -> Path:
    """Batteries that would be paid to waste energy."""
    rng = np.random.default_rng(seed)
    spot = 0.1 * np.sin(np.arange(24) * np.pi / 12 + rng.uniform(0, 6)) + rng.uniform(-0.1, 0, 24)
    write_series(folder, {"spot": spot.tolist()})
    text = f"""name = "negative"
control.{HOURLY}
devices.farm = {{ kind = "load", demand_kw = {rng.uniform(30, 80)} }}
devices.grid = {{ kind = "grid", max_import_kw = 200, import_price = {series("spot")} }}
"""
    for index in range(1 + seed % 3):
        power = rng.uniform(20, 80)
        text += f"""[devices.battery{index}]
kind = "battery"
capacity_kwh = {power * rng.uniform(1, 4)}
max_charge_kw = {power}
max_discharge_kw = {power}
soc = {rng.uniform(0.2, 0.9)}
"""
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"
