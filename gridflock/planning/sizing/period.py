"""The stretch of time that every design is run through, and all in it that no design changes."""

from dataclasses import dataclass
from datetime import datetime
from math import floor
from typing import Self

import numpy as np

from gridflock.devices import Device, Inputs
from gridflock.devices.load import Load
from gridflock.devices.wear.settings import HOURS_PER_YEAR
from gridflock.horizon import Horizon, Vector
from gridflock.planning.sizing.resize import SIZE_KEYS
from gridflock.settings import format_duration
from gridflock.site import Site
from gridflock.site.sizing import Sizing
from gridflock.site.validation import key_error

MOST_STEPS = 600_000
_WEEK_WITHOUT_DATA = (1736121600.0, 1736726400.0)  # from Monday, 6 January 2025


@dataclass(frozen=True, eq=False)
class Period:
    horizon: Horizon
    series: dict[str, dict[str, Vector]]
    """By device, at the size in the site file."""
    months: Vector
    """The first step of each calendar month."""
    demands: list[tuple[float, Vector]]
    """Each shed cost with its demand in kW, cheapest first."""
    given_kw: Vector
    """From the kinds that the rule does not steer, and that are not demands."""
    given_cost: float
    given_unserved_kwh: float
    """What cars and jobs miss even when they are given all that they can take."""

    @property
    def step_hours(self) -> float:
        return float(self.horizon.step_hours[0])

    @property
    def years(self) -> float:
        return len(self.horizon) * self.step_hours / HOURS_PER_YEAR

    @property
    def demand_kw(self) -> Vector:
        return sum((kw for _, kw in self.demands), np.zeros(len(self.horizon)))

    @classmethod
    def of(cls, site: Site, sizing: Sizing) -> Self:
        horizon = _horizon(site, sizing)
        series, demands = {}, []
        given_kw, cost, unserved_kwh = np.zeros(len(horizon)), 0.0, 0.0
        for name, device in site.devices.items():
            feed = site.feed(name)
            for key in feed.measured_only:
                cure = "sizing needs its history, so give it a file"
                raise key_error(site.path, ("devices", name, key), f"only measured; {cure}")
            feed.check_tables()
            series[name] = feed.window(horizon)
            if isinstance(device, Load):
                demands.append((device.shed_cost, series[name]["demand_kw"]))
            elif device.kind not in SIZE_KEYS:
                power_kw, its_cost, missed_kwh = _left_alone(device, horizon, series[name])
                cost, unserved_kwh = cost + its_cost, unserved_kwh + missed_kwh
                if device.is_demand:
                    demands.append((getattr(device, "shed_cost", 0.0), -power_kw))
                else:
                    given_kw += power_kw
        month = [datetime.fromtimestamp(time, site.zone).month for time in horizon.edges[:-1]]
        months = np.flatnonzero(np.diff(month, prepend=0)).astype(np.float64)
        demands.sort(key=lambda demand: demand[0])
        return cls(horizon, series, months, demands, given_kw, cost, unserved_kwh)


def _horizon(site: Site, sizing: Sizing) -> Horizon:
    """By default all that the series share, up to a year."""
    span = site.span()
    first, last = span or _WEEK_WITHOUT_DATA
    start = site.parse_time(sizing.start) if sizing.start else first
    seconds = sizing.duration or min(last - (start if span else first), 3600.0 * HOURS_PER_YEAR)
    steps = floor(seconds / sizing.step + 1e-9)
    if span and not (first <= start < last and start + steps * sizing.step <= last):
        raise key_error(
            site.path,
            ("sizing",),
            f"the series cover only {site.format_time(first)} to {site.format_time(last)}; "
            "keep start and duration within that, or leave them out",
        )
    if not 1 <= steps <= MOST_STEPS:
        raise key_error(
            site.path,
            ("sizing", "step"),
            f"{format_duration(seconds)} in steps of {format_duration(sizing.step)} makes {steps} "
            f"steps; choose a step and a duration that make from 1 to {MOST_STEPS}",
        )
    return Horizon.of(start, [(sizing.step, steps)])


def _left_alone(
    device: Device, horizon: Horizon, series: dict[str, Vector]
) -> tuple[Vector, float, float]:
    """The power, cost and unserved energy of a device on its safe behaviour, as under a rule."""
    state, power_kw, cost, unserved_kwh = device.initial_state(), np.zeros(len(horizon)), 0.0, 0.0
    for step in range(len(horizon)):
        now = {key: values[step : step + 1] for key, values in series.items()}
        inputs = Inputs(Horizon(horizon.edges[step : step + 2]), now, state)
        power_kw[step] = kw = device.safe_kw(inputs)
        cost += device.cost_per_hour(kw, inputs) * inputs.first_hours
        unserved_kwh += device.unserved_kwh(kw, inputs)
        state = device.advance(kw, inputs)
    return power_kw, cost, unserved_kwh
