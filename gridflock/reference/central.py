"""The optimum of the whole site, with a bound that proves how near it is."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gridflock.devices.model import BALANCE, Model
from gridflock.reference.convex import Reference, solve_convex
from gridflock.reference.stacked import Stacked

__all__ = ["Reference", "solve_centrally"]

SECONDS = 30.0
"""How long a mixed-integer search may take before the best plan so far is given."""
GAP = 9e-5
"""How near its bound, relatively, a plan with whole choices must be to be called optimal."""


def solve_centrally(
    models: Mapping[str, Model], seconds: float = SECONDS, gap: float = GAP
) -> Reference:
    """By interior point and, if that leaves any choice open, by branch and bound.

    The search ends within `gap` of the bound, or after `seconds`. The prices are those of the
    convex problem that is left once the choices are fixed.
    """
    relaxed = solve_convex(models)
    if relaxed.status == "infeasible":
        problem = Stacked(models)
        return _blame(relaxed, problem, problem.admits)
    if relaxed.status != "optimal":
        return relaxed
    if not any(len(model.whole) for model in models.values()):
        if found := _net(models, relaxed):
            return found
        # An interior point burns energy wherever that is free, though it may gain nothing by it.
        found = _untangle(models, relaxed)
        if found and found.cost - relaxed.cost <= GAP / 100 * abs(relaxed.cost):
            return replace(found, bound=min(relaxed.bound, found.cost))
    return _search(models, relaxed, time.monotonic() + seconds, gap)


def _net(models: Mapping[str, Model], found: Reference) -> Reference | None:
    """The same plan with no store running both ways at once, unless it relies on that."""
    netted = {name: model.net(found.x[name]) for name, model in models.items()}
    x = {name: values for name, values in netted.items() if values is not None}
    if len(x) < len(models):
        return None
    cost = sum(model.cost(x[name]) for name, model in models.items())
    return replace(found, x=x, cost=cost, bound=min(found.bound, cost))


def _untangle(models: Mapping[str, Model], found: Reference) -> Reference | None:
    """A valid plan near a convex one: a store that runs both ways loses the lesser, and so on."""
    while found.x:
        if valid := _net(models, found):
            return valid
        models = {name: model.restrict(found.x[name]) for name, model in models.items()}
        found = solve_convex(models)
    return None


def _round(models: Mapping[str, Model], relaxed: Reference) -> Reference | None:
    """Some valid plan, for when the search has run out of time with none."""
    for threshold in (0.01, 0.3, -1.0):
        fixed = {n: m.fixed(m.rounded(relaxed.x[n], threshold)) for n, m in models.items()}
        running = [
            fixed[name].lower[model.unit.on] if model.unit else 1.0
            for name, model in models.items()
            if model.can_form
        ]
        formed = not running or np.all(sum(running))
        if formed and (found := _untangle(fixed, solve_convex(fixed))):
            return found
    return None


def _search(
    models: Mapping[str, Model], relaxed: Reference, deadline: float, gap: float
) -> Reference:
    """Outer approximation: choose with tangents for costs, price the choice exactly, repeat."""
    from gridflock.reference.mixed import Mixed

    mixed = Mixed(models)
    mixed.add_tangents(relaxed.x)
    if _net(models, relaxed) is None:
        mixed.keep_exclusive()
    best, bound, iterations = None, relaxed.cost, relaxed.iterations
    while True:
        choice = mixed.solve(max(deadline - time.monotonic(), 0.1), 0.7 * gap)
        if choice.infeasible and best is None:
            return _blame(Reference("infeasible", iterations), mixed.stacked, mixed.admits)
        bound = max(bound, choice.bound)
        if not choice.x:
            break
        fixed = {name: mixed.fixed(name, choice.x[name]) for name in models}
        found = solve_convex(fixed)
        iterations += found.iterations
        valid = _untangle(fixed, found)
        if valid and (best is None or valid.cost < best.cost):
            best = valid
        if best and (best.cost - bound <= gap * abs(best.cost) or time.monotonic() > deadline):
            break
        burns = not found.x or _net(models, found) is None
        sharper = [mixed.add_tangents(x) for x in (choice.x, found.x) if x]
        if not ((burns and mixed.keep_exclusive()) or (best and any(sharper))):
            break
    best = best or _round(models, relaxed)
    if best is None:
        return Reference("not_converged", iterations)
    proven = best.cost - bound <= max(GAP * abs(best.cost), mixed.cost_noise)
    return replace(
        best,
        status="optimal" if proven else "feasible",
        iterations=iterations,
        bound=min(bound, best.cost),
    )


def _blame(
    found: Reference, problem: Stacked, admits: Callable[[NDArray[np.bool_]], bool]
) -> Reference:
    """Name the first step that fails, by bisection, and a row without which it would not."""
    fine, failing = 0, len(problem.hours)
    while failing - fine > 1:
        middle = (fine + failing) // 2
        if admits(problem.enforced(middle)):
            fine = middle
        else:
            failing = middle
    culprits = (row for row in problem.rows[1:] if admits(problem.enforced(failing, row)))
    return replace(found, unbalanced_step=failing - 1, unbalanced_row=next(culprits, BALANCE))
