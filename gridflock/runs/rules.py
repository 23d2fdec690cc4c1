"""Rules that run a site with no plan and no forecast: the baselines that planning must beat.

Under both, sun and wind come first and their surplus charges the battery.

- Load following: the battery covers what it can, and generators give only the rest.
- Master/slave (Peña 2019, section 4.2): the battery is master until it is down to its least charge.
  The generator then takes over and charges it too, up to a threshold, and stops.

`decide` is one step on plain floats. `operate` runs it through a series with no site at all, for
studies; `RuleRunner` runs it on a site's devices, for the plant.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from gridflock.devices import Device, Inputs
from gridflock.devices.battery import Battery
from gridflock.devices.generator import Generator
from gridflock.devices.security import can_form
from gridflock.drivers import Setpoint
from gridflock.horizon import Vector
from gridflock.site import Site


@dataclass(frozen=True)
class Rule:
    stop_soc: float = 0.0
    """Once a generator is master, it stays so until the battery is this full: Peña's SOC_stp."""
    charge_kw: float = 0.0
    """What a generator that is master adds for the battery: P_charge."""
    excess_kw: float = 0.0
    """A surplus of sun and wind below this is not worth charging with: P_excess."""


LOAD_FOLLOWING = Rule()


def master_slave(stop_soc: float = 0.8, charge_kw: float = inf, excess_kw: float = 0.0) -> Rule:
    return Rule(stop_soc, charge_kw, excess_kw)


class Source(NamedTuple):
    """A generator or a grid connection in one step. Sources are listed cheapest first."""

    min_kw: float
    max_kw: float
    must_run: bool = False


class Store(NamedTuple):
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    soc: float = 0.5
    min_soc: float = 0.0
    max_soc: float = 1.0
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95


def decide(
    rule: Rule,
    net_kw: float,
    room_kw: float,
    stored_kw: float,
    sources: Sequence[Source],
    recharging: bool,
) -> tuple[float, list[float | None], bool]:
    """The battery's power, each source's (None if off), and whether a generator is now master.

    `net_kw` is demand less sun and wind. The battery can take `room_kw` and give `stored_kw`.
    `recharging` says that a generator was master, and that the battery is still below `stop_soc`.
    What the answer leaves over is for the caller to spill, and what it lacks is unserved.
    """
    outputs: list[float | None] = []
    least_kw = most_kw = 0.0
    for low, high, must_run in sources:
        outputs.append(low if must_run else None)
        if must_run:
            least_kw += low
            most_kw += high
    master = rule.stop_soc > 0 and (recharging or net_kw > stored_kw + least_kw)
    needed_kw = net_kw if master else net_kw - stored_kw
    wanted_kw = net_kw + min(rule.charge_kw, room_kw) if master else needed_kw
    running = any(must_run for _, _, must_run in sources) if master else True
    for index, (low, high, must_run) in enumerate(sources):
        # No second machine starts only to charge.
        if not must_run and (most_kw < needed_kw or (not running and wanted_kw > 0)):
            outputs[index], running = low, True
            least_kw += low
            most_kw += high
    given_kw = least_kw
    for index, output in enumerate(outputs):
        if output is not None and given_kw < wanted_kw:
            more_kw = min(wanted_kw - given_kw, sources[index].max_kw - output)
            outputs[index] = output + more_kw
            given_kw += more_kw
    battery_kw = min(max(net_kw - given_kw, -room_kw), stored_kw)
    if not given_kw and -rule.excess_kw < net_kw < 0:
        battery_kw = 0.0
    return battery_kw, outputs, master


@dataclass(frozen=True, eq=False)
class Operation:
    """One value per step; `output_kw` and `on` have a column per source."""

    output_kw: Vector
    on: Vector
    battery_kw: Vector
    soc: Vector
    """At the end of the step."""
    spilled_kw: Vector
    unserved_kw: Vector


