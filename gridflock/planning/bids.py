"""A site's wind farm and pumped storage in the day-ahead market, over many days."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.devices.grid import Grid
from gridflock.devices.pumped_hydro import PumpedHydro
from gridflock.devices.renewable import Wind
from gridflock.errors import InputError
from gridflock.horizon import Horizon
from gridflock.reference.bidding import Day, Outcome, Strategy, operate
from gridflock.scenarios.fit import fit
from gridflock.scenarios.model import WindModel
from gridflock.site import Site
from gridflock.site.validation import key_error
from gridflock.site.wind import wind_history, wind_profiles

log = logging.getLogger(__name__)

DAY_SECONDS = 86400.0


@dataclass(frozen=True)
class Market:
    """A site, and the names of the three devices that take part."""

    site: Site
    wind: str
    storage: str
    grid: str

    @property
    def plant(self) -> PumpedHydro:
        plant = self.site.devices[self.storage]
        assert isinstance(plant, PumpedHydro)
        return plant

    def days(self, start: float, count: int, scenarios: int, seed: int) -> Iterator[Day]:
        """Of 24 hours each, at the wind model's step."""
        site, wind, grid = self.site, self.site.devices[self.wind], self.site.devices[self.grid]
        assert isinstance(wind, Wind) and isinstance(grid, Grid)
        for key, needed_kw in (
            ("max_export_kw", wind.max_kw + self.plant.max_turbine_kw),
            ("max_import_kw", self.plant.max_pump_kw),
        ):
            if getattr(grid, key) < needed_kw * (1 - 1e-9):
                raise key_error(
                    site.path,
                    ("devices", self.grid, key),
                    f"found {getattr(grid, key):g}, and bids are made for a connection that "
                    f"limits nothing; use at least {needed_kw:g}",
                )
        forecast_kw, actual_kw = wind_profiles(site, self.wind)
        for name in (self.wind, self.grid):
            site.feed(name).check_covers(start, start + count * DAY_SECONDS)
        model = self._model(wind, start, start + count * DAY_SECONDS)
        steps = max(round(DAY_SECONDS / model.step_seconds), 1)
        for day in range(count):
            horizon = Horizon.of(start + day * DAY_SECONDS, [(DAY_SECONDS / steps, steps)])
            prices = site.feed(self.grid).window(horizon)
            forecast = np.minimum(forecast_kw.means(horizon.edges) / wind.max_kw, 1.0)
            yield Day(
                horizon,
                sell=prices["export_price"],
                buy=prices["import_price"],
                expected_kw=wind.max_kw * model.expected(horizon, forecast),
                scenarios_kw=wind.max_kw * model.draw(horizon, forecast, scenarios, seed + day),
                actual_kw=np.minimum(actual_kw.means(horizon.edges), wind.max_kw),
            )

    def _model(self, wind: Wind, start: float, end: float) -> WindModel:
        """The one that the device names, or else one fitted to all that came before."""
        if wind.scenarios is None:
            history = wind_history(self.site, self.wind, start)
            try:
                return fit(history.between(-np.inf, start))
            except InputError as error:
                key = "devices", self.wind, "available_kw"
                when = self.site.format_time(start)
                raise key_error(self.site.path, key, f"before {when}, {error}") from None
        model = wind.scenarios.wind_model
        if model.fitted_from < end and start < model.fitted_until:
            log.warning(
                "%s was fitted on some of these days, which flatters the bids; start from %s",
                wind.scenarios.file,
                self.site.format_time(model.fitted_until),
            )
        return model


def study(market: Market, days: list[Day], strategy: Strategy) -> dict[str, Any]:
    """The fields of `gridflock bid --json`."""
    plant, found = market.plant, operate(market.plant, days, strategy)
    # What the reservoir has gained is worth what the turbine would get for it at the mean price.
    worth = (
        plant.capacity_kwh * plant.turbine_efficiency * float(np.mean([day.sell for day in days]))
    )

    def total(outcomes: list[Outcome]) -> dict[str, float]:
        keys = "revenue", "penalties", "imbalance_kwh", "storage_bid_profit"
        sums = {key: sum(getattr(it, key) for it in outcomes) for key in keys}
        stored = worth * (float(outcomes[-1].soc[-1]) - plant.soc)
        profit = sums["revenue"] - sums["penalties"] + stored
        return {"profit": profit, "stored_value": stored} | sums

    def one(day: Day, outcome: Outcome) -> dict[str, Any]:
        return {
            "profit": outcome.profit,
            "bid_kw": day.expected_kw + outcome.storage_bid_kw,
            "storage_bid_kw": outcome.storage_bid_kw,
            "storage_kw": outcome.storage_kw,
            "soc": outcome.soc,
        }

    separate, joint = total([it[1] for it in found]), total([it[2] for it in found])
    return {
        "separate": separate,
        "joint": joint,
        "gain": joint["profit"] / separate["profit"] - 1 if separate["profit"] > 0 else None,
        "opportunity_cost": separate["storage_bid_profit"] - joint["storage_bid_profit"],
        "days": [
            {
                "start": market.site.format_time(day.horizon.start),
                "price": day.sell,
                "wind_bid_kw": day.expected_kw,
                "wind_kw": day.actual_kw,
                "separate": one(day, apart),
                "joint": one(day, together),
            }
            for day, apart, together in found
        ],
    }
