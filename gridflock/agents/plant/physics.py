"""What the devices really do, given their set-points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gridflock.devices import Inputs
from gridflock.drivers import Reading, Setpoint
from gridflock.horizon import Horizon
from gridflock.site import Site


@dataclass(frozen=True)
class StepRecord:
    """One control step as it happened."""

    step: int
    time: float
    agreed: bool
    power_kw: dict[str, float]
    states: dict[str, dict[str, Any]]
    """At the end of the step."""
    modes: dict[str, str]
    cost: float
    unserved_kwh: float


class Plant:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.states = {name: device.initial_state() for name, device in site.devices.items()}
        self._power_kw: dict[str, float] = {}

    def readings(self) -> dict[str, Reading]:
        return {name: Reading(self._power_kw.get(name), self.states[name]) for name in self.states}

    def advance(self, step: int, time: float, setpoints: Mapping[str, Setpoint]) -> StepRecord:
        """Run one control step. A device that has no set-point is left to its safe behaviour."""
        devices = self.site.devices
        horizon = Horizon.of(time, [(self.site.control.step_seconds, 1)])
        inputs = {
            name: Inputs(horizon, self.site.feed(name).window(horizon), self.states[name])
            for name in devices
        }
        ranges = {name: device.range_kw(inputs[name]) for name, device in devices.items()}
        power = {}
        for name, device in devices.items():
            given = setpoints.get(name)
            wanted = device.safe_kw(inputs[name]) if given is None else given.power_kw
            power[name] = min(max(wanted, ranges[name][0]), ranges[name][1])
        self._balance(power, ranges, inputs)

        self._power_kw = power
        self.states = {name: devices[name].advance(power[name], inputs[name]) for name in devices}
        modes = {name: setpoints[name].mode if name in setpoints else "silent" for name in devices}
        cost = sum(devices[name].cost_per_hour(power[name], inputs[name]) for name in devices)
        unserved = sum(power[name] - ranges[name][0] for name in devices if devices[name].is_demand)
        hours = float(horizon.step_hours[0])
        agreed = all(mode == "agreed" for mode in modes.values())
        return StepRecord(
            step, time, agreed, power, self.states, modes, cost * hours, unserved * hours
        )

    def _balance(
        self,
        power: dict[str, float],
        ranges: Mapping[str, tuple[float, float]],
        inputs: Mapping[str, Inputs],
    ) -> None:
        """The grid-former takes what is left.

        Past its limits the frequency drifts. The other sources then answer in proportion to their
        room, as on droop, and last of all loads are shed, cheapest first.
        """
        devices, former = self.site.devices, self.site.grid_former

        def shed_cost(name: str) -> float:
            served_kw, device = -ranges[name][0], devices[name]
            return device.cost_per_hour(0.0, inputs[name]) / served_kw if served_kw else 0.0

        loads = sorted((name for name in devices if devices[name].is_demand), key=shed_cost)
        sources = [name for name in devices if name != former and name not in loads]
        short_kw = -sum(power.values())
        end = 1 if short_kw > 0 else 0
        if end == 0:
            loads.reverse()
        for names in [[former] if former else [], sources, *([name] for name in loads)]:
            short_kw = _take_up(short_kw, power, {name: ranges[name][end] for name in names})
        # A surplus that nothing can take drives generators below their least output.
        if short_kw < 0:
            _take_up(short_kw, power, {name: 0.0 for name in devices if power[name] > 0})


def _take_up(short_kw: float, power: dict[str, float], limits: Mapping[str, float]) -> float:
    """Move devices toward their limits, each by the same share of its room. Returns the rest."""
    room_kw = sum(limit - power[name] for name, limit in limits.items())
    if room_kw * short_kw <= 0:
        return short_kw
    share = min(short_kw / room_kw, 1.0)
    for name, limit in limits.items():
        power[name] = limit if share == 1 else power[name] + share * (limit - power[name])
    return short_kw - room_kw if share == 1 else 0.0
