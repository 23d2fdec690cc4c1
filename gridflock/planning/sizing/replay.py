"""A rule through a whole period, on plain floats.

Each step is `rules.decide`, settled as `RuleRunner` and the plant would settle it. Only the states
that the next step depends on are kept here; `accounts` prices the whole course afterwards.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridflock.devices import Device
from gridflock.devices.battery import Battery
from gridflock.devices.generator import Generator
from gridflock.devices.grid import Grid
from gridflock.devices.security import can_form
from gridflock.horizon import Vector
from gridflock.planning.sizing.period import Period
from gridflock.runs.rules import Rule, Source, decide


@dataclass(frozen=True, eq=False)
class Course:
    power_kw: dict[str, Vector]
    """Of every source and battery. NaN where a generator is off."""
    soc: dict[str, Vector]
    """At the start, and after each step."""
    start_cost: float
    unserved_kw: Vector


class _Bank:
    """`Battery.range_kw` and `Battery.advance`, for steps of one length."""

    def __init__(self, battery: Battery, hours: float) -> None:
        self.battery, self.socs, self.powers = battery, [battery.soc], list[float]()
        self._in_kw = battery.capacity_kwh / hours / battery.charge_efficiency
        self._out_kw = battery.capacity_kwh / hours * battery.discharge_efficiency
        self._limits = (
            *(battery.min_soc, battery.max_soc),
            *(battery.max_charge_kw, battery.max_discharge_kw),
        )
        self._settle(battery.soc)

    def give(self, power_kw: float) -> None:
        self.powers.append(power_kw)
        if power_kw:
            self._settle(self.soc - power_kw / (self._out_kw if power_kw > 0 else self._in_kw))
        self.socs.append(self.soc)

    def _settle(self, soc: float) -> None:
        low, high, charge_kw, discharge_kw = self._limits
        self.soc = soc
        self.room_kw = min(charge_kw, (high - soc) * self._in_kw) if soc < high else 0.0
        self.stored_kw = min(discharge_kw, (soc - low) * self._out_kw) if soc > low else 0.0


class _Supply:
    """A generator or a grid connection, and what it may do in the next step."""

    def __init__(self, device: Generator | Grid, hours: float) -> None:
        self.powers: list[float | None] = []
        self.start_cost, self._seconds, self._ramp_kw = 0.0, 3600 * hours, 0.0
        if isinstance(device, Grid):
            self._commit, self._range = None, (0.0, device.max_import_kw)
        else:
            self._commit, self._range = device.commit, (device.min_kw, device.max_kw)
            self._ramp_kw = 60 * hours * (device.ramp_kw_per_min or 0.0)
        state = device.initial_state()
        self._on, self._held_s = state.get("on", True), state.get("held_s", 0.0)
        self._is_free = not self._commit
        self._offer(state.get("power_kw"))

    def give(self, power_kw: float | None) -> None:
        self.powers.append(power_kw)
        if self._commit:
            if (power_kw is not None) != self._on:
                if not self._on:
                    self.start_cost += self._commit.cost_of_start(self._held_s)
                self._on, self._held_s, self._is_free = not self._on, 0.0, False
            self._held_s += self._seconds
        if self._ramp_kw or not self._is_free:
            self._offer(power_kw)

    def _offer(self, was_kw: float | None) -> None:
        low, high = self._range
        was_kw = was_kw if self._on else low
        if self._ramp_kw and was_kw is not None:
            was_kw = min(max(was_kw, low), high)
            low, high = max(low, was_kw - self._ramp_kw), min(high, was_kw + self._ramp_kw)
        self._is_free = not self._commit or self._commit.may_switch(self._on, self._held_s)
        can_run = high > 0 and (self._on or self._is_free)
        self.source = Source(low, high, not (self._commit and self._is_free)) if can_run else None


def replay(
    rule: Rule, devices: Mapping[str, Device], available_kw: Mapping[str, Vector], period: Period
) -> Course:
    """`available_kw` is what each solar and wind device could give."""
    hours, steps = period.step_hours, len(period.horizon)
    net_kw = period.demand_kw - period.given_kw - sum(available_kw.values())
    banks = {n: _Bank(d, hours) for n, d in devices.items() if isinstance(d, Battery)}
    supplies = {n: _Supply(d, hours) for n, d in devices.items() if isinstance(d, Generator | Grid)}
    needs_runner = all(getattr(d, "commit", None) for d in devices.values() if can_form(d))
    orders = _merit_orders(devices, supplies, period)
    _run(rule, net_kw.tolist(), list(banks.values()), orders, needs_runner)

    power_kw = {name: np.array(it.powers, np.float64) for name, it in (banks | supplies).items()}
    left_kw = sum(map(np.nan_to_num, power_kw.values()), np.zeros(steps)) - net_kw
    surplus_kw = np.maximum(left_kw, 0.0)
    for name, device in devices.items():
        if isinstance(device, Grid):
            imported_kw = np.nan_to_num(power_kw[name])
            taken_kw = np.minimum(surplus_kw, imported_kw + device.max_export_kw)
            power_kw[name], surplus_kw = imported_kw - taken_kw, surplus_kw - taken_kw
    for name, most_kw in available_kw.items():
        taken_kw = np.minimum(surplus_kw, most_kw)
        power_kw[name], surplus_kw = most_kw - taken_kw, surplus_kw - taken_kw
    # A surplus that nothing can take drives generators below their least output.
    generators = [name for name in supplies if isinstance(devices[name], Generator)]
    running_kw = sum((np.nan_to_num(power_kw[name]) for name in generators), np.full(steps, 1e-300))
    for name in generators:
        power_kw[name] *= 1 - np.minimum(surplus_kw, running_kw) / running_kw
    return Course(
        power_kw,
        {name: np.array(bank.socs) for name, bank in banks.items()},
        sum(supply.start_cost for supply in supplies.values()),
        np.where(left_kw < -1e-12 * np.abs(net_kw).max(), -left_kw, 0.0),
    )


def _run(
    rule: Rule,
    net_kw: list[float],
    banks: list[_Bank],
    orders: list[list[_Supply]],
    needs_runner: bool,
) -> None:
    stops = [
        (bank, min(rule.stop_soc, bank.battery.max_soc) - 1e-9, bank.battery.capacity_kwh)
        for bank in banks
    ]
    master = False
    for net, supplies in zip(net_kw, orders, strict=True):
        room_kw = stored_kw = lacking_kwh = 0.0
        for bank, stop_soc, capacity_kwh in stops:
            room_kw += bank.room_kw
            stored_kw += bank.stored_kw
            lacking_kwh += (stop_soc - bank.soc) * capacity_kwh
        sources = [supply.source for supply in supplies if supply.source]
        if needs_runner and sources and not any(source.must_run for source in sources):
            sources[0] = sources[0]._replace(must_run=True)
        recharging = master and lacking_kwh > 0
        battery_kw, outputs, master = decide(rule, net, room_kw, stored_kw, sources, recharging)
        for bank in banks:
            if battery_kw > 0:
                bank.give(battery_kw * bank.stored_kw / stored_kw)
            else:
                bank.give(battery_kw * bank.room_kw / room_kw if battery_kw else 0.0)
        outputs.reverse()
        for supply in supplies:
            supply.give(outputs.pop() if supply.source else None)


def prices_per_kwh(name: str, device: Device, period: Period) -> Vector:
    """`rules.cost_per_kwh`, for every step."""
    if isinstance(device, Generator):
        price = device.running_cost.per_hour(device.max_kw) / (device.max_kw or 1.0)
        return np.full(len(period.horizon), price)
    return period.series[name]["import_price"]


def _merit_orders(
    devices: Mapping[str, Device], supplies: Mapping[str, _Supply], period: Period
) -> list[list[_Supply]]:
    """For each step, cheapest first and then by name."""
    names = sorted(supplies)
    prices = np.array([prices_per_kwh(name, devices[name], period) for name in names])
    ranks = np.argsort(prices.reshape(len(names), len(period.horizon)), axis=0, kind="stable")
    orders: list[list[_Supply]] = np.array([supplies[name] for name in names])[ranks.T].tolist()
    return orders
