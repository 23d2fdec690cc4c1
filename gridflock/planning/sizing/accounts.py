"""What a course came to, by the devices' own costs. Battery wear is left to the capital cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.devices import Device
from gridflock.devices.battery import Battery
from gridflock.devices.generator import Generator
from gridflock.devices.grid import Grid
from gridflock.devices.renewable import Renewable
from gridflock.horizon import Vector
from gridflock.planning.sizing.period import Period
from gridflock.planning.sizing.replay import Course, prices_per_kwh


@dataclass(frozen=True)
class Accounts:
    """Over the period."""

    cost: float
    """As the plant counts it, but for wear and peak charges."""
    monthly_peak_cost: float
    co2_kg: float
    unserved_kwh: float


def accounts(
    course: Course,
    devices: Mapping[str, Device],
    available_kw: Mapping[str, Vector],
    period: Period,
) -> Accounts:
    cost = co2_kg = peak_cost = 0.0  # the first two per hour, summed over the steps
    for name, power_kw in course.power_kw.items():
        device = devices[name]
        if isinstance(device, Generator):
            running_kw: Any = power_kw[~np.isnan(power_kw)]
            cost += np.sum(device.running_cost.per_hour(running_kw))
            co2_kg += np.sum(_co2_kg_per_hour(device, running_kw))
        elif isinstance(device, Renewable):
            cost += _renewable_cost(device, power_kw, available_kw[name])
        elif isinstance(device, Battery):
            cost += device.cost.linear * np.maximum(power_kw, 0.0).sum()
        elif isinstance(device, Grid):
            bought_kw, prices = np.maximum(power_kw, 0.0), period.series[name]
            emitted_kg = device.co2_kg_per_kwh * bought_kw.sum()
            cost += bought_kw @ prices["import_price"] + device.terms.co2_price / 1000 * emitted_kg
            cost += (power_kw - bought_kw) @ prices["export_price"]
            co2_kg += emitted_kg
            if peak := device.peak:
                peaks_kw = np.maximum.reduceat(bought_kw, period.months.astype(np.intp))
                peak_cost += peak.price * np.maximum(peaks_kw - peak.paid_kw, 0.0).mean()
    short_kw = course.unserved_kw
    for shed_cost, demand_kw in period.demands:
        shed_kw = np.minimum(short_kw, demand_kw)
        cost, short_kw = cost + shed_cost * shed_kw.sum(), short_kw - shed_kw
    hours = period.step_hours
    return Accounts(
        float(cost * hours + course.start_cost + period.given_cost),
        float(peak_cost),
        float(co2_kg * hours),
        float(course.unserved_kw.sum() * hours + period.given_unserved_kwh),
    )


def refill(course: Course, devices: Mapping[str, Device], period: Period) -> tuple[float, float]:
    """The cost and CO2 of bringing the batteries back to their first charge, or a credit.

    Without it a short period would take a large battery's first charge for free energy. It is
    bought from the cheapest source, and no more is credited than that source gave.
    """
    drawn_kwh = sum(
        (course.soc[name][0] - course.soc[name][-1]) * device.capacity_kwh
        for name, device in devices.items()
        if isinstance(device, Battery)
    )
    sources = supplies(devices)
    prices = {name: prices_per_kwh(name, it, period).mean() for name, it in sources.items()}
    if not prices:
        return 0.0, 0.0
    name = min(prices, key=prices.__getitem__)
    source, gave_kwh = sources[name], np.fmax(course.power_kw[name], 0.0).sum() * period.step_hours
    kg_per_kwh = source.co2_kg_per_kwh
    if isinstance(source, Generator):
        kg_per_kwh = _co2_kg_per_hour(source, source.max_kw) / source.max_kw
    kwh = max(drawn_kwh, -gave_kwh)
    return float(kwh * max(prices[name], 0.0)), float(kwh * kg_per_kwh)


def supplies(devices: Mapping[str, Device]) -> dict[str, Generator | Grid]:
    """The devices that can give power on demand, for as long as it is wanted."""
    return {
        name: it
        for name, it in devices.items()
        if (isinstance(it, Generator) and it.max_kw) or (isinstance(it, Grid) and it.max_import_kw)
    }


def _co2_kg_per_hour(generator: Generator, power_kw: float) -> float:
    if fuel := generator.fuel:
        return fuel.co2_kg_per_l * fuel.litres_per_hour(power_kw)
    return generator.co2_kg_per_kwh * power_kw


def _renewable_cost(device: Renewable, power_kw: Any, most_kw: Vector) -> float:
    """`Renewable.cost_per_hour`, summed over the steps."""
    cost = np.sum(device.cost.per_hour(power_kw))
    if (penalties := device.uncertainty) and (some := most_kw > 0).any():
        weather = penalties.around(most_kw[some], device.max_kw)
        cost += weather.cost(power_kw[some], penalties.over_cost, penalties.under_cost).sum()
    return float(cost)
