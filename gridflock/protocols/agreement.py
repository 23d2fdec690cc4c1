"""Agreeing on one plan: open with the site's scale, run a method, and close on what it found."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from gridflock.devices import Device
from gridflock.devices.model import BALANCE, RESERVE, Model
from gridflock.horizon import Horizon, Vector
from gridflock.protocols import scale as scales
from gridflock.protocols.admm import MAX_ITERATIONS, admm
from gridflock.protocols.choices.presolve import presolve
from gridflock.protocols.choices.relaxation import relax, unit_bound, with_part_on
from gridflock.protocols.choices.settle import Settlement
from gridflock.protocols.consensus import Chebyshev, Consensus, Linear, Nesterov, Recursion
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.iterate import Outcome, Progress, Start, Status
from gridflock.protocols.local import LocalProblem, local_problem
from gridflock.protocols.replicator import replicator
from gridflock.protocols.scale import Scale, share_range
from gridflock.protocols.spectrum import spectrum
from gridflock.protocols.sums import Sum, TreeSum
from gridflock.site import Control

COLD_RELAXATION, WARM_RELAXATION = 200, 60
"""Iterations for the relaxed problem where there are whole choices: it only guides and bounds."""

Method = Callable[[LocalProblem, Scale, Start, int, float], Program[Outcome]]
"""Solves a convex problem from a start, within so many iterations, unless it proves that the cost
is above a cutoff."""


@dataclass(frozen=True, eq=False)
class Plan:
    """One agent's part in what the group settled on. Only an agreed plan may be acted on."""

    status: Status
    model: Model
    x: Vector
    iterations: int
    last: Start
    rows: tuple[str, ...]
    scale: Scale
    site_cost: float
    bound: float
    imbalance: Vector
    trace: list[Progress]

    @property
    def agreed(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def horizon(self) -> Horizon:
        return self.model.horizon

    @property
    def power_kw(self) -> Vector:
        return self.model.power_kw(self.x)

    @property
    def price(self) -> Vector:
        return self.prices[BALANCE]

    @property
    def prices(self) -> dict[str, Vector]:
        return dict(zip(self.rows, self.last.price.reshape(len(self.rows), -1), strict=True))


def site_rows(control: Control, rows: tuple[str, ...] = (BALANCE,)) -> tuple[str, ...]:
    return (*rows, RESERVE) if control.reserve and RESERVE not in rows else rows


def agree(
    group: Group,
    device: Device,
    model: Model,
    control: Control,
    earlier: Plan | None,
    rows: tuple[str, ...] = (BALANCE,),
    method: Method | None = None,
    keep_choices: bool = False,
) -> Program[Plan]:
    """Plan with the rest of the group, starting from an earlier agreed plan if there is one.

    `rows` are the site's shared rows, the same for every agent, to which reserve is added if the
    site keeps any. `method` takes the place of the one that `control` names. With
    `keep_choices`, the earlier plan is for this same horizon, and its whole choices are to stand.
    """
    rows = site_rows(control, rows)
    start, carried = _start(device, model, len(rows), earlier)
    scale, start, (units, others, warm) = yield from _open(group, device, model, start)
    run = method or partial(_run_method, group, device, control)

    def solve(
        convex: Model, start: Start, budget: int, cutoff: float
    ) -> Program[tuple[Outcome, Vector, LocalProblem]]:
        smaller, kept = presolve(convex) if len(model.whole) else (convex, slice(None))
        problem, x = local_problem(smaller, rows), convex.lower.copy()
        outcome = yield from run(problem, scale, start, budget, cutoff)
        x[kept] = problem.x
        return outcome, x, problem

    chooses = bool(units or others)
    budget = (WARM_RELAXATION if warm else COLD_RELAXATION) if chooses else MAX_ITERATIONS
    relaxed, x, problem = yield from solve(relax(model), start, budget, inf)
    x = with_part_on(model, x)
    if units and method is None and relaxed.status != "infeasible":
        price = relaxed.last.price
        by_row = dict(zip(rows, price.reshape(len(rows), -1), strict=True))
        own = unit_bound(model, by_row) if model.unit else problem.bound(price[problem.slots])
        (bound,) = (yield from group.total(np.array([own]))).tolist()
        relaxed = replace(relaxed, bound=max(bound, relaxed.bound))
    outcome, status, cost, iterations = relaxed, relaxed.status, relaxed.cost, relaxed.iterations
    if status == "optimal" or (chooses and status == "not_converged"):
        reserve_hours = control.reserve.duration / 3600 if control.reserve else None
        settlement = Settlement(group, model, solve, scale, reserve_hours, relaxed, x)
        kept = earlier.x[earlier.model.whole].round() if earlier and keep_choices else None
        yield from settlement.choose(units, others, _earlier_schedule(earlier, model), kept)
        if best := settlement.best:
            outcome, x, cost = best.outcome, best.x, best.cost
            untouched = outcome is relaxed
            status = "optimal" if untouched or settlement.proven else "feasible"
        elif proof := (yield from settlement.disprove()):
            outcome, status = proof, "infeasible"
        else:
            status = "not_converged"
        iterations += settlement.iterations
    last, bound, imbalance = outcome.last, relaxed.bound, outcome.imbalance
    if carried is not None and outcome is relaxed and not chooses:
        last = replace(last, drift=last.share - carried)
    return Plan(
        status, model, x, iterations, last, rows, scale, cost, bound, imbalance, outcome.trace
    )


def _open(
    group: Group, device: Device, model: Model, start: Start
) -> Program[tuple[Scale, Start, list[int]]]:
    """One sum gives the scale, and the last price even to an agent that has just started.

    It also counts the units, the other devices with whole choices, and the agents with a plan.
    """
    steps, is_unit = len(model.horizon), model.unit is not None
    census = [is_unit, len(model.whole) > 0 and not is_unit, start.price[0] != NOTHING]
    own = np.concatenate([census, scales.contribution(model, device.is_demand), start.price])
    total = yield from group.total(own, maxima=len(own) - len(census) - scales.SUMS)
    counts, figures, price = np.split(total, [len(census), len(own) - len(start.price)])
    scale = Scale.of(figures, float(model.horizon.step_hours.sum()))
    cold = np.where(np.arange(len(price)) < steps, scale.typical_price, 0.0)
    start = replace(start, price=np.where(price == NOTHING, cold, price))
    return scale, start, [int(count) for count in counts]


def _earlier_schedule(earlier: Plan | None, model: Model) -> Vector | None:
    if earlier is None or earlier.model.unit is None:
        return None
    return earlier.x[earlier.model.unit.on][model.horizon.nearest_steps(earlier.horizon)]


def _start(
    device: Device, model: Model, rows: int, earlier: Plan | None
) -> tuple[Start, Vector | None]:
    """Where to begin, and the earlier plan's share moved in time, if there is one.

    A share that was at a limit moves with the limit.
    """
    lowest, highest = share_range(model)
    if earlier is None or list(earlier.model.shares) != list(model.shares):
        share = lowest if device.is_demand else np.clip(0.0, lowest, highest)
        return Start(np.full(rows * len(model.horizon), NOTHING), share), None
    steps, last = model.horizon.nearest_steps(earlier.horizon), earlier.last

    def shift(values: Vector) -> Vector:
        return values.reshape(-1, len(earlier.horizon))[:, steps].ravel()

    was_lowest, was_highest = share_range(earlier.model)
    floor = np.where(shift(last.share - was_highest) >= 0, highest, lowest)
    ceiling = np.where(shift(last.share - was_lowest) <= 0, floor, highest)
    share = carried = np.minimum(np.maximum(shift(last.share), floor), ceiling)
    if last.drift is not None:
        share = np.minimum(np.maximum(carried + shift(last.drift), lowest), highest)
    weight = None if last.weight is None else shift(last.weight)
    return Start(shift(last.price), share, weight), carried


def _run_method(
    group: Group,
    device: Device,
    control: Control,
    problem: LocalProblem,
    scale: Scale,
    start: Start,
    budget: int,
    cutoff: float,
) -> Program[Outcome]:
    if control.method == "replicator":
        return (yield from replicator(group, problem, scale, start, device.is_demand))
    add = yield from _choose_sum(group, control)
    return (yield from admm(problem, add, scale, start, device.is_demand, budget, cutoff))


def _choose_sum(group: Group, control: Control) -> Program[Sum]:
    if control.method == "admm":
        return TreeSum(group)
    recursion: Recursion = Linear()
    if control.method == "admm-accelerated" and control.acceleration == "nesterov":
        recursion = Nesterov()
    elif control.method == "admm-accelerated":
        memory = group.tree.memory
        # One that was cut short last time has no answer, and then all must ask again.
        (unknown,) = yield from group.total(np.array([float("spectrum" not in memory)]))
        if unknown:
            memory["spectrum"] = yield from spectrum(group)
        recursion = Chebyshev(*memory["spectrum"])
    return Consensus(group, recursion)
