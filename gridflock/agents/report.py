"""What agents and the supervisor publish for people and dashboards. No agent reads any of it."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from gridflock.agents.planner import Planned
from gridflock.devices import Inputs
from gridflock.devices.base import own_power_kw
from gridflock.devices.model import Model
from gridflock.drivers import Mode
from gridflock.horizon import Horizon, Vector
from gridflock.protocols.iterate import Status
from gridflock.protocols.node import Effort, Node
from gridflock.site import AgentConfig


@dataclass(frozen=True)
class DeviceState:
    time: str
    power_kw: float
    mode: Mode
    price: float | None
    soc: float | None
    host: str
    pid: int
    measured_kw: float | None = None
    shadow: bool = False
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    """Link messages refused since the agent started, by reason."""
    reactive_kvar: float | None = None
    """Its set-point."""
    voltage_pu: float | None = None
    """As measured."""


@dataclass(frozen=True)
class DeviceInfo:
    kind: str
    neighbours: list[str]
    forms_grid: bool
    currency: str
    timezone: str
    step_seconds: float
    rating_kw: float | None
    capacity_kwh: float | None

    @classmethod
    def of(cls, config: AgentConfig) -> Self:
        return cls(
            kind=config.device.kind,
            neighbours=list(config.neighbours),
            forms_grid=config.forms_grid,
            currency=config.currency,
            timezone=config.zone.key,
            step_seconds=config.control.step_seconds,
            rating_kw=config.device.rating_kw,
            capacity_kwh=getattr(config.device, "capacity_kwh", None),
        )


@dataclass(frozen=True)
class FrozenInputs:
    """`Inputs` as JSON, so that the supervisor can solve the very same problem."""

    edges: list[float]
    series: dict[str, list[float]]
    state: dict[str, Any]
    penalty: float = 0.0
    in_service: bool = True
    caution: float = 0.0

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        series = {key: values.tolist() for key, values in inputs.series.items()}
        return cls(
            inputs.horizon.edges.tolist(),
            series,
            inputs.state,
            inputs.penalty,
            inputs.in_service,
            inputs.caution,
        )

    def thaw(self) -> Inputs:
        series = {key: np.array(values) for key, values in self.series.items()}
        return Inputs(
            Horizon(np.array(self.edges)),
            series,
            self.state,
            {},
            self.penalty,
            self.in_service,
            self.caution,
        )


@dataclass(frozen=True)
class BusPlan:
    """The AC power flow of an agreed plan, with one value per step."""

    voltage_pu: dict[str, list[float]]
    price: dict[str, list[float]]
    losses_kw: list[float]

    @classmethod
    def of(
        cls, buses: tuple[str, ...], voltage_pu: Vector, price: Vector, losses_kw: Vector
    ) -> Self:
        voltages, prices = (
            dict(zip(buses, it.T.tolist(), strict=True)) for it in (voltage_pu, price)
        )
        return cls(voltages, prices, losses_kw.tolist())


@dataclass(frozen=True)
class DevicePlan:
    """One device's part of an agreed plan, with one value per step."""

    cost: float
    power_kw: list[float]
    variables: dict[str, list[float]]
    prices: dict[str, list[float]]
    """Of each shared row."""
    commands: dict[str, Any] = field(default_factory=dict)
    """For the first step."""
    reactive_kvar: list[float] = field(default_factory=list)
    buses: BusPlan | None = None
    """In the grid-former's part, on a network."""
    scenario_kw: list[list[float]] = field(default_factory=list)
    """Its power in each scenario, if the site plans over any. All else is then their mean."""

    @classmethod
    def of(
        cls, model: Model, x: Vector, prices: dict[str, Vector], commands: dict[str, Any]
    ) -> Self:
        return cls(
            cost=model.cost(x),
            power_kw=own_power_kw(model, x).tolist(),
            variables={name: x[columns].tolist() for name, columns in model.variables.items()},
            prices={row: values.tolist() for row, values in prices.items()},
            commands=commands,
        )


@dataclass(frozen=True)
class Report:
    """How one agent's part in one control step went."""

    step: int
    status: Status
    members: int
    """How many agents took part; 0 if this one got no answer, or was cut off."""
    inputs: FrozenInputs
    plan: DevicePlan | None
    """Only if it was agreed."""
    iterations: int = 0
    rounds: int = 0
    messages: int = 0
    seconds: float = 0.0
    bound: float | None = None
    cost_floor: float = 0.0
    unbalanced_step: int | None = None
    unbalanced_row: str | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    epoch: int = 0
    """A step is planned again when the group changes. Reports of one plan have the same epoch."""

    @classmethod
    def of(
        cls, step: int, planned: Planned, commands: dict[str, Any], effort: Effort, node: Node
    ) -> Self:
        plan = planned.plan
        own = DevicePlan.of(plan.model, plan.x, plan.prices, commands) if plan.agreed else None
        if own and hasattr(plan, "scenario_kw"):
            own = replace(own, scenario_kw=plan.scenario_kw.tolist())
        unbalanced = np.abs(plan.imbalance)
        first_unbalanced = int(np.argmax(unbalanced > 0.01 * unbalanced.max())) % len(plan.horizon)
        return cls(
            step=step,
            status=plan.status,
            members=len(node.tree.members) if node.tree else 0,
            inputs=FrozenInputs.of(planned.inputs),
            plan=own,
            iterations=plan.iterations,
            rounds=effort.rounds,
            messages=effort.messages,
            seconds=effort.seconds,
            bound=plan.bound if plan.agreed else None,
            cost_floor=plan.scale.cost_floor,
            unbalanced_step=first_unbalanced if plan.status == "infeasible" else None,
            dropped=dict(node.dropped),
            epoch=node.epoch,
        )

    @classmethod
    def of_nothing(cls, step: int, inputs: Inputs, node: Node) -> Self:
        return cls(
            step, "not_converged", 0, FrozenInputs.of(inputs), None, dropped=dict(node.dropped)
        )


@dataclass(frozen=True)
class SupervisorState:
    time: str
    step: int
    status: Status
    """The agents'."""
    cost: float | None
    reference_cost: float | None
    gap: float | None
    iterations: int
    unbalanced_step: int | None
    unbalanced_row: str | None = None
    reserve_short_kw: float = 0.0
    """What the plan lacks of the site's reserve in this step."""
