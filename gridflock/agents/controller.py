"""What an agent does in each control step: read, agree, act. It does no I/O and has no clock."""

from collections.abc import Callable
from functools import partial
from math import inf
from zlib import crc32

import numpy as np

from gridflock.agents.report import DevicePlan, FrozenInputs, Report
from gridflock.devices import Inputs
from gridflock.drivers import Mode, Reading, Setpoint, Tick
from gridflock.protocols.agreement import Plan, agree
from gridflock.protocols.link import SILENCE_S
from gridflock.protocols.messages import Message
from gridflock.protocols.node import Effort, Node
from gridflock.site import AgentConfig


class Controller:
    """It is driven as a `Node` is, and calls `act` and `report` when it has something for them."""

    def __init__(
        self,
        config: AgentConfig,
        act: Callable[[Setpoint], None],
        report: Callable[[Report], None],
        *,
        incarnation: int,
        silence_s: float = SILENCE_S,
    ) -> None:
        self.config, self.name = config, config.name
        self.node = Node(
            config.name,
            config.neighbours,
            incarnation=incarnation,
            terms=crc32(repr(config.control).encode()),
            silence_s=silence_s,
        )
        self.outbox = self.node.outbox
        self.state = config.device.initial_state()
        self.plan: Plan | None = None
        """The last that was agreed."""
        self._act, self._report = act, report
        self._deadline = inf

    @property
    def wake_at(self) -> float:
        return min(self.node.wake_at, self._deadline)

    def begin_step(self, tick: Tick, reading: Reading, now: float) -> None:
        config = self.config
        horizon = config.control.horizon_at(tick.time)
        self.state = self.state | reading.state
        self._tick = tick
        self.inputs = Inputs(horizon, config.feed.window(horizon), self.state)
        self._deadline = inf if tick.deadline_s is None else now + tick.deadline_s
        program = partial(
            agree,
            device=config.device,
            model=config.device.model(self.inputs),
            control=config.control,
            earlier=self.plan,
        )
        self.node.start("plan", tick.step, program, self._on_plan, now)

    def receive(self, sender: str, message: Message, now: float) -> None:
        self.node.receive(sender, message, now)

    def tick(self, now: float) -> None:
        self.node.tick(now)
        if now >= self._deadline:
            self._fall_back()

    def price(self) -> float | None:
        """Of the present step, by the last agreed plan."""
        step = self._step_of_plan()
        return None if self.plan is None or step is None else float(self.plan.price[step])

    def _on_plan(self, plan: Plan, effort: Effort) -> None:
        tree = self.node.tree
        assert tree is not None
        unbalanced = np.abs(plan.imbalance)
        first_unbalanced = int(np.argmax(unbalanced > 0.01 * unbalanced.max())) % len(plan.horizon)
        self._report(
            Report(
                step=self._tick.step,
                status=plan.status,
                members=len(tree.members),
                inputs=FrozenInputs.of(self.inputs),
                plan=DevicePlan.of(plan.model, plan.x, plan.prices) if plan.agreed else None,
                iterations=plan.iterations,
                rounds=effort.rounds,
                messages=effort.messages,
                seconds=effort.seconds,
                bound=plan.bound if plan.agreed else None,
                cost_floor=plan.scale.cost_floor,
                unbalanced_step=first_unbalanced if plan.status == "infeasible" else None,
                dropped=dict(self.node.dropped),
            )
        )
        if plan.agreed:
            self.plan = plan
            self._set("agreed", float(plan.power_kw[0]))
        else:
            self._fall_back()

    def _step_of_plan(self) -> int | None:
        return None if self.plan is None else self.plan.horizon.step_at(self._tick.time)

    def _fall_back(self) -> None:
        step = self._step_of_plan()
        if self.plan is None or step is None:
            self._set("safe", self.config.device.safe_kw(self.inputs))
        else:
            self._set("holding", float(self.plan.power_kw[step]))

    def _set(self, mode: Mode, power_kw: float) -> None:
        """The one way out for a set-point, which holds it to the device's present limits."""
        lowest, highest = self.config.device.range_kw(self.inputs)
        self._deadline = inf
        self._act(Setpoint(self._tick.step, mode, min(max(power_kw, lowest), highest) + 0.0))
