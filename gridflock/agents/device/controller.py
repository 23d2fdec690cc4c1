"""What an agent does in each control step: read, agree, act. It does no I/O and has no clock."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from zlib import crc32

import numpy as np

from gridflock.agents.device.measurements import screen
from gridflock.agents.device.offers import offer_of
from gridflock.agents.device.orders import Order, Orders, runs_free
from gridflock.agents.device.outlook import Outlook
from gridflock.agents.planner import Planned, plan_step
from gridflock.agents.report import Report
from gridflock.devices import Inputs
from gridflock.drivers import Mode, Reading, Setpoint, Tick
from gridflock.horizon import Horizon
from gridflock.protocols.agreement import Plan
from gridflock.protocols.fast import share_out
from gridflock.protocols.link import SILENCE_S
from gridflock.protocols.messages import Message
from gridflock.protocols.node import Effort, Node
from gridflock.site import AgentConfig

BEATS = 1 << 16
"""More than there can be in a step."""
RECKONING_S = 3600.0
"""How long a store's charge may be reckoned from its power before it is taken out of service."""


class Controller:
    """It is driven as a `Node` is, and calls `act` and `report` when it has something for them.

    In `shadow`, its set-points are known not to reach the device.
    """

    def __init__(
        self,
        config: AgentConfig,
        act: Callable[[Setpoint], None],
        report: Callable[[Report], None],
        *,
        incarnation: int,
        simulated: bool = True,
        shadow: bool = False,
        silence_s: float = SILENCE_S,
    ) -> None:
        self.config, self.name, self._device = config, config.name, config.device
        terms = crc32(config.control.model_dump_json(exclude_defaults=True).encode())
        self._wiring = None
        if config.network:
            from gridflock.agents.device.wiring import Wiring

            self._wiring = Wiring(config, config.network)
            terms = crc32(self._wiring.terms, terms)
        self.node = Node(
            config.name,
            config.neighbours,
            incarnation=incarnation,
            terms=terms,
            silence_s=silence_s,
            keeps_time=config.forms_grid,
        )
        self.outbox = self.node.outbox
        self.outlook = Outlook(config, simulated)
        self.state = config.device.initial_state()
        self.reading = Reading()
        self.planned: Planned | None = None
        """The last that was agreed."""
        self.held: Orders | None = None
        """What stands in for it after a restart."""
        self.setpoint: Setpoint | None = None
        self.order = Order(0.0)
        self.time = 0.0
        """From when the set-point holds."""
        self._act, self._report = act, report
        self._simulated, self._shadow = simulated, shadow
        self._tick: Tick | None = None
        self._mode: Mode = "safe"
        self._deadline = inf
        self._observed_at: float | None = None
        self._soc_at = inf if simulated or "soc" not in self.state else -inf
        self._doubts: list[str] = []

    @property
    def wake_at(self) -> float:
        return min(self.node.wake_at, self._deadline)

    @property
    def warnings(self) -> list[str]:
        used = self.planned.inputs if self.planned and self._mode == "agreed" else self.inputs
        found = [*self._doubts, *self.outlook.warnings, *self._device.warnings(used)]
        if not self.inputs.in_service:
            found.append("its state of charge is not known, so it is left out of the plan")
        return found

    @property
    def plan(self) -> Plan | None:
        return self.planned.plan if self.planned else None

    def orders(self) -> Orders | None:
        if self.planned is None:
            return self.held
        return Orders.of(self._device, self.planned.inputs, self.planned.plan)

    def receive(self, sender: str, message: Message, now: float) -> None:
        self.node.receive(sender, message, now)

    def tick(self, now: float) -> None:
        self.node.tick(now)
        if now >= self._deadline:
            if not self._has_acted:
                self._on_plan(self._now.step, None, Effort(0, 0, 0.0))
            else:
                self._issue()

    def begin(self, tick: Tick, reading: Reading, now: float) -> None:
        """Start a control step or, within one, a beat of the fast layer."""
        is_new = self._tick is None or tick.step != self._tick.step
        self._observe(tick.time + tick.offset_s, reading)
        self._tick = tick
        if tick.deadline_s is not None and (is_new or self._deadline == inf):
            self._deadline = now + tick.deadline_s
        if is_new:
            self._begin_step(tick, now)
        elif not tick.beat and self._has_acted:
            self._issue()  # a plant that has restarted asks again
        if tick.beat:
            self._begin_beat(tick, now)

    @property
    def _now(self) -> Tick:
        assert self._tick is not None
        return self._tick

    @property
    def _has_acted(self) -> bool:
        return self.setpoint is not None and self.setpoint.step == self._now.step

    def _observe(self, time: float, reading: Reading) -> None:
        """What was not measured is carried forward from the last reading."""
        reading, self._doubts = screen(reading, self._device, self.outlook.usual_kw)
        obeyed = None if self._shadow else self.setpoint
        if self.state.keys() - reading.state.keys() and self._observed_at is not None:
            elapsed_s, power_kw = time - self._observed_at, self._known_kw()
            if 0 < elapsed_s <= RECKONING_S and power_kw is not None:
                span = self._present(Horizon.of(self._observed_at, [(elapsed_s, 1)]))
                self.state = self._device.advance(power_kw, span)
        self.state, self.reading, self._observed_at = self.state | reading.state, reading, time
        if "soc" in reading.state and not self._simulated:
            self._soc_at = time
        self.outlook.observe(time, reading, obeyed)

    def _known_kw(self) -> float | None:
        if self.reading.power_kw is None and self.setpoint and not self._shadow:
            return self.setpoint.power_kw
        return self.reading.power_kw

    def _present(self, horizon: Horizon | None = None) -> Inputs:
        """The inputs for what is left of the step, by the latest reading."""
        series = {key: values[:1] for key, values in self.inputs.series.items()}
        if horizon is None:
            horizon, series = self._rest_of_step(), self.outlook.with_present(series)
        return Inputs(horizon, series, self.state, self.order.commands, 0.0, self.inputs.in_service)

    def _rest_of_step(self) -> Horizon:
        start, end = self.inputs.horizon.edges[:2]
        return Horizon(np.array([min(start + self._now.offset_s, end - 0.1), end]))

    def _begin_step(self, tick: Tick, now: float) -> None:
        horizon = self.config.control.horizon_at(tick.time)
        in_service = tick.time - self._soc_at <= RECKONING_S
        self.inputs = Inputs(
            horizon, self.outlook.series(horizon), self.state, in_service=in_service
        )
        program = partial(
            plan_step,
            config=self.config,
            inputs=self.inputs,
            earlier=self.plan,
            power_kw=self._known_kw() if in_service else 0.0,
            kvar=self._wiring.present_kvar(self.inputs, self.reading) if self._wiring else 0.0,
        )
        self.node.start("plan", tick.step, program, partial(self._on_plan, tick.step), now)

    def _on_plan(self, step: int, planned: Planned | None, effort: Effort) -> None:
        if planned and planned.plan.agreed:
            self.planned, self._epoch = planned, self.node.epoch
            self.order = Order.of(self._device, planned.inputs, planned.plan, 0)
            self._mode = "agreed"
        else:
            orders = self.orders()
            held = orders.at(self._now.time) if orders else None
            fits = held is not None and held.fits(self._device, self._present())
            self.order, self._mode = held or self.order, "holding" if fits else "safe"
        if planned is None:
            self._report(Report.of_nothing(step, self.inputs, self.node))
        else:
            report = Report.of(step, planned, self.order.commands, effort, self.node)
            self._report(self._wiring.report(report, planned.plan) if self._wiring else report)
        self._planned_kw = self.order.power_kw
        self._issue()

    def _begin_beat(self, tick: Tick, now: float) -> None:
        offer, measured_kw = None, self.reading.power_kw
        agreed = self._has_acted and self._mode == "agreed" and not self._shadow
        fresh = self.reading.age_s <= self.config.control.fast_step
        if agreed and fresh and self.planned and measured_kw is not None:
            offer = offer_of(
                self._device,
                self._present(),
                self.planned.plan,
                measured_kw,
                (self._planned_kw, self.order.power_kw) if self.config.forms_grid else None,
            )
            if offer and self._wiring:
                offer = self._wiring.offer(offer, self.planned.plan)
        step = tick.step * BEATS + tick.beat % BEATS
        done = partial(self._on_beat, tick, self.planned)
        self.node.start("fast", step, partial(share_out, offer=offer), done, now)

    def _on_beat(
        self, tick: Tick, basis: Planned | None, power_kw: float | None, _: Effort
    ) -> None:
        if tick is not self._tick or not self._has_acted:
            return
        if power_kw is not None and basis is self.planned and self._mode == "agreed":
            free = runs_free(self._device, self._present(), power_kw, 0)
            self.order = replace(self.order, power_kw=power_kw, unrestricted=free)
        self._issue()

    def _issue(self) -> None:
        """The one way out for a set-point."""
        device, tick, self._deadline = self._device, self._now, inf
        mode = self._mode if self.inputs.in_service else "safe"
        if mode == "safe":
            self.order = Order.safe(device, replace(self._present(), commands={}))
        setpoint = self.order.guarded(device, self._present(), tick.step, mode)
        if self._wiring:
            setpoint = self._wiring.setpoint(setpoint, self.order, self._present(), self.reading)
        epoch = self._epoch if mode == "agreed" else None
        self.setpoint = replace(setpoint, beat=tick.beat, epoch=epoch)
        self.time = tick.time + tick.offset_s
        self._act(self.setpoint)
