"""The central solvers: Clarabel as the supervisor calls it, and SciPy's SLSQP."""

import time
from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from gridflock.devices.model import BALANCE, Model
from gridflock.protocols.iterate import TOLERANCE
from gridflock.reference.stacked import Stacked
from gridflock.site import Site


def clarabel(models: Mapping[str, Model]) -> tuple[int, float]:
    """Iterations and seconds, with the assembly of its matrices."""
    began = time.perf_counter()
    solution = Stacked(models).solve(tolerance=TOLERANCE / 10)
    assert str(solution.status) == "Solved"
    return solution.iterations, time.perf_counter() - began


def _condensed(model: Model, is_demand: bool) -> tuple[np.ndarray, np.ndarray]:
    """x = origin + basis u for u in [0, 1], with stocks eliminated and loads served in full."""
    stocks, origin = model.stock_variables, model.lower.copy()
    span = np.zeros(len(origin)) if is_demand else model.upper - model.lower
    span[stocks] = origin[stocks] = 0.0
    basis = np.diag(span)[:, span > 0]
    assert model.limits.height == len(stocks), "only limits that define stocks are written here"
    if len(stocks):
        rows = model.limits.dense(len(origin))
        origin[stocks] = np.linalg.solve(rows[:, stocks], model.limit_lower - rows @ origin)
        basis[stocks] = -np.linalg.solve(rows[:, stocks], rows @ basis)
    return origin, basis


def slsqp(
    site: Site, models: Mapping[str, Model], optimum: float, gain: float
) -> tuple[int, float] | None:
    """Iterations and seconds to its first accurate iterate, with the optimum scaled to `gain`."""
    every = list(models.values())
    parts = [_condensed(model, site.devices[name].is_demand) for name, model in models.items()]
    origin, basis = np.concatenate([o for o, _ in parts]), block_diag(*(b for _, b in parts))
    lower, upper, linear, quadratic = (
        np.concatenate([getattr(model, key) for model in every])
        for key in ("lower", "upper", "linear", "quadratic")
    )
    starts = np.cumsum([0, *(len(model.lower) for model in every)])
    stocks = np.concatenate([m.stock_variables + at for m, at in zip(every, starts, strict=False)])
    loads = [model for name, model in models.items() if site.devices[name].is_demand]
    peak_kw = -sum(model.power_kw(model.lower) for model in loads).min()
    shares = np.hstack([model.shares[BALANCE].dense(len(model.lower)) for model in every]) / peak_kw
    balance, lacking = shares @ basis, shares @ origin
    levels = np.vstack([basis[stocks], -basis[stocks]]) / peak_kw
    room = np.append((origin - lower)[stocks], (upper - origin)[stocks]) / peak_kw
    constant = sum(model.constant for model in every) + (linear + quadratic * origin) @ origin
    slope, curve = (linear + 2 * quadratic * origin) @ basis, quadratic @ basis**2
    unit, ends = abs(optimum) / gain, []

    def stop_if_accurate(intermediate_result) -> None:
        u = intermediate_result.x
        fault = max(np.abs(balance @ u + lacking).max(), -(levels @ u + room).min())
        error = abs((constant + (slope + curve * u) @ u) / optimum - 1)
        ends.append(max(fault, error) <= TOLERANCE)
        if ends[-1]:
            raise StopIteration

    began = time.perf_counter()
    minimize(
        lambda u: ((slope + curve * u) @ u / unit, (slope + 2 * curve * u) / unit),
        np.zeros(len(slope)),
        jac=True,
        method="SLSQP",
        bounds=[(0.0, 1.0)] * len(slope),
        constraints=[
            {"type": "eq", "fun": lambda u: balance @ u + lacking, "jac": lambda _: balance},
            {"type": "ineq", "fun": lambda u: levels @ u + room, "jac": lambda _: levels},
        ],
        callback=stop_if_accurate,
        options={"ftol": 1e-12 * gain, "maxiter": 300},
    )
    return (len(ends), time.perf_counter() - began) if any(ends) else None
