"""Telling from one reading of each device whether a sign or a unit is likely to be wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gridflock.devices import Inputs
from gridflock.devices.model import BALANCE
from gridflock.drivers.base import Reading
from gridflock.site import Site

STANDBY = 0.03
"""The share of its size that a device may show in the wrong direction, such as at night."""
OVER_RATING, OVER_DEMAND = 1.5, 20.0
"""How many times its size is too much. A load's size is only a guess at its demand."""
UNBALANCED = 0.15
"""The share of the site's flow that losses, and readings a moment apart, may leave over."""


@dataclass(frozen=True)
class Span:
    """The least and the most power that the site file ever expects of a device."""

    low_kw: float
    high_kw: float
    rated: bool

    @property
    def size_kw(self) -> float:
        return max(-self.low_kw, self.high_kw)


def span_of(site: Site, name: str) -> Span:
    """From the bounds of the device's own model, so that it serves any kind."""
    device, feed = site.devices[name], site.feed(name)
    horizon = site.control.horizon_at(max((p.start for p in feed.profiles.values()), default=0.0))
    series = feed.window(horizon)
    for key in (key for key in series if key.endswith("_kw")):
        peak = feed.profiles[key].values.max() if key in feed.profiles else series[key].max()
        series[key] = np.full(len(horizon), device.rating_kw or peak)
    model = device.model(Inputs(horizon, series, device.initial_state()))
    share = model.shares[BALANCE]
    ends = share.value * np.array([model.lower[share.column], model.upper[share.column]])
    low, high = (np.bincount(share.row, end) for end in (ends.min(axis=0), ends.max(axis=0)))
    low_kw, high_kw = min(float(low.min()), 0.0), max(float(high.max()), 0.0)
    if device.rating_kw:  # its state, or the hour, may hold it below that for now
        low_kw = -device.rating_kw if device.is_demand else low_kw
        high_kw = high_kw if high_kw or device.is_demand or low_kw else device.rating_kw
    return Span(low_kw, high_kw, rated=bool(device.rating_kw))


def doubts(reading: Reading, span: Span) -> Iterator[str]:
    """What looks wrong in one device's reading, each with its cure."""
    if (power_kw := reading.power_kw) is not None:
        yield from _doubt_size("power_kw", power_kw, span)
        if _too_large(power_kw, span):
            power_kw /= 1e3
        margin = STANDBY * span.size_kw
        if (power_kw > margin and not span.high_kw) or (power_kw < -margin and not span.low_kw):
            does, can = ("giving", "takes") if power_kw > 0 else ("taking", "gives")
            yield (
                f"power_kw shows it {does} power, which it only {can}: likely a wrong sign; "
                "power is positive into the grid, so reverse sign"
            )
    for key, value in reading.series.items():
        if key.endswith("_kw"):
            yield from _doubt_size(key, value, span)
            if value < -STANDBY * span.size_kw:
                yield f"{key} is {value:g}, but is never negative: likely a wrong sign; reverse it"
    soc = reading.state.get("soc")
    if soc is not None and not 0 <= soc <= 1.02:
        cure = 'likely a percentage; set unit = "%"' if 1 < soc <= 102 else "check type and scale"
        yield f"soc is {soc:g}, not a share from 0 to 1: {cure}"
    if reading.voltage_pu is not None and not 0 <= reading.voltage_pu <= 1.5:
        cure = "set scale to 1 over the nominal voltage"
        yield f"voltage_pu is {reading.voltage_pu:g}: likely volts; {cure}"


def doubt_balance(power_kw: Mapping[str, float], spans: Mapping[str, Span]) -> dict[str, str]:
    """The powers of a whole site sum to nearly zero. Only that shows a battery's wrong sign."""
    total = sum(power_kw.values())
    allowed = UNBALANCED * sum(map(abs, power_kw.values())) / 2
    if abs(total) <= max(allowed, 0.002 * max(span.size_kw for span in spans.values())):
        return {}
    two_way = [name for name in power_kw if spans[name].low_kw and spans[name].high_kw]
    found = {
        name: f"the site's powers sum to {total:.4g} kW, but would balance with this one reversed: "
        "likely a wrong sign; power is positive into the grid"
        for name in two_way
        if abs(total - 2 * power_kw[name]) <= allowed
    }
    largest = max(power_kw, key=lambda name: abs(power_kw[name]))
    cure = "look for a device that is missing from the site file, or a wrong scale on any device"
    return found or {largest: f"the site's powers sum to {total:.4g} kW, not zero; {cure}"}


def _too_large(value_kw: float, span: Span) -> bool:
    return 0 < (OVER_RATING if span.rated else OVER_DEMAND) * span.size_kw < abs(value_kw)


def _doubt_size(key: str, value_kw: float, span: Span) -> Iterator[str]:
    found = f"{key} is {value_kw:g}, for a device of {span.size_kw:g} kW"
    if _too_large(value_kw / 1e3, span):
        yield f"{found}: check type, word_order, unit and scale"
    elif _too_large(value_kw, span):
        yield f'{found}: likely watts taken for kilowatts; set unit = "W", or check scale'
    elif not span.rated and 1e-4 * span.size_kw < abs(value_kw) < 2e-3 * span.size_kw:
        yield f"{found}: unless it is idle, likely kilowatts taken for watts; check unit"
