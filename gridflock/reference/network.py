"""A site's horizon on its network, solved centrally as one AC optimal power flow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from gridflock.devices.model import BALANCE, Model
from gridflock.devices.terminal import REACTIVE, Terminal
from gridflock.horizon import Vector
from gridflock.network.feeder import KW_PER_UNIT, Feeder, Phasors
from gridflock.network.polar import Matrix, Power, branch_power
from gridflock.reference.ac import AcProblem
from gridflock.reference.central import GAP
from gridflock.reference.convex import Reference
from gridflock.reference.interior import Result, minimise

_SLACK = 1e-8
"""Limits are this much wider, so that a plan which only just meets one has room around it."""


@dataclass(frozen=True, eq=False)
class AcReference:
    found: Reference
    bus_price: Vector | None = None
    cost_noise: float = 0.0
    """What the solver's own tolerance is worth."""

    def beside(self, bound: float) -> "AcReference":
        """It is optimal if it is near enough to the cost of a problem with fewer limits."""
        cost = self.found.cost
        is_near = cost - bound <= max(GAP * abs(cost), self.cost_noise)
        status: Literal["optimal", "feasible"] = "optimal" if is_near else "feasible"
        return replace(self, found=replace(self.found, status=status, bound=min(bound, cost)))


def solve_active(
    feeder: Feeder, buses: Mapping[str, int], terminals: Mapping[str, Terminal]
) -> AcReference:
    """The cheapest plan. Where that would have a battery burn energy, the best found without."""
    iterations, bound = 0, np.inf
    while True:
        answer = solve_relaxed(feeder, buses, terminals)
        found, iterations = answer.found, iterations + answer.found.iterations
        if not found.x:
            return answer
        bound = min(bound, found.cost)
        netted = {name: it.model.net(found.x[name]) for name, it in terminals.items()}
        x = {name: values for name, values in netted.items() if values is not None}
        if len(x) == len(terminals):
            cost = sum(it.model.cost(x[name]) for name, it in terminals.items())
            found = replace(found, iterations=iterations, cost=cost, x=x)
            return replace(answer, found=found).beside(bound)
        terminals = {
            name: it if name in x else replace(it, model=it.model.restrict(found.x[name]))
            for name, it in terminals.items()
        }


def solve_reactive(
    feeder: Feeder, buses: Vector, power_kw: Vector, lowest: Vector, highest: Vector
) -> Vector | None:
    """The kvar that minimise `Feeder.objective`: Barco (2024), eq. 4.23, on the full AC flow.

    Arrays have a row for each device and a column for each step. None if it finds no answer.
    """
    steps, size = power_kw.shape[1], len(feeder.buses)
    base_kw = float(np.abs(power_kw).sum(axis=0).max() / 2) or 1.0
    places = (buses[:, None] + size * np.arange(steps)).astype(np.intp)
    moves = highest > lowest
    fixed = np.zeros(steps * size, dtype=np.complex128)
    np.add.at(fixed, places, (power_kw + 1j * np.where(moves, 0.0, lowest)) / base_kw)

    # After the kvar comes, for each step, what the grid-former gives beyond its planned power.
    rows = np.append(places[moves], feeder.slack + size * np.arange(steps))
    values = np.repeat([1j, 1], [moves.sum(), steps])
    supply = sparse.csr_array((values, (rows, np.arange(len(rows)))), (len(fixed), len(rows)))
    lower, upper = (
        np.append(end[moves] / base_kw, np.full(steps, sign * np.inf))
        for end, sign in ((lowest, -1), (highest, 1))
    )
    nothing = sparse.csr_array((0, len(rows))), np.zeros(0), np.zeros(0)
    problem = _problem(feeder, base_kw, supply, fixed, lower, upper, *nothing)
    table, magnitudes = feeder.table, slice(len(fixed), 2 * len(fixed))
    per_loss = table.loss_weight * base_kw / KW_PER_UNIT
    problem.cost[:, magnitudes] = table.voltage_weight * np.array([[1.0], [-2.0], [1.0]])
    problem.cost[1, -steps:] = per_loss
    problem.cost[:] /= 0.01 * (per_loss + table.voltage_weight)
    result = _minimise(problem)
    if result.status != "optimal":
        return None
    kvar = lowest.copy()
    kvar[moves] = result.point.x[2 * len(fixed) : -steps] * base_kw
    return np.clip(kvar, lowest, highest)


