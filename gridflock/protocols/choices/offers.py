"""What a device would do at each rung of a ladder of prices. Summed, these sketch the site."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridflock.devices.model import BALANCE, RESERVE, Indices, Model
from gridflock.devices.security import OFFER
from gridflock.horizon import Vector
from gridflock.protocols.scale import Scale, power_range

POWER, COST, SPARE = range(3)
"""The layers of a curve, which has shape (layer, step, rung). Spare power is reserve."""

_LOW_RUNGS = [-1e9, -3, -1, -0.3, -1e-3, 1e-3, 0.07, 0.15, 0.27]
_RUNGS = np.array([*_LOW_RUNGS, *np.geomspace(0.4, 3, 20), 4, 6, 10, 20, 50, 150, 1e9])


def usual_price(price: Vector, scale: Scale) -> float:
    middle = np.sort(np.abs(price))[len(price) // 2]
    return float(np.clip(middle, scale.typical_price, 4 * scale.typical_price))


def ladder(price: Vector, usual: float) -> Vector:
    """Prices for each step, closest together around the usual one and around the step's own."""
    rungs = np.tile(usual * _RUNGS, (len(price), 1))
    return np.sort(np.column_stack([rungs, 0.98 * price, 1.02 * price]))


def room(model: Model, x: Vector) -> tuple[Vector, Vector]:
    """How low and how high each variable could go while the others stay at x, reserve aside."""
    limits, lower, upper = model.limits, model.lower.copy(), model.upper.copy()
    binding = np.ones(limits.height, dtype=bool)
    is_offer = np.zeros(len(x), dtype=bool)
    is_offer[model.variables.get(OFFER, [])] = True
    binding[limits.row[is_offer[limits.column]]] = False
    used = binding[limits.row] & (limits.value != 0)
    row, column, value = limits.row[used], limits.column[used], limits.value[used]
    now = limits.times(x)
    moves = [(end - now)[row] / value for end in (model.limit_lower, model.limit_upper)]
    down, up = np.sort(moves, axis=0)
    np.maximum.at(lower, column, x[column] + np.minimum(down, 0.0))
    np.minimum.at(upper, column, x[column] + np.maximum(up, 0.0))
    return lower, upper


def curve(model: Model, x: Vector, lower: Vector, upper: Vector, prices: Vector) -> Vector:
    """With the variables that make up its power free between bounds, and the rest at x.

    Costs are those of the free variables alone.
    """
    entries, hours = model.shares[BALANCE], model.horizon.step_hours
    step, column = entries.row, entries.column
    linear, quadratic = model.linear[column, None], model.quadratic[column, None]
    gain = prices[step] * (entries.value * hours[step])[:, None] - linear
    wanted = np.where(gain > 0, np.inf, -np.inf)
    np.divide(gain, 2 * quadratic, out=wanted, where=quadratic > 0)
    points = np.clip(wanted, lower[column, None], upper[column, None])
    found = np.zeros((3, *prices.shape))
    np.add.at(found[POWER], step, entries.value[:, None] * points)
    np.add.at(found[COST], step, (linear + quadratic * points) * points)
    if needs := model.shares.get(RESERVE):
        every = np.tile(x[:, None], prices.shape[1])
        every[column] = points
        if OFFER in model.variables:
            every[model.variables[OFFER]] = np.maximum(
                power_range(model)[1].max() - found[POWER], 0
            )
        np.add.at(found[SPARE], needs.row, needs.value[:, None] * every[needs.column])
    return found


def idle_curve(model: Model, x: Vector, stopped: Indices, prices: Vector) -> Vector:
    """With some variables at zero and no reserve offered: what a grid-former carries for others."""
    x = x.copy()
    x[stopped] = x[model.variables.get(OFFER, stopped)] = 0.0
    return curve(replace(model, variables={}), x, x, x, prices)


def other_costs(model: Model, x: Vector) -> float:
    """What `curve` leaves out."""
    rest = x.copy()
    rest[model.shares[BALANCE].column] = 0.0
    return model.cost(rest)


