"""The closed-form uncertainty costs against quadrature, and a plan's blocks against them."""

import numpy as np

from benchmarks._common import table
from benchmarks._quadrature import cases
from gridflock.devices.model import ModelBuilder
from gridflock.devices.uncertainty import BLOCKS, Penalties
from gridflock.horizon import Horizon

CASES = 200


def measure() -> str:
    rows = []
    for kind in ("sun", "wind", "vehicles"):
        absolute, blocks = [], []
        for random, scheduled, over, under in cases(kind, CASES):
            absolute += [random.cost(scheduled, 1, 0) - over, random.cost(scheduled, 0, 1) - under]
            builder = ModelBuilder(Horizon.of(0, [(3600, 1)]))
            Penalties(over_cost=1, under_cost=1).describe(
                builder, random, np.array([random.max_kw])
            )
            model = builder.build()
            x = np.clip(scheduled - np.cumsum(model.upper) + model.upper, 0, model.upper)
            blocks.append(model.cost(x) / (over + under) - 1)
        rows.append([kind, *(f"{np.abs(each).max():.0e}" for each in (absolute, blocks))])
    return f"""
# Uncertainty costs against quadrature

{CASES} seeded distributions and schedules of each kind, rated 10 to 200 kW, with both \
penalties at 1.
The reference integrates the density through the power curve with SciPy's `quad`. Worst errors:

{table(["", "closed form, per hour", f"a plan's {BLOCKS} blocks, relative"], rows)}
"""