def solve_relaxed(
    feeder: Feeder, buses: Mapping[str, int], terminals: Mapping[str, Terminal]
) -> AcReference:
    """The optimum with whole variables relaxed and exclusive pairs left free.

    The devices' variables are x = origin + basis u, with u of order one.
    """
    models = [it.model for it in terminals.values()]
    hours, size = models[0].horizon.step_hours, len(feeder.buses)
    lower, upper, linear, quadratic = (
        np.concatenate([getattr(model, name) for model in models])
        for name in ("lower", "upper", "linear", "quadratic")
    )
    supplies = [_supply(it, buses[name], size) for name, it in terminals.items()]
    supply = sparse.hstack([matrix for matrix, _ in supplies], "csr")
    reach = np.sort([_reach_kw(model) for model in models])
    base_kw = float(reach[:-1].sum() / 2 or reach[-1] or 1.0)
    (free,) = np.nonzero(upper - lower > 1e-9 * base_kw)
    origin, unit = np.clip(0.0, lower, upper), np.minimum(upper - lower, 10 * base_kw)[free]
    basis = sparse.csr_array((unit, (free, np.arange(len(free)))), (len(lower), len(free)))

    others = list(
        dict.fromkeys(row for m in models for row in m.shares if row not in (BALANCE, REACTIVE))
    )
    rows, low, high = _rows(models, others)
    low, high, rows = low - rows @ origin, high - rows @ origin, rows @ basis
    row_unit = abs(rows).sum(axis=1)
    (used,) = np.nonzero(row_unit)
    rows = sparse.diags_array(1 / row_unit[used]) @ rows[used]

    # An unlimited grid-former's kvar are variables of their own, after all the others.
    spare = len(hours) * any(it.is_unlimited for it in terminals.values())
    place = feeder.slack + size * np.arange(spare), np.arange(spare)
    unlimited = sparse.csr_array((np.full(spare, 1j), place), (size * len(hours), spare))
    problem = _problem(
        feeder,
        base_kw,
        sparse.hstack([supply @ basis / base_kw, unlimited]),
        (sum(fixed for _, fixed in supplies) + supply @ origin) / base_kw,
        np.append((lower - origin)[free] / unit, np.full(spare, -np.inf)),
        np.append((upper - origin)[free] / unit, np.full(spare, np.inf)),
        sparse.hstack([rows, sparse.csr_array((len(used), spare))]),
        low[used] / row_unit[used],
        high[used] / row_unit[used],
    )
    slope = (linear + 2 * quadratic * origin)[free]
    slopes = np.abs(slope) + quadratic[free] * unit
    cost_unit = base_kw * (float(np.quantile(slopes[slopes > 0], 0.25)) if slopes.any() else 1.0)
    starts = np.cumsum([len(model.lower) for model in models])[:-1]
    own = slice(2 * size * len(hours), len(problem.lower) - spare)
    problem.cost[0, 0] = sum(map(Model.cost, models, np.split(origin, starts))) / cost_unit
    problem.cost[1:, own] = np.array([slope * unit, quadratic[free] * unit**2]) / cost_unit

    result = _minimise(problem)
    if result.status != "optimal":
        return AcReference(Reference("not_converged", result.iterations))
    x = np.split(np.clip(origin + basis @ result.point.x[own], lower, upper), starts)
    prices = result.point.equality[: 2 * size * len(hours)].reshape(2, len(hours), size)
    prices = prices * cost_unit / base_kw / hours[:, None]
    by_row = dict(zip((BALANCE, REACTIVE), prices[:, :, feeder.slack], strict=True))
    on_rows = np.zeros(len(row_unit))
    on_rows[used] = problem.row_multipliers(result.point.equality) / row_unit[used]
    for row, values in zip(
        others, on_rows[: len(others) * len(hours)].reshape(-1, len(hours)), strict=True
    ):
        by_row[row] = -values * cost_unit / hours
    cost, by_name = sum(map(Model.cost, models, x)), dict(zip(terminals, x, strict=True))
    found = Reference("optimal", result.iterations, cost, cost, by_name, by_row)
    return AcReference(found, prices[0], 1e-6 * cost_unit)


