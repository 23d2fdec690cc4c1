"""What the devices really do, given their set-points."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from gridflock.agents.device.orders import Order
from gridflock.agents.device.outlook import FREE_RUNNING
from gridflock.devices import Inputs
from gridflock.drivers import Reading, Setpoint
from gridflock.horizon import Horizon
from gridflock.site import Site

if TYPE_CHECKING:
    from gridflock.agents.plant.wires import Wires

INSTANT_S = 0.1


@dataclass(frozen=True)
class Flow:
    """The site over a stretch of time in which nothing changes."""

    inputs: dict[str, Inputs]
    power_kw: dict[str, float]
    wires: "Wires | None" = None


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
    losses_kw: float = 0.0
    voltage_pu: dict[str, float] = field(default_factory=dict)
    """By bus and, like `reactive_kvar`, at the end of the step."""
    reactive_kvar: dict[str, float] = field(default_factory=dict)


class Plant:
    """A device keeps to the last of its `setpoints`, and is on its safe behaviour before any."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.states = {name: device.initial_state() for name, device in site.devices.items()}
        self.setpoints: dict[str, Setpoint] = {}
        self._start_tally()

    def flow(self, time: float, seconds: float) -> Flow:
        horizon = Horizon.of(time, [(seconds, 1)])
        inputs, ranges, power = {}, {}, {}
        for name, device in self.site.devices.items():
            given = self.setpoints.get(name)
            series = self.site.feed(name).window(horizon)
            inputs[name] = Inputs(
                horizon, series, self.states[name], given.commands if given else {}
            )
            if given is None:
                order = Order.safe(device, inputs[name])
            else:
                order = Order(given.power_kw, given.unrestricted)
            ranges[name] = device.range_kw(inputs[name])
            power[name] = order.within(device, *ranges[name])

        def balanced(losses_kw: float) -> dict[str, float]:
            moved = dict(power)
            self._balance(moved, ranges, inputs, losses_kw)
            return moved

        if self.site.network is None:
            return Flow(inputs, balanced(0.0))
        from gridflock.agents.plant.wires import carry

        return Flow(inputs, *carry(self.site, inputs, self.setpoints, balanced))

    def readings(self, time: float) -> dict[str, Reading]:
        """What meters show. None of them can see what a curtailed or shed device would do."""
        flow = self.flow(time, INSTANT_S)
        return {
            name: Reading(
                flow.power_kw[name],
                self.states[name],
                {k: float(v[0]) for k, v in given.series.items() if k not in FREE_RUNNING},
                flow.wires.reactive_kvar[name] if flow.wires else None,
                flow.wires.voltage_pu[str(self.site.devices[name].bus)] if flow.wires else None,
            )
            for name, given in flow.inputs.items()
        }

    def run(self, flow: Flow) -> None:
        """Let a flow's time pass."""
        self.states = dict(self.states)
        for name, device in self.site.devices.items():
            power_kw, inputs = flow.power_kw[name], flow.inputs[name]
            hours = inputs.first_hours
            self._energy_kwh[name] += power_kw * hours
            self._cost += device.cost_per_hour(power_kw, inputs) * hours
            self._unserved_kwh += device.unserved_kwh(power_kw, inputs)
            self.states[name] = device.advance(power_kw, inputs)
        self._hours += hours
        self._wires = flow.wires

    def close_step(self, step: int, time: float) -> StepRecord:
        """What has happened since the last call."""
        modes = dict.fromkeys(self.site.devices, "silent")
        modes |= {name: given.mode for name, given in self.setpoints.items() if given.step == step}
        agreed = all(mode == "agreed" for mode in modes.values())
        power_kw = {name: kwh / self._hours for name, kwh in self._energy_kwh.items()}
        record = StepRecord(
            step, time, agreed, power_kw, self.states, modes, self._cost, self._unserved_kwh
        )
        if wires := self._wires:
            record = replace(
                record,
                losses_kw=sum(power_kw.values()),
                voltage_pu=wires.voltage_pu,
                reactive_kvar=wires.reactive_kvar,
            )
        self._start_tally()
        return record

    def _start_tally(self) -> None:
        self._energy_kwh = dict.fromkeys(self.site.devices, 0.0)
        self._hours = self._cost = self._unserved_kwh = 0.0

    def _balance(
        self,
        power: dict[str, float],
        ranges: Mapping[str, tuple[float, float]],
        inputs: Mapping[str, Inputs],
        losses_kw: float,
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
        short_kw = losses_kw - sum(power.values())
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
