"""Agreeing on one plan: open with the site's scale, run a method, and close on what it found."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices import Device
from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Horizon, Vector
from gridflock.protocols import scale as scales
from gridflock.protocols.admm import admm
from gridflock.protocols.consensus import Chebyshev, Consensus, Linear, Nesterov, Recursion
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.iterate import Outcome, Progress, Start, Status, cost_allowance
from gridflock.protocols.local import LocalProblem, local_problem
from gridflock.protocols.replicator import replicator
from gridflock.protocols.scale import Scale, power_range
from gridflock.protocols.spectrum import spectrum
from gridflock.protocols.sums import Sum, tree_sum
from gridflock.site import Control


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


def agree(
    group: Group,
    device: Device,
    model: Model,
    control: Control,
    earlier: Plan | None,
    rows: tuple[str, ...] = (BALANCE,),
) -> Program[Plan]:
    """Plan with the rest of the group, starting from an earlier agreed plan if there is one.

    `rows` are the site's shared rows, the same for every agent.
    """
    scale, start = yield from _open(group, device, model, len(rows), earlier)
    relaxed, iterations, bound = model, 0, None  # the first bound is the true problem's
    while True:
        problem = local_problem(model, rows)
        outcome = yield from _run_method(group, device, problem, control, scale, start)
        iterations += outcome.iterations
        bound = outcome.bound if bound is None else bound
        x, status, cost = problem.x, outcome.status, outcome.cost
        if status != "optimal":
            break
        # A convex battery can burn energy by charging and discharging at once; a real one cannot.
        netted = model.net(x)
        own = [model.cost(x if netted is None else netted), netted is None]
        cost, burning = (yield from group.total(np.array(own))).tolist()
        if netted is not None and not burning:
            x = netted
            if model is not relaxed and cost - bound > cost_allowance(cost, bound, scale) / 0.9:
                status = "feasible"
            break
        model, start = model.restrict(x), outcome.last
    last, imbalance = outcome.last, outcome.imbalance
    return Plan(
        status, relaxed, x, iterations, last, rows, scale, cost, bound, imbalance, outcome.trace
    )


def _open(
    group: Group, device: Device, model: Model, rows: int, earlier: Plan | None
) -> Program[tuple[Scale, Start]]:
    """One sum gives the scale, and the last price even to an agent that has just started."""
    steps = len(model.horizon)
    ranges = [power_range(model, row) for row in model.shares]
    lowest, highest = np.concatenate(ranges, axis=1)
    if earlier is None:
        start = Start(np.full(rows * steps, NOTHING), np.clip(0.0, lowest, highest))
        if device.is_demand:
            start = replace(start, share=lowest)
    else:
        start = _shifted(earlier, model.horizon, lowest, highest)
    own = np.concatenate([scales.contribution(model, device.is_demand), start.price])
    total = yield from group.total(own, maxima=len(own) - scales.SUMS)
    figures, price = np.split(total, [scales.SUMS + scales.MAXIMA])
    scale = Scale.of(figures, float(model.horizon.step_hours.sum()))
    cold = np.where(np.arange(len(price)) < steps, scale.typical_price, 0.0)
    return scale, replace(start, price=np.where(price == NOTHING, cold, price))


def _shifted(earlier: Plan, horizon: Horizon, lowest: Vector, highest: Vector) -> Start:
    """An earlier plan moved in time. A share that was at a limit moves with the limit."""
    steps = horizon.nearest_steps(earlier.horizon)

    def shift(values: Vector) -> Vector:
        return values.reshape(-1, len(earlier.horizon))[:, steps].ravel()

    was_lowest, was_highest = np.concatenate(
        [power_range(earlier.model, row) for row in earlier.model.shares], axis=1
    )
    last = earlier.last
    share = np.minimum(np.maximum(shift(last.share), lowest), highest)
    share = np.where(shift(last.share - was_lowest) <= 0, lowest, share)
    share = np.where(shift(last.share - was_highest) >= 0, highest, share)
    return Start(shift(last.price), share, None if last.weight is None else shift(last.weight))


def _run_method(
    group: Group,
    device: Device,
    problem: LocalProblem,
    control: Control,
    scale: Scale,
    start: Start,
) -> Program[Outcome]:
    if control.method == "replicator":
        return (yield from replicator(group, problem, scale, start, device.is_demand))
    add = yield from _choose_sum(group, control)
    return (yield from admm(problem, add, scale, start, device.is_demand))


def _choose_sum(group: Group, control: Control) -> Program[Sum]:
    if control.method == "admm":
        return tree_sum(group)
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
