"""A device's model with its reactive power, for the agents and the central solver alike."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices.base import UNACCOUNTED, Device, Inputs
from gridflock.devices.model import BALANCE, Entries, Indices, Model
from gridflock.horizon import Vector

REACTIVE = "reactive"
"""The shared row of reactive power: kvar, positive into the grid."""
CIRCLE_SIDES = 48
"""While both powers are free, `max_kva` is a polygon inside its circle: at most 0.2 % smaller."""

_Limit = tuple[Entries, Vector | float, Vector | float]


@dataclass(frozen=True, eq=False)
class Terminal:
    """Reactive power is fixed_kvar + kvar_per_kw × active power + the model's REACTIVE share."""

    model: Model
    fixed_kvar: Vector
    kvar_per_kw: Vector
    is_unlimited: bool = False
    """A grid-former that gives whatever reactive power is wanted, and needs no variable for it."""

    def kvar(self, x: Vector) -> Vector:
        own = self.model.shares[REACTIVE].times(x) if REACTIVE in self.model.shares else 0.0
        return self.fixed_kvar + self.kvar_per_kw * self.model.power_kw(x) + own


def load_kvar(inputs: Inputs) -> tuple[Vector, Vector]:
    """The fixed part and the part per kW. A load that is shed keeps its power factor."""
    zeros = np.zeros(len(inputs.horizon))
    if "demand_kvar" not in inputs.series or not inputs.in_service:
        return zeros, zeros
    kvar, kw = inputs.series["demand_kvar"], inputs.series["demand_kw"]
    follows = kw > 1e-3 * np.abs(kvar)
    return np.where(follows, 0.0, -kvar), np.divide(kvar, kw, out=zeros, where=follows)


def active_model(device: Device, inputs: Inputs, forms_grid: bool) -> Model:
    """The grid-former alone holds the voltage, so it runs whenever its `commit` table lets it."""
    model = device.model(inputs)
    if forms_grid and model.unit:
        return model.fixed(model.rounded(np.ones(len(model.lower))))
    return model


def terminal(
    device: Device,
    inputs: Inputs,
    forms_grid: bool,
    kvar: Vector | None = None,
    planned_kw: Vector | None = None,
) -> Terminal:
    """With a source's reactive power held at `kvar`, or free for None. The grid-former's is free.

    `planned_kw` is the active power for which `kvar` was chosen. With it, the new active power
    must leave room for `kvar`; without it, `kvar` is only a guess and binds nothing.
    """
    model, zeros = active_model(device, inputs, forms_grid), np.zeros(len(inputs.horizon))
    lowest, highest = device.kvar_bounds(forms_grid)
    if device.is_demand or not inputs.in_service:
        return Terminal(model, *load_kvar(inputs))
    if forms_grid and not device.kvar_follows_kw and np.isinf([lowest, highest]).all():
        return Terminal(model, zeros, zeros, is_unlimited=True)
    if forms_grid or (kvar is None and (lowest or highest)):
        return Terminal(_free(model, device, forms_grid, planned_kw), zeros, zeros)
    kvar = zeros if kvar is None else kvar
    if device.kvar_follows_kw:
        model = _leave_room(model, device, zeros if planned_kw is None else kvar, planned_kw)
    if "on" in model.variables:
        share = _rows([(model.variables["on"], kvar)])
        return Terminal(replace(model, shares=model.shares | {REACTIVE: share}), zeros, zeros)
    return Terminal(model, kvar, zeros)


def range_kvar(
    device: Device, inputs: Inputs, forms_grid: bool, power_kw: Vector, on: Vector | None = None
) -> tuple[Vector, Vector]:
    """What a device can give beside this active power. A unit that is not `on` gives nothing."""
    if device.is_demand or not inputs.in_service:
        fixed, per_kw = load_kvar(inputs)
        return fixed + per_kw * power_kw, fixed + per_kw * power_kw
    lowest, highest = device.range_kvar(power_kw, forms_grid)
    runs = True if on is None or forms_grid else on > 0.5
    return np.where(runs, lowest, 0.0), np.where(runs, highest, 0.0)


def _own_power(model: Model) -> Entries:
    entries = model.shares[BALANCE]
    own = ~np.isin(entries.column, model.variables.get(UNACCOUNTED, []))
    return Entries(entries.row[own], entries.column[own], entries.value[own], entries.height)