def operate(
    rule: Rule, net_kw: Vector, step_hours: float, store: Store, sources: Sequence[Source]
) -> Operation:
    """A rule through a series of demand less sun and wind. Sources start and stop at will."""
    soc, master, full_kw = store.soc, False, store.capacity_kwh / step_hours
    in_kw, out_kw = full_kw / store.charge_efficiency, full_kw * store.discharge_efficiency
    stop_soc = min(rule.stop_soc, store.max_soc) - 1e-9 if full_kw else -inf
    rows = []
    for net in net_kw.tolist():
        room_kw = min(store.max_charge_kw, max(store.max_soc - soc, 0.0) * in_kw)
        stored_kw = min(store.max_discharge_kw, max(soc - store.min_soc, 0.0) * out_kw)
        recharging = master and soc < stop_soc
        battery_kw, outputs, master = decide(rule, net, room_kw, stored_kw, sources, recharging)
        if battery_kw:
            soc -= battery_kw / (out_kw if battery_kw > 0 else in_kw)
        rows.append((battery_kw, soc, *outputs))
    table = np.array(rows, dtype=np.float64).reshape(len(rows), 2 + len(sources))
    output_kw = np.nan_to_num(table[:, 2:])
    left_kw = output_kw.sum(axis=1) + table[:, 0] - net_kw
    on = 1.0 - np.isnan(table[:, 2:])
    return Operation(
        output_kw, on, table[:, 0], table[:, 1], np.maximum(left_kw, 0), np.maximum(-left_kw, 0)
    )


class RuleRunner:
    """A rule on a site. Batteries act as one; kinds that a rule knows nothing of are left safe."""

    def __init__(self, site: Site, rule: Rule) -> None:
        self.devices, self.rule, self._master = site.devices, rule, False
        self._batteries = {n: d for n, d in site.devices.items() if isinstance(d, Battery)}
        able = filter(can_form, site.devices.values())
        self._needs_runner = all(getattr(device, "commit", None) for device in able)

    def setpoints(self, step: int, inputs: Mapping[str, Inputs]) -> dict[str, Setpoint]:
        """From each device's inputs for the present step alone."""
        devices = self.devices
        sources = self._sources(inputs)
        ranges = {name: device.range_kw(inputs[name]) for name, device in self._batteries.items()}
        others = [name for name in devices if name not in sources and name not in ranges]
        power = {name: devices[name].safe_kw(inputs[name]) for name in others}
        room_kw = -sum(low for low, _ in ranges.values())
        stored_kw = sum(high for _, high in ranges.values())
        lacking_kwh = sum(
            (min(self.rule.stop_soc, battery.max_soc) - 1e-9 - inputs[name].state["soc"])
            * battery.capacity_kwh
            for name, battery in self._batteries.items()
        )
        battery_kw, outputs, self._master = decide(
            self.rule,
            -sum(power.values()),
            room_kw,
            stored_kw,
            list(sources.values()),
            self._master and lacking_kwh > 0,
        )
        for name, (low, high) in ranges.items():
            if battery_kw > 0:
                power[name] = battery_kw * high / stored_kw
            else:
                power[name] = -battery_kw * low / room_kw if room_kw else 0.0
        commands = {}
        for name, output in zip(sources, outputs, strict=True):
            power[name] = output or 0.0
            if getattr(devices[name], "commit", None):
                commands[name] = {"on": output is not None}
        self._spill(power, inputs)
        return {
            name: Setpoint(step, "agreed", power[name], commands=commands.get(name, {}))
            for name in devices
        }

    def _sources(self, inputs: Mapping[str, Inputs]) -> dict[str, Source]:
        ranked = []
        for name, device in self.devices.items():
            if device.kind == "grid" or isinstance(device, Generator):
                source = _source(device, inputs[name])
                if source.max_kw > 0:
                    ranked.append((cost_per_kwh(device, inputs[name]), name, source))
        sources = {name: source for _, name, source in sorted(ranked)}
        if self._needs_runner and sources and not any(s.must_run for s in sources.values()):
            first = next(iter(sources))
            sources[first] = sources[first]._replace(must_run=True)
        return sources

    def _spill(self, power: dict[str, float], inputs: Mapping[str, Inputs]) -> None:
        """Export a surplus, and curtail what is left of it. A lack is the plant's to shed."""
        for kinds in (("grid",), ("solar", "wind")):
            for name, device in self.devices.items():
                if device.kind in kinds and (surplus_kw := sum(power.values())) > 0:
                    power[name] = max(power[name] - surplus_kw, device.range_kw(inputs[name])[0])


def _source(device: Device, inputs: Inputs) -> Source:
    low, high = device.range_kw(replace(inputs, commands={"on": True}))
    stays_on = not isinstance(device, Generator) or device.runs(
        replace(inputs, commands={"on": False})
    )
    return Source(max(low, 0.0), high, stays_on)


def cost_per_kwh(device: Device, inputs: Inputs) -> float:
    if isinstance(device, Generator):
        return device.running_cost.per_hour(device.max_kw) / device.max_kw
    return float(inputs.series["import_price"][0])