@dataclass(frozen=True, eq=False)
class Store:
    """A battery, or several as one. Energy counts from the least that it may hold."""

    size_kwh: float
    start_kwh: float
    charge_kw: float
    discharge_kw: float
    kept: float
    """kWh stored for each kWh charged."""
    drawn: float
    """kWh drawn for each kWh discharged."""
    price: float
    """Per kWh discharged."""
    reserve_per_kwh: float
    """The kW of reserve that each kWh backs."""
    window_kwh: Vector
    """The least and the most that it may hold at the end of each step."""

    @classmethod
    def of(cls, model: Model, x: Vector, reserve_hours: float) -> Self | None:
        """If the model is that of a plain store. Its wear is priced at the mean under plan x."""
        names = ("charge_kw", "discharge_kw", "energy_kwh")
        if len(model.whole) or not all(name in model.variables for name in names):
            return None
        charge, discharge, energy = (model.variables[name] for name in names)
        hours, limits = model.horizon.step_hours, model.limits
        first = model.stock_limits[model.stock_variables == energy[0]][0]
        kept, drawn = (
            abs(limits.value[(limits.row == first) & (limits.column == flow[0])].sum()) / hours[0]
            for flow in (charge, discharge)
        )
        start, window = model.limit_lower[first], np.array([model.lower, model.upper])[:, energy]
        empty, full = min(window.min(), start), max(window.max(), start)
        if full <= empty:
            return None
        given_kwh, price = x[discharge] @ hours, model.linear[discharge[0]] / hours[0]
        if given_kwh > 0.05 * (full - empty):
            price = (model.cost(x) - model.constant) / given_kwh
        # A target that may be missed is not among the bounds. The plan's own end stands for it.
        if "missed_kwh" in model.variables:
            window[0, -1] = x[energy[-1]]
        return cls(
            size_kwh=full - empty,
            start_kwh=start - empty,
            charge_kw=model.upper[charge].max(),
            discharge_kw=model.upper[discharge].max(),
            kept=kept,
            drawn=drawn,
            price=price,
            reserve_per_kwh=1 / (drawn * reserve_hours) if OFFER in model.variables else 0.0,
            window_kwh=window - empty,
        )

    def contribution(self) -> Vector:
        """Summed over stores, this gives their sizes' sums and their rates' means, for `pooled`."""
        sizes = self.size_kwh, self.start_kwh, self.charge_kw, self.discharge_kw
        rates = np.array([self.kept, self.drawn, self.price, self.reserve_per_kwh])
        return np.concatenate([sizes, self.size_kwh * rates, self.window_kwh.ravel()])

    @staticmethod
    def no_contribution(steps: int) -> Vector:
        return np.zeros(8 + 2 * steps)

    @classmethod
    def pooled(cls, total: Vector) -> Self | None:
        if not total[0]:
            return None
        size_kwh, start_kwh, charge_kw, discharge_kw = total[:4].tolist()
        kept, drawn, price, backs = (total[4:8] / size_kwh).tolist()
        window = total[8:].reshape(2, -1)
        return cls(size_kwh, start_kwh, charge_kw, discharge_kw, kept, drawn, price, backs, window)

    def gain_kwh(self, power_kw: Vector, hours: Vector | float) -> Vector:
        return -power_kw * hours * np.where(power_kw > 0, self.drawn, self.kept)

    def power_kw(self, gain_kwh: Vector, hours: float) -> Vector:
        return gain_kwh * np.where(gain_kwh > 0, -1 / self.kept / hours, -1 / self.drawn / hours)

    def spare_kw(self, power_kw: Vector, least_kwh: Vector) -> Vector:
        return np.minimum(self.discharge_kw - power_kw, self.reserve_per_kwh * least_kwh)

    def held(self, power_kw: Vector, hours: Vector, rungs: int) -> Vector:
        """The curve of a store that keeps to these powers at any price."""
        level = self.start_kwh + np.cumsum(np.append(0.0, self.gain_kwh(power_kw, hours)))
        spare_kw = self.spare_kw(power_kw, np.minimum(level[1:], level[:-1]))
        cost = self.price * hours * np.maximum(power_kw, 0.0)
        layers = np.array([power_kw, cost, spare_kw])
        return np.repeat(layers[:, :, None], rungs, axis=2)