def _leave_room(model: Model, device: Device, kvar: Vector, planned_kw: Vector | None) -> Model:
    upper = np.sqrt(np.maximum((device.max_kva or np.inf) ** 2 - kvar**2, 0.0))
    lower = -upper
    if planned_kw is not None:
        if device.kvar_per_kw:
            least = np.abs(kvar) / device.kvar_per_kw
            lower = np.where((least > 0) & (planned_kw > 0), least, lower)
            upper = np.where((least > 0) & (planned_kw < 0), -least, upper)
        # Rounding must not shut out the very plan for which the reactive power was chosen.
        slack = 1e-7 * np.abs(planned_kw).max()
        lower, upper = np.minimum(lower, planned_kw) - slack, np.maximum(upper, planned_kw) + slack
    power = _own_power(model)
    if len(power.row) > power.height or np.any(power.value != 1):
        return _limited(model, [(power, lower, upper)])
    bounds = model.lower.copy(), model.upper.copy()
    for bound, wanted in zip(bounds, (lower, upper), strict=True):
        bound[power.column] = np.clip(wanted, model.lower[power.column], model.upper[power.column])
    return replace(model, lower=bounds[0], upper=bounds[1])


def _free(model: Model, device: Device, forms_grid: bool, planned_kw: Vector | None) -> Model:
    steps, power = len(model.horizon), _own_power(model)
    reach = np.maximum(-model.lower, model.upper)
    rating_kw = float(replace(power, value=np.abs(power.value)).times(reach).max())
    given = np.array(device.kvar_bounds(forms_grid))
    most = (
        device.max_kva
        or (device.kvar_per_kw or 10.0) * rating_kw + np.abs(given[np.isfinite(given)]).sum()
    )
    lowest, highest = np.clip(given, -most, most)
    columns = len(model.lower) + np.arange(steps)
    kvar = _rows([(columns, 1.0)])

    limits: list[_Limit] = []
    if "on" in model.variables and not forms_grid:
        on = model.variables["on"]
        limits.append((_rows([(columns, 1.0), (on, -lowest)]), 0.0, np.inf))
        limits.append((_rows([(columns, 1.0), (on, -highest)]), -np.inf, 0.0))
        lowest, highest = min(lowest, 0.0), max(highest, 0.0)
    if device.max_kva is not None:
        half = np.pi / CIRCLE_SIDES
        side = device.max_kva * np.cos(half)
        for angle in half * np.arange(1, CIRCLE_SIDES, 2):
            if rating_kw * abs(np.cos(angle)) + max(-lowest, highest) * np.sin(angle) > side:
                limits.append((_sum(power, np.cos(angle), kvar, np.sin(angle)), -side, side))
    if device.kvar_per_kw is not None:
        size = _magnitude(model, power, planned_kw)
        limits += [(_sum(size, device.kvar_per_kw, kvar, it), 0.0, np.inf) for it in (1, -1)]

    zeros = np.zeros(steps)
    model = replace(
        model,
        variables=model.variables | {"reactive_kvar": columns},
        lower=np.append(model.lower, zeros + lowest),
        upper=np.append(model.upper, zeros + highest),
        linear=np.append(model.linear, zeros),
        quadratic=np.append(model.quadratic, zeros),
        shares=model.shares | {REACTIVE: kvar},
    )
    return _limited(model, limits)


def _magnitude(model: Model, power: Entries, planned_kw: Vector | None) -> Entries:
    """|power|, given which way it flows; or else all that flows either way."""
    if planned_kw is not None:
        return replace(power, value=power.value * np.where(planned_kw < 0, -1, 1)[power.row])
    signs = np.where(model.upper > 0, 1, -1)[power.column]
    return replace(power, value=np.abs(power.value) * signs)


def _rows(terms: list[tuple[Indices, Vector | float]]) -> Entries:
    steps = len(terms[0][0])
    values = np.concatenate([np.full(steps, value) for _, value in terms])
    columns = np.concatenate([columns for columns, _ in terms])
    return Entries(np.tile(np.arange(steps), len(terms)), columns, values, steps)


def _sum(first: Entries, times: float, second: Entries, plus: float) -> Entries:
    values = np.append(times * first.value, plus * second.value)
    places = np.append(first.row, second.row), np.append(first.column, second.column)
    return Entries(*places, values, first.height)


def _limited(model: Model, more: list[_Limit]) -> Model:
    blocks = [(model.limits, model.limit_lower, model.limit_upper), *more]
    tops = np.cumsum([0, *(rows.height for rows, _, _ in blocks)])
    limits = Entries(
        np.concatenate([rows.row + top for (rows, _, _), top in zip(blocks, tops, strict=False)]),
        np.concatenate([rows.column for rows, _, _ in blocks]),
        np.concatenate([rows.value for rows, _, _ in blocks]),
        int(tops[-1]),
    )
    lower = np.concatenate([np.full(rows.height, end) for rows, end, _ in blocks])
    upper = np.concatenate([np.full(rows.height, end) for rows, _, end in blocks])
    return replace(model, limits=limits, limit_lower=lower, limit_upper=upper)
