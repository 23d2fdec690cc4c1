"""How near the wear models are to their tables, and their convex forms to them."""

import numpy as np

from benchmarks._common import shared, table
from gridflock.devices.wear.convex import ConvexWear
from gridflock.devices.wear.models import MODELS, QuadraticAh
from gridflock.devices.wear.tables import CHEMISTRIES, END_OF_LIFE
from gridflock.series import read_table

ROWS = {"lead-acid": "LeadAcid", "nmc": "NMCGraphite", "lfp": "LFPGraphite"}


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def measure() -> str:
    rows = []
    for chemistry, life in CHEMISTRIES.items():
        for name, model in MODELS.items():
            fitted = model.fit(life)
            errors, convex = fitted.errors(life), ConvexWear.of(fitted, 0.0, 1.0)
            deep = np.linspace(0.7, 1)
            deep_apart = np.abs(convex.damage(deep) - fitted.damage(deep)).max() / fitted.damage(1)
            shares = np.sqrt(np.mean(errors**2)), np.abs(errors).max(), convex.distance, deep_apart
            rows.append([chemistry, f"`{name}`", *map(percent, shares)])
    curves = read_table(shared("data", "sam_cycle_life", "capacity_vs_cycles_and_dod.csv"))
    fades = []
    for chemistry in ("lead-acid", "nmc"):
        own = curves.where("chemistry", ROWS[chemistry])
        depth, cycles, capacity = map(own.numbers, ("dod_pct", "cycles", "capacity_pct"))
        modelled = QuadraticAh.fit(CHEMISTRIES[chemistry]).capacity(cycles, depth / 100)
        apart = (modelled - capacity / 100)[capacity / 100 >= END_OF_LIFE]
        fades.append(f"{100 * np.sqrt(np.mean(apart**2)):.1f} points for {chemistry}")
    headings = ["chemistry", "model", "fit, rms", "fit, worst", "convex form, worst"]
    return f"""
# The fit of the wear models

Against the default cycling tables of NREL's System Advisor Model. The fit's error is that of the
cycles to 80 % capacity, at each depth of the table. The convex form's is its distance from the
fitted damage per cycle, as a share of a full cycle's damage.

{table([*headings, "at depths over 70 %"], rows)}

The NMC table gives a cycle of 10 % the same life as one of 40 %. No convex cost can follow that,
nor can a weight per Ah: plans underprice shallow NMC cycles, and `throughput` suits lead-acid only.

`qah` also gives the capacity on the way. Down to 80 %, its rms error is {" and ".join(fades)};
the lead-acid curves first rise to 111 %, which its form cannot. Barco (2024) reports 7 % on
lead-acid cycles, and 1.1 % and 1.6 % on capacity, against other data.
"""
