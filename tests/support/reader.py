"""What the docs take for granted that a reader has: a site and some data, all generated."""

import shutil
import tomllib
from datetime import datetime, timedelta

import numpy as np

from gridflock.examples import example_path
from tests.support.commands import ROOT

CASE = """function mpc = small
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
  2 1 2 1 0 0 1 1 0 11 1 1.1 0.9;
  3 1 1 0 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0];
mpc.branch = [
  1 2 0.01 0.02 0 0 0 0 0 0 1;
  2 3 0.03 0.04 0 0 0 0 0 0 1;
];
mpc.gencost = [2 0 0 2 30 0];
"""
_STARTER = example_path("starter").read_text(encoding="utf-8")
_LOAD = {"kind": "load", "demand_kw": 2}
SPARE_DEVICES = {
    "house": _LOAD,
    "heater": _LOAD,
    "mains": {"kind": "grid", "max_import_kw": 100, "import_price": 0.3},
    "cars": {"kind": "ev", "max_kw": 22},
    "river": {
        "kind": "hydro",
        "plants": [
            {"name": name, "max_flow_m3s": 1, "kw_per_m3s": 40, "volume_m3": 5e4}
            | {"max_volume_m3": 1e5}
            for name in ("upper", "lower")
        ],
    },
}
"""Those that a fragment may name without describing them, beside the starter site's."""
HOMES = {
    "demand_kw": ("homes", {}),
    "import_price": ("mains", {}),
    "sessions": ("cars", {}),
    "water_value": ("river", {}),
    "cycle_life": ("battery", {"wear": {"replacement_cost": 60000}}),
}
"""For a key that is shown alone: its device, and the table within that if it is in one."""


def starter():
    """With a battery of the size that the drivers' recipes are for."""
    site = tomllib.loads(_STARTER)
    site["devices"]["battery"] |= {"max_charge_kw": 10, "max_discharge_kw": 10}
    return site


def furnish(folder):
    """Put the reader's files, and copies of the checkout's examples, into a folder."""
    for examples in ("examples", "gridflock/examples"):
        shutil.copytree(ROOT / examples, folder / examples)
    for name, text in _files().items():
        (folder / name).write_text(text, encoding="utf-8")


def _files():
    random, count = np.random.default_rng(0), 24 * 45
    times = [datetime(2025, 5, 1) + timedelta(hours=hour) for hour in range(count)]
    expected = 0.45 + 0.3 * np.sin(np.arange(count) / 7)
    actual = np.clip(expected + random.normal(0, 0.1, count), 0, 1)

    def hourly(**columns):
        return _table(time=[time.isoformat() for time in times], **columns)

    beside = example_path("starter").with_name
    return {
        "site.toml": _STARTER,
        "profiles.csv": beside("profiles.csv").read_text(encoding="utf-8"),
        "wind.json": beside("wind_model.json").read_text(encoding="utf-8"),
        "case33bw.m": CASE,
        "pglib_opf_case118_ieee.m": CASE,
        "meter.csv": hourly(Register=["Offtake Day"] * count, Volume=40 * actual),
        "weather.csv": hourly(pv=300 * actual),
        "load.csv": hourly(kw=80 * actual),
        "expected.csv": hourly(kw=80 * expected),
        "gauge.csv": hourly(upper=20 * actual),
        "wind.csv": hourly(kw=900 * actual, forecast_kw=900 * expected),
        "farm.csv": hourly(power=900 * actual, expected=900 * expected),
        "gefcom.csv": hourly(TARGETVAR=actual, U100=9 * expected, V100=7 * expected),
        "datasheet.csv": _table(depth=[0.3, 0.8], cycles=[4200, 1200]),
        "garage.csv": _table(
            arrive=["2025-06-02T13:00"],
            depart=["2025-06-02T18:00"],
            **{"delivered_energy (kWh)": [9]},
        ),
        "lake.csv": _table(
            year=range(1990, 2020), **{f"m{k}": random.uniform(50, 400, 30) for k in range(1, 13)}
        ),
    }


def _table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)
