"""The AC optimal power flow of a MATPOWER case."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.network.matpower import Case
from gridflock.network.polar import Matrix
from gridflock.reference.ac import AcProblem
from gridflock.reference.interior import DEFAULT_VARIANT, minimise

_PIECEWISE, _POLYNOMIAL = 1, 2


@dataclass(frozen=True)
class Optimum:
    """The fields of `gridflock opf --json`. Costs are per hour, and prices per kWh."""

    status: str
    variant: str
    iterations: int
    cost: float | None = None
    losses_kw: float | None = None
    voltage_pu: dict[str, float] = field(default_factory=dict)
    price: dict[str, float] = field(default_factory=dict)
    generators: list[dict[str, float | str]] = field(default_factory=list)
    reason: str | None = None


def optimal_power_flow(case: Case, variant: str = DEFAULT_VARIANT) -> Optimum:
    problem, cost_unit = formulate(case)
    result = minimise(problem, problem.flat_start(), variant)
    size, count, x = len(case.names), len(case.gen["bus"]), result.point.x
    if result.status != "optimal":
        bus = case.names[int(np.abs(result.at.equalities[: 2 * size]).argmax()) % size]
        reason = (
            f"no optimum within {result.iterations} iterations, with power least balanced at bus "
            f"{bus}; the limits may admit no solution, or another --variant may find one"
        )
        return Optimum(result.status, variant, result.iterations, reason=reason)
    voltage, kw = problem.voltage(x), 1000 * case.base_mva
    outputs = kw * x[2 * size : 2 * (size + count)].reshape(2, count)
    return Optimum(
        status="optimal",
        variant=variant,
        iterations=result.iterations,
        cost=result.at.cost * cost_unit,
        losses_kw=case.losses_kw(voltage),
        voltage_pu=case.by_bus(np.abs(voltage)),
        price=case.by_bus(result.point.equality[:size] * cost_unit / kw),
        generators=[
            {"bus": f"{bus:.0f}", "power_kw": active, "reactive_kvar": reactive}
            for bus, active, reactive in zip(case.gen["bus"], *outputs.tolist(), strict=True)
        ],
    )


def formulate(case: Case) -> tuple[AcProblem, float]:
    """The problem, and the unit of its cost.

    After the voltages come active outputs, reactive outputs, and each piecewise-linear cost.
    """
    _check_limits(case)
    bus, gen, size, count = case.bus, case.gen, len(case.names), len(case.gen["bus"])
    polynomials, pieces, cost_unit = _costs(case)
    first, extra = 2 * (size + count), len(pieces)
    cost = np.zeros((max([3, *map(len, polynomials.values())]), first + extra))
    for output, coefficients in polynomials.items():
        cost[: len(coefficients), 2 * size + output] = coefficients / cost_unit
    cost[1, first:] = 1.0

    rows, row_lower, row_upper = _angle_limits(case, first + extra)
    for place, (output, (slopes, intercepts)) in enumerate(pieces.items()):
        lines = sparse.lil_array((len(slopes), first + extra))
        lines[:, [first + place]], lines[:, [2 * size + output]] = 1.0, -slopes[:, None] / cost_unit
        rows = sparse.vstack([rows, lines])
        row_lower = np.append(row_lower, intercepts / cost_unit)
        row_upper = np.append(row_upper, np.full(len(slopes), np.inf))

    def bounds(end: str, sign: float) -> Vector:
        angle = np.where(case.references, np.radians(bus["Va"]), sign * np.inf)
        outputs = np.append(gen["P" + end], gen["Q" + end]) / case.base_mva
        return np.concatenate([angle, bus["V" + end], outputs, np.full(extra, sign * np.inf)])

    where = np.tile(case.places(gen["bus"]), 2), np.arange(2 * size, first)
    rating = np.tile(case.branch["rateA"], 2) / case.base_mva
    rated = (rating > 0) & np.isfinite(rating)
    problem = AcProblem(
        buses=case.bus_power,
        supply=sparse.csr_array((np.repeat([1, 1j], count), where), (size, first + extra)),
        fixed=-case.demand,
        branches=case.branch_power.rows(rated),
        rating=rating[rated],
        cost=cost,
        lower=bounds("min", -1.0),
        upper=bounds("max", 1.0),
        rows=rows,
        row_lower=row_lower,
        row_upper=row_upper,
    )
    return problem, cost_unit


def _check_limits(case: Case) -> None:
    for name, table, key in ("bus", case.bus, "V"), ("gen", case.gen, "P"), ("gen", case.gen, "Q"):
        for row in table["row"][table[key + "min"] > table[key + "max"]]:
            where = f"{case.path}: row {row:.0f} of mpc.{name}"
            raise InputError(f"{where}: {key}min is above {key}max; lower it, or raise {key}max")


def _costs(case: Case) -> tuple[dict[int, Vector], dict[int, tuple[Vector, Vector]], float]:
    """By output, per unit: rising coefficients, or slopes and intercepts. Then a typical slope."""
    if case.gencost is None or case.gencost.shape[1] < 5:
        raise InputError(f"{case.path}: mpc.gencost is missing or short; give a row per generator")
    polynomials, pieces, typical = {}, {}, []
    for output, (model, _, _, count, *values) in enumerate(case.gencost):
        where = f"{case.path}: row {np.resize(case.gen['row'], output + 1)[-1]:.0f} of mpc.gencost"
        needed = count * (2 if model == _PIECEWISE else 1)
        if model not in (_PIECEWISE, _POLYNOMIAL) or not 0 <= needed <= len(values):
            raise InputError(f"{where}: write 2 and n coefficients, or 1 and n points")
        given = np.array(values[: int(needed)])
        if model == _POLYNOMIAL:
            polynomials[output] = given[::-1] * case.base_mva ** np.arange(len(given))
            typical.append(np.abs(polynomials[output][1:]).sum())
            continue
        power, cost = given[::2] / case.base_mva, given[1::2]
        slopes = np.diff(cost) / np.diff(power) if np.all(np.diff(power) > 0) else np.zeros(0)
        if not len(slopes) or np.any(np.diff(slopes) < -1e-6 * np.abs(slopes).max()):
            raise InputError(f"{where}: give points of rising output, whose slopes never fall")
        pieces[output] = slopes, cost[:-1] - slopes * power[:-1]
        typical.append(np.abs(slopes).mean())
    return polynomials, pieces, float(max(typical)) or 1.0


def _angle_limits(case: Case, width: int) -> tuple[Matrix, Vector, Vector]:
    """As in MATPOWER, two zeros or a full turn mean no limit."""
    least, most = case.branch["angmin"], case.branch["angmax"]
    given = (least != 0) | (most != 0)
    lower = np.where(given & (least > -360), np.radians(least), -np.inf)
    upper = np.where(given & (most < 360), np.radians(most), np.inf)
    places = np.tile(np.arange(len(least)), 2), case.ends.ravel()
    rows = sparse.csr_array((np.repeat([1.0, -1.0], len(least)), places), (len(least), width))
    return rows, lower, upper