def _reach_kw(model: Model) -> float:
    power = abs(model.shares[BALANCE].sparse(len(model.lower)))
    return float((power @ np.maximum(-model.lower, model.upper)).max())


def _supply(terminal: Terminal, bus: int, size: int) -> tuple[Matrix, Phasors]:
    """What a device puts in at each step and bus: by its variables, and regardless of them."""
    model, steps = terminal.model, len(terminal.fixed_kvar)
    power = model.shares[BALANCE].sparse(len(model.lower))
    power = sparse.diags_array(1 + 1j * terminal.kvar_per_kw) @ power
    if REACTIVE in model.shares:
        power = power + 1j * model.shares[REACTIVE].sparse(len(model.lower))
    places = bus + size * np.arange(steps), np.arange(steps)
    at_bus = sparse.csr_array((np.ones(steps), places), (size * steps, steps))
    return at_bus @ power, np.asarray(at_bus @ (1j * terminal.fixed_kvar))


def _rows(models: list[Model], shared: list[str]) -> tuple[Matrix, Vector, Vector]:
    """The site's other shared rows, such as reserve, and then each device's own limits."""
    steps = len(models[0].horizon)

    def share(model: Model, row: str) -> Matrix:
        width = len(model.lower)
        has_share = row in model.shares
        return model.shares[row].sparse(width) if has_share else sparse.csr_array((steps, width))

    blocks = [sparse.hstack([share(model, row) for model in models]) for row in shared]
    blocks.append(sparse.block_diag([model.limits.sparse(len(model.lower)) for model in models]))
    zeros = np.zeros(len(shared) * steps)
    low = np.concatenate([zeros, *(model.limit_lower for model in models)])
    high = np.concatenate([zeros, *(model.limit_upper for model in models)])
    return sparse.csr_array(sparse.vstack(blocks)), low, high


def _problem(
    feeder: Feeder,
    base_kw: float,
    supply: Matrix,
    fixed: Phasors,
    lower: Vector,
    upper: Vector,
    rows: Matrix,
    row_lower: Vector,
    row_upper: Vector,
) -> AcProblem:
    """The network at each step, beside the devices' variables. The cost is left at zero."""
    table, size = feeder.table, len(feeder.buses)
    steps, is_slack = len(fixed) // size, np.arange(len(fixed)) % size == feeder.slack
    rating = np.tile([line.max_kva or np.inf for line in table.lines], 2)
    rated = np.isfinite(rating)
    lines = branch_power(size, feeder.ends, feeder.line_admittance / base_kw).rows(rated)

    def bounds(angle: float, voltage: float, own: Vector) -> Vector:
        return np.concatenate([np.where(is_slack, 0, angle), np.where(is_slack, 1, voltage), own])

    def behind_voltages(matrix: Matrix) -> Matrix:
        return sparse.hstack([sparse.csr_array((matrix.shape[0], 2 * len(fixed))), matrix], "csr")

    return AcProblem(
        buses=Power.at_buses(feeder.admittance / base_kw).repeated(steps),
        supply=behind_voltages(supply),
        fixed=fixed,
        branches=lines.repeated(steps),
        rating=np.tile(rating[rated], steps) * (1 + 10 * _SLACK) / base_kw,
        cost=np.zeros((3, 2 * len(fixed) + len(lower))),
        lower=bounds(-np.inf, table.min_voltage - _SLACK, lower),
        upper=bounds(np.inf, table.max_voltage + _SLACK, upper),
        rows=behind_voltages(rows),
        row_lower=row_lower,
        row_upper=row_upper,
    )


def _minimise(problem: AcProblem) -> Result:
    """The quickest variant and, should that fail, the most cautious."""
    start = problem.flat_start()
    result = minimise(problem, start, tolerance=1e-7, max_iterations=60)
    if result.status == "optimal":
        return result
    return minimise(problem, start, "torres", least_slack=1.0, max_iterations=100)
