"""A connection to a larger grid, with a price each way."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import ClassVar

import numpy as np

from gridflock.devices.base import Device, Inputs, State
from gridflock.devices.model import BALANCE, Indices, ModelBuilder
from gridflock.horizon import Vector
from gridflock.series import Series
from gridflock.settings import NonNegative, Settings

PEAK = "peak_kw"


class Peak(Settings):
    """A charge on the highest import of each calendar month."""

    price: NonNegative
    """Per kW."""
    paid_kw: NonNegative = 0.0
    """What is paid for in any case, so that only a peak above it costs more."""


class Grid(Device):
    series_keys: ClassVar = {"import_price": -np.inf, "export_price": -np.inf}
    grid_forming_rank: ClassVar = 0

    max_import_kw: NonNegative
    max_export_kw: NonNegative = 0.0
    import_price: Series
    export_price: Series = 0.0
    co2_kg_per_kwh: NonNegative = 0.0
    """Of what is imported."""
    peak: Peak | None = None

    @property
    def rating_kw(self) -> float:
        return max(self.max_import_kw, self.max_export_kw)

    def check_series(self, series: Mapping[str, Vector]) -> tuple[int, str] | None:
        if not (self.max_import_kw and self.max_export_kw):
            return None  # one of the two prices is never paid
        buy, sell = series["import_price"], series["export_price"]
        (above,) = np.nonzero(sell - buy > 1e-9 * np.abs(buy).max())
        if not len(above):
            return None
        step = int(above[0])
        return step, (
            f"export_price ({sell[step]:g}) is above import_price ({buy[step]:g}), which would pay "
            "for buying and selling at once; keep export_price at or below import_price"
        )

    @property
    def _co2_per_kwh(self) -> float:
        return self.terms.co2_price / 1000 * self.co2_kg_per_kwh

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        buy, sell = inputs.series["import_price"] + self._co2_per_kwh, inputs.series["export_price"]
        model.share(BALANCE, model.variables("export_kw", -self.max_export_kw, 0.0, linear=sell))
        bought = model.variables("import_kw", 0.0, self.max_import_kw, linear=buy)
        model.share(BALANCE, bought)
        if self.peak:
            self._describe_peak(model, inputs, bought, self.peak.price)

    def _describe_peak(
        self, model: ModelBuilder, inputs: Inputs, bought: Indices, price: float
    ) -> None:
        """One peak for each month that the horizon touches. Only its rise costs anything."""
        of_step = [self._month(time) for time in inputs.horizon.edges[:-1]]
        months, index = np.unique(of_step, return_inverse=True)
        paid_kw = np.array([self._paid_kw(month, inputs.state) for month in months])
        peak = model.amounts(PEAK, paid_kw, np.maximum(paid_kw, self.max_import_kw), cost=price)
        model.limit([(bought, 1.0), (peak[index], -1.0)], upper=0.0)
        model.fixed_cost(-price * paid_kw.sum() / inputs.horizon.step_hours.sum())

    def _month(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self.terms.zone):%Y-%m}"

    def _paid_kw(self, month: str, state: State) -> float:
        reached_kw: float = state[PEAK] if state.get("month") == month else 0.0
        return max(reached_kw, self.peak.paid_kw if self.peak else 0.0)

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        return -self.max_export_kw, self.max_import_kw

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        if power_kw <= 0:
            return float(inputs.series["export_price"][0]) * power_kw
        cost = (float(inputs.series["import_price"][0]) + self._co2_per_kwh) * power_kw
        if self.peak:
            rise_kw = power_kw - self._paid_kw(self._month(inputs.horizon.start), inputs.state)
            cost += self.peak.price * max(rise_kw, 0.0) / inputs.first_hours
        return cost

    def advance(self, power_kw: float, inputs: Inputs) -> State:
        if not self.peak:
            return inputs.state
        month = self._month(inputs.horizon.start)
        reached_kw = inputs.state[PEAK] if inputs.state.get("month") == month else 0.0
        return {"month": month, PEAK: max(power_kw, reached_kw)}

    def figures(self, states: Sequence[State], hours: float) -> dict[str, float]:
        return {PEAK: max(state.get(PEAK, 0.0) for state in states)} if self.peak else {}
