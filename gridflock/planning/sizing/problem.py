"""What may be chosen, and what any one design comes to in a year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, prod
from typing import NamedTuple

import numpy as np

from gridflock.devices import Device
from gridflock.devices.battery import Battery
from gridflock.devices.renewable import Renewable
from gridflock.devices.security import can_form
from gridflock.horizon import Vector
from gridflock.planning.sizing.accounts import accounts, refill, supplies
from gridflock.planning.sizing.period import Period
from gridflock.planning.sizing.replay import Course, replay
from gridflock.planning.sizing.resize import Table, resized, sizes_of
from gridflock.runs.rules import Rule, master_slave
from gridflock.site.sizing import Asset, Sizing

Genes = tuple[int, ...]
"""For each variable, the place of its value."""


class Variable(NamedTuple):
    device: str | None
    """None for a threshold of the rule."""
    key: str
    values: tuple[float, ...]

    @property
    def name(self) -> str:
        return f"{self.device}.{self.key}" if self.device else self.key


@dataclass(frozen=True)
class Design:
    sizes: dict[str, dict[str, float]]
    """By device, its `kw` or `kwh`. One that is not here is as the site file has it."""
    rule: Rule


@dataclass(frozen=True)
class Outcome:
    """Per year, but for the `capital`, which is paid once."""

    cost: float
    operating_cost: float
    capital: float
    co2_kg: float
    unserved_kwh: float
    battery_life_years: float | None
    """Of the battery that lasts least."""
    violation: float
    """Zero for an acceptable design. Above 1, a site that could not be run at all."""

    def objectives(self, names: Sequence[str]) -> list[float]:
        """All to be minimised, so life counts as the share of it that a year uses."""
        wear = 1 / self.battery_life_years if self.battery_life_years else 0.0
        found = {
            "cost": self.cost,
            "co2": self.co2_kg,
            "battery_life": wear,
            "unserved": self.unserved_kwh,
        }
        return [float(f"{found[name]:.9g}") for name in names]  # rounding noise is no trade-off


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a worker needs: it opens no file."""

    sizing: Sizing
    variables: tuple[Variable, ...]
    tables: Mapping[str, Table]
    devices: Mapping[str, Device]
    period: Period
    reserve_kw: float

    @property
    def design_count(self) -> int:
        return prod(len(variable.values) for variable in self.variables)

    def design(self, genes: Genes) -> Design:
        sizes: dict[str, dict[str, float]] = {}
        thresholds: dict[str, float] = {}
        for (device, key, values), place in zip(self.variables, genes, strict=True):
            (sizes.setdefault(device, {}) if device else thresholds)[key] = values[place]
        return Design(sizes, master_slave(**thresholds))

    def evaluate_all(self, batch: Sequence[Genes]) -> list[Outcome]:
        return [self.evaluate(self.design(genes)) for genes in batch]

    def build(self, design: Design) -> tuple[dict[str, Device], dict[str, Vector]]:
        """A design's devices, and the power available to those that live on the weather."""
        devices, available_kw = {}, {}
        for name, present in self.devices.items():
            device = present
            if name in design.sizes:
                if (table := resized(self.tables[name], design.sizes[name])) is None:
                    continue
                device = type(present).model_validate(table).under(present.terms)
            devices[name] = device
            if isinstance(present, Renewable):
                most_kw = np.minimum(self.period.series[name]["available_kw"], present.max_kw)
                available_kw[name] = most_kw * ((device.rating_kw or 0.0) / (present.max_kw or 1.0))
        return devices, available_kw

    def evaluate(self, design: Design) -> Outcome:
        period, (devices, available_kw) = self.period, self.build(design)
        course = replay(design.rule, devices, available_kw, period)
        if course.soc and not supplies(devices):
            # Nothing can refill the batteries, so they start with what the period leaves them.
            for name, soc in course.soc.items():
                devices[name] = devices[name].model_copy(update={"soc": float(soc[-1])})
            course = replay(design.rule, devices, available_kw, period)
        totals = accounts(course, devices, available_kw, period)
        refill_cost, refill_kg = refill(course, devices, period)
        operating_cost = (totals.cost + refill_cost) / period.years + 12 * totals.monthly_peak_cost
        lives = {name: self._battery_life_years(name, course) for name in course.soc}
        capital = yearly = 0.0
        for name, device in devices.items():
            asset = self.sizing.devices.get(name) or Asset()
            paid = self._capital(name, device, design)
            share = annuity(self.sizing.discount_rate, lives.get(name, asset.life_years))
            capital, yearly = capital + paid, yearly + paid * (share + asset.upkeep)
        demand_kwh = period.demand_kw.sum() * period.step_hours + period.given_unserved_kwh
        excess = float(totals.unserved_kwh / (demand_kwh or inf)) - self.sizing.max_unserved
        return Outcome(
            cost=operating_cost + yearly,
            operating_cost=operating_cost,
            capital=capital,
            co2_kg=max(totals.co2_kg + refill_kg, 0.0) / period.years,
            unserved_kwh=totals.unserved_kwh / period.years,
            battery_life_years=min(lives.values(), default=None),
            violation=max(excess, 0.0) + (0.0 if self._can_stand(devices) else 2.0),
        )

    def _battery_life_years(self, name: str, course: Course) -> float:
        """Until its cycles wear it out, or its years do."""
        asset, soc = self.sizing.devices.get(name) or Asset(), course.soc[name]
        most_years = asset.life_years
        if wear := getattr(self.devices[name], "wear", None):
            used = wear.fitted.life_used(soc)
            most_years = min(most_years, wear.calendar_years or inf)
        else:
            used = np.abs(np.diff(soc)).sum() / 2 / asset.life_cycles
        return float(min(most_years, self.period.years / used if used else inf))

    def _capital(self, name: str, device: Device, design: Design) -> float:
        asset = self.sizing.devices.get(name) or Asset()
        if asset.cost_per_kw is None and asset.cost_per_kwh is None:
            wear = device.wear if isinstance(device, Battery) else None
            return wear.replacement_cost if wear else 0.0
        sizes = sizes_of(self.tables[name], design.sizes.get(name, {}))
        per_kw, per_kwh = asset.cost_per_kw or 0.0, asset.cost_per_kwh or 0.0
        return per_kw * sizes["kw"] + per_kwh * sizes.get("kwh", 0.0)

    def _can_stand(self, devices: Mapping[str, Device]) -> bool:
        """Whether something holds the grid up, and the site's fixed reserve can be met."""
        able_kw = sum(
            it.rating_kw or 0.0 for it in devices.values() if it.grid_forming_rank is not None
        )
        return any(map(can_form, devices.values())) and able_kw >= self.reserve_kw


def annuity(rate: float, years: float) -> float:
    """The share of a capital cost that, paid each year of its life, repays it with interest."""
    return float(rate / -np.expm1(-years * np.log1p(rate))) if rate else 1 / years
