"""The orders of magnitude that the agents need of the whole site, and what `optimal` means.

An agent rounds what it gives to the nearest half decade, so no cost or limit leaves it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Self

import numpy as np

from gridflock.devices import Device
from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Vector
from gridflock.protocols.group import NOTHING

SUMS, MAXIMA = 3, 3
"""The layout of `contribution`."""


@dataclass(frozen=True)
class Scale:
    typical_price: float
    dearest_price: float
    power_kw: float
    """No more than the peak demand or, with no demand, than the largest device's rating."""
    cost_floor: float
    """A cost nearer to zero than this counts as this large in a relative error."""

    @classmethod
    def of(cls, total: Vector, hours: float) -> Self:
        """From the agents' contributions, combined."""
        weighted, weight, demand_kw, rating_kw, dearest, minus_cheapest = total.tolist()
        cheapest = 1.0 if minus_cheapest == NOTHING else -minus_cheapest
        typical = weighted / weight if weight else cheapest / 10
        power_kw = demand_kw or rating_kw or 1.0
        return cls(typical, dearest or 1.0, power_kw, 1e-3 * cheapest * power_kw * hours)


def power_range(model: Model, row: str = BALANCE) -> tuple[Vector, Vector]:
    """The least and the most that a device could add to a row, by its variables' bounds alone."""
    entries = model.shares[row]
    ends = entries.value * model.lower[entries.column], entries.value * model.upper[entries.column]
    lowest = np.bincount(entries.row, np.minimum(*ends), entries.height)
    highest = np.bincount(entries.row, np.maximum(*ends), entries.height)
    return np.asarray(lowest, np.float64), np.asarray(highest, np.float64)


def share_range(model: Model) -> tuple[Vector, Vector]:
    """`power_range` in each of the device's rows, end to end."""
    lowest, highest = np.concatenate([power_range(model, row) for row in model.shares], axis=1)
    return lowest, highest


def contribution(model: Model, is_demand: bool) -> Vector:
    lowest, highest = power_range(model)
    rating_kw = _coarse(max(-lowest.min(), highest.max()))
    demand_kw = _coarse(-lowest.mean()) if is_demand else 0.0
    entries = model.shares[BALANCE]
    per_unit = np.abs(model.linear + model.quadratic * (model.lower + model.upper))
    per_kwh = per_unit[entries.column] / model.horizon.step_hours[entries.row]
    prices = per_kwh[(per_kwh > 0) & (model.upper > model.lower)[entries.column]]
    if not len(prices):
        return np.array([0.0, 0.0, demand_kw, rating_kw, 0.0, NOTHING])
    price, weight = _coarse(prices.mean()), 0.0 if is_demand else rating_kw
    dearest = 10 ** (ceil(2 * log10(2 * prices.max())) / 2)
    return np.array([weight * price, weight, demand_kw, rating_kw, dearest, -price])


def site_scale(devices: Mapping[str, Device], models: Mapping[str, Model]) -> Scale:
    """What the agents would find, for one who sees the whole site."""
    parts = np.array([contribution(m, devices[name].is_demand) for name, m in models.items()])
    total = np.append(parts[:, :SUMS].sum(axis=0), parts[:, SUMS:].max(axis=0))
    return Scale.of(total, float(next(iter(models.values())).horizon.step_hours.sum()))


def _coarse(value: float) -> float:
    """Rounded down to a half decade, and a little more, so that not even 100 stays itself."""
    return 0.99 * 10 ** (floor(2 * log10(value) + 1e-9) / 2) if value > 0 else 0.0
