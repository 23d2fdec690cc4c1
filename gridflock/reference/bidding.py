"""Day-ahead bids of a wind farm and pumped storage, alone and together: Jaramillo (2009), ch. 4.

Both take the market's prices as given and known. A bid is for one horizon, here called a day.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridflock.devices import Inputs
from gridflock.devices.model import BALANCE, ModelBuilder
from gridflock.devices.pumped_hydro import PumpedHydro
from gridflock.errors import GridflockError
from gridflock.horizon import Horizon, Vector
from gridflock.reference.central import solve_centrally

_URGENCY = 10.0
"""Cutting into a reserve of energy costs this many times the day's highest price, per hour."""


@dataclass(frozen=True)
class Strategy:
    penalty: float = 1.1
    """What a kWh off the bid costs, either way, as a multiple of the price: ω."""
    cover: float = 0.9
    """The share of the scenarios for whose errors the storage keeps power and energy in reserve."""
    share: float = 1.0
    """The share of each error that the storage takes on."""


@dataclass(frozen=True, eq=False)
class Day:
    horizon: Horizon
    sell: Vector
    buy: Vector
    """Prices, per kWh."""
    expected_kw: Vector
    """The wind's bid."""
    scenarios_kw: Vector
    actual_kw: Vector
    """This alone is not known when the bids are made."""


@dataclass(frozen=True, eq=False)
class Reserves:
    """What the storage keeps back at each step."""

    turbine_kw: Vector
    pump_kw: Vector
    stored_kwh: Vector
    room_kwh: Vector


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one day."""

    storage_bid_kw: Vector
    storage_kw: Vector
    soc: Vector
    """At the end of each step."""
    storage_bid_profit: float
    revenue: float
    """For what was delivered, less the storage's running costs."""
    penalties: float
    imbalance_kwh: float

    @property
    def profit(self) -> float:
        return self.revenue - self.penalties


def operate(
    storage: PumpedHydro, days: Iterable[Day], strategy: Strategy
) -> list[tuple[Day, Outcome, Outcome]]:
    """Each day, with its outcomes apart and together. A day starts with what the last one left."""
    found, apart_soc, joint_soc = [], storage.soc, storage.soc
    for day in days:
        apart = separately(storage, apart_soc, day, strategy)
        joint = jointly(storage, joint_soc, day, strategy)
        apart_soc, joint_soc = float(apart.soc[-1]), float(joint.soc[-1])
        found.append((day, apart, joint))
    return found


def separately(storage: PumpedHydro, soc: float, day: Day, strategy: Strategy) -> Outcome:
    """The storage keeps to its best schedule, and the wind pays for all its errors: eq. 4.17."""
    bid_kw = schedule(storage, soc, day)
    return _settle(storage, soc, day, strategy.penalty, bid_kw, bid_kw)


def jointly(storage: PumpedHydro, soc: float, day: Day, strategy: Strategy) -> Outcome:
    """The storage bids less, and then makes up the wind's errors as far as it can: section 4.5."""
    errors_kw = strategy.share * (day.scenarios_kw - day.expected_kw)
    kept = reserves(errors_kw, schedule(storage, soc, day), day.horizon.step_hours, strategy.cover)
    bid_kw = schedule(storage, soc, day, kept)
    wanted_kw = bid_kw - strategy.share * (day.actual_kw - day.expected_kw)
    return _settle(storage, soc, day, strategy.penalty, bid_kw, wanted_kw)


def reserves(errors_kw: Vector, alone_kw: Vector, hours: Vector, cover: float) -> Reserves:
    """Sections 4.4.1 and 4.4.2, from the scenarios' errors and the storage's schedule alone.

    The paper reads its periods off one schedule. For any schedule: energy is kept for the
    shortfall until the pump next runs, and room for the surplus until the turbine next runs, since
    a machine that runs covers an error by running less.
    """
    low, high = (1 - cover) / 2, (1 + cover) / 2
    running = np.abs(alone_kw) > 1e-4 * np.abs(alone_kw).max()
    pumps, generates = running & (alone_kw < 0), running & (alone_kw > 0)

    def until(stops: NDArray[np.bool_], level: float) -> Vector:
        ahead_kwh, found = np.zeros(len(errors_kw)), np.zeros(len(hours))
        for step in reversed(range(len(hours))):
            ahead_kwh = (ahead_kwh + errors_kw[:, step] * hours[step]) * (not stops[step])
            found[step] = np.quantile(ahead_kwh, level)  # eq. 3.17
        return found

    short_kw, over_kw = np.quantile(errors_kw, [low, high], axis=0)
    needs = -short_kw, over_kw, -until(pumps, low), until(generates, high)
    return Reserves(*(np.maximum(need, 0.0) * (cover > 0) for need in needs))


