"""Linear programmes, with or without whole variables, that one device solves alone.

HiGHS is loaded on first use.
"""

import numpy as np

from gridflock.devices.model import Model
from gridflock.horizon import Vector


def minimise(
    model: Model,
    origin: Vector | None = None,
    *,
    start: Vector | None = None,
    gap: float = 0.0,
    seconds: float = np.inf,
    nodes: int | None = None,
) -> Vector | None:
    """The x of least linear cost, or the best within the time and the nodes; None if none is found.

    Its shares are left free, and `start` is a guess at its whole variables. HiGHS works on
    x - origin, so that no digits are lost to a large lake.
    """
    import highspy

    origin = np.clip(0.0, model.lower, model.upper) if origin is None else origin.copy()
    origin[model.whole] = 0.0
    width, limits = len(origin), model.limits
    places, position = np.unique(limits.row * width + limits.column, return_inverse=True)
    at_origin = limits.times(origin)
    highs = highspy.Highs()
    for option, value in ("output_flag", False), ("mip_rel_gap", gap), ("time_limit", seconds):
        highs.setOptionValue(option, value)
    if nodes is not None:
        highs.setOptionValue("mip_max_nodes", nodes)
    highs.addVars(width, model.lower - origin, model.upper - origin)
    unit = np.abs(model.linear).max() or 1.0
    highs.changeColsCost(width, np.arange(width), model.linear * (1e3 / unit))
    highs.changeObjectiveOffset(model.cost(origin) * (1e3 / unit))
    highs.changeColsIntegrality(len(model.whole), model.whole, np.ones(len(model.whole), np.uint8))
    highs.addRows(
        limits.height,
        model.limit_lower - at_origin,
        model.limit_upper - at_origin,
        len(places),
        np.searchsorted(places // width, np.arange(limits.height)),
        places % width,
        np.bincount(position, limits.value),
    )
    if start is not None:
        highs.setSolution(len(model.whole), model.whole, start)
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    x: Vector = np.clip(origin + highs.getSolution().col_value, model.lower, model.upper)
    return x
