"""A model with its choices fixed is mostly constants. Without them it often has a closed form."""

from dataclasses import replace

import numpy as np

from gridflock.devices.model import Entries, Indices, Model


def presolve(model: Model) -> tuple[Model, Indices]:
    """The same problem in fewer variables and limits, and where in `model` those variables are.

    Those left out are at their lower bounds. A limit on one free variable becomes its bounds.
    """
    limits, lower, upper = model.limits, model.lower.copy(), model.upper.copy()
    kept = np.isfinite(model.limit_lower) | np.isfinite(model.limit_upper)
    pinned = np.zeros(len(lower), dtype=bool)
    pinned[model.stock_variables] = True
    for _ in range(2):
        free = (upper > lower) | pinned
        counts = free[limits.column] & (limits.value != 0)
        given = limits.times(np.where(free, 0.0, lower))
        low, high = model.limit_lower - given, model.limit_upper - given
        terms = np.bincount(limits.row[counts], minlength=limits.height)
        terms[model.stock_limits] = 2
        alone = counts & (kept & (terms == 1))[limits.row] & ~pinned[limits.column]
        row, column, value = limits.row[alone], limits.column[alone], limits.value[alone]
        ends = np.sort([low[row] / value, high[row] / value], axis=0)
        np.maximum.at(lower, column, ends[0])
        np.minimum.at(upper, column, ends[1])
        slack = 1e-9 * np.abs(given)
        kept[row] = False
        kept[(terms == 0) & (low <= slack) & (high >= -slack)] = False
        if np.any(lower - upper > 1e-9 * np.abs(upper)):
            return model, np.arange(len(lower))  # it has no plan, which the solver will prove
        lower = np.minimum(lower, upper)

    stays = (model.upper > model.lower) | pinned
    stays[model.exclusive] = True
    for entries in model.shares.values():
        stays[entries.column] = True
    gone = np.where(stays, 0.0, lower)
    column_of, row_of = np.append(np.cumsum(stays) - 1, -1), np.cumsum(kept) - 1
    used = kept[limits.row] & stays[limits.column]
    given = limits.times(gone)
    smaller = Model(
        horizon=model.horizon,
        variables={},
        lower=lower[stays],
        upper=upper[stays],
        linear=model.linear[stays],
        quadratic=model.quadratic[stays],
        constant=model.cost(gone),
        shares={row: replace(e, column=column_of[e.column]) for row, e in model.shares.items()},
        limits=Entries(
            row_of[limits.row[used]],
            column_of[limits.column[used]],
            limits.value[used],
            int(kept.sum()),
        ),
        limit_lower=(model.limit_lower - given)[kept],
        limit_upper=(model.limit_upper - given)[kept],
        stock_variables=column_of[model.stock_variables],
        stock_limits=row_of[model.stock_limits],
        stock_before=column_of[model.stock_before],
        exclusive=column_of[model.exclusive],
    )
    return smaller, np.flatnonzero(stays)