def schedule(storage: PumpedHydro, soc: float, day: Day, kept: Reserves | None = None) -> Vector:
    """The storage's most profitable powers: eqs. 4.1 to 4.8 or, with reserves, 4.9 to 4.16.

    There a reserve that the reservoir cannot hold leaves no schedule. Here it is kept as far as it
    can be, and the final level comes first.
    """
    hours = day.horizon.step_hours
    urgent = _URGENCY * (float(np.abs([day.sell, day.buy]).max()) or 1.0)
    plant, market = ModelBuilder(day.horizon), ModelBuilder(day.horizon)
    inputs = Inputs(day.horizon, {}, {"soc": soc}, penalty=2 * urgent * float(hours.sum()))
    storage.describe(plant, inputs)
    if kept:
        for name, most_kw, kept_kw in (
            ("discharge_kw", storage.max_turbine_kw, kept.turbine_kw),
            ("charge_kw", storage.max_pump_kw, kept.pump_kw),
        ):
            plant.limit([(plant[name], 1.0)], upper=np.maximum(most_kw - kept_kw, 0.0))
        # A step's reserve must be there at its start, which is the end of the step before.
        size, level = storage.capacity_kwh, plant["energy_kwh"][:-1]
        least = np.minimum(storage.min_soc * size + kept.stored_kwh[1:], size)
        most = np.maximum(storage.max_soc * size - kept.room_kwh[1:], 0.0)
        missed = plant.variables("unkept_kwh", 0.0, size, linear=urgent)[:-1]
        plant.limit([(level, 1.0), (missed, 1.0)], lower=least)
        plant.limit([(level, 1.0), (missed, -1.0)], upper=most)
    sold = market.variables("sold_kw", -storage.max_turbine_kw, 0.0, linear=day.sell)
    bought = market.variables("bought_kw", 0.0, storage.max_pump_kw, linear=day.buy)
    market.share(BALANCE, sold)
    market.share(BALANCE, bought)
    model = plant.build()
    found = solve_centrally({"storage": model, "market": market.build()}, gap=1e-6)
    if not found.x:
        raise GridflockError(f"no schedule was found for the storage: {found.status}")
    return model.power_kw(found.x["storage"])


def _settle(
    storage: PumpedHydro, soc: float, day: Day, penalty: float, bid_kw: Vector, wanted_kw: Vector
) -> Outcome:
    """Run the storage as near as it can to what is wanted, and pay for the rest: eq. 4.18.

    Each plant's energy is traded at its own meter, so the two are joined in nothing but
    their imbalance.
    """
    hours, power_kw, levels = day.horizon.step_hours, np.zeros(len(bid_kw)), []
    for step, kw in enumerate(wanted_kw):
        now = Inputs(Horizon(day.horizon.edges[step : step + 2]), {}, {"soc": soc})
        modes = (replace(now, commands={"mode": mode}) for mode in ("idle", "pump", "turbine"))
        possible = np.array([np.clip(kw, *storage.range_kw(mode)) for mode in modes])
        power_kw[step] = possible[np.abs(possible - kw).argmin()]
        soc = storage.advance(power_kw[step], now)["soc"]
        levels.append(soc)

    def earned(kw: Vector) -> float:
        price = np.where(kw > 0, day.sell - storage.cost.turbine, day.buy + storage.cost.pump)
        return float(price * kw @ hours)

    off_kwh = np.abs(day.actual_kw + power_kw - day.expected_kw - bid_kw) * hours
    return Outcome(
        storage_bid_kw=bid_kw,
        storage_kw=power_kw,
        soc=np.array(levels),
        storage_bid_profit=earned(bid_kw),
        revenue=earned(power_kw) + float(day.sell * day.actual_kw @ hours),
        penalties=penalty * float(np.abs(day.sell) @ off_kwh),
        imbalance_kwh=float(off_kwh.sum()),
    )
