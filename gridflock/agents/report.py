"""What agents and the supervisor publish for people and dashboards. No agent reads any of it."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gridflock.devices import Inputs
from gridflock.devices.base import own_power_kw
from gridflock.devices.model import Model
from gridflock.drivers import Mode
from gridflock.horizon import Horizon, Vector
from gridflock.protocols.iterate import Status


@dataclass(frozen=True)
class DeviceState:
    time: str
    power_kw: float
    mode: Mode
    price: float | None
    soc: float | None
    host: str
    pid: int


@dataclass(frozen=True)
class FrozenInputs:
    """`Inputs` as JSON, so that the supervisor can solve the very same problem."""

    edges: list[float]
    series: dict[str, list[float]]
    state: dict[str, Any]
    penalty: float = 0.0
    in_service: bool = True

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        series = {key: values.tolist() for key, values in inputs.series.items()}
        return cls(
            inputs.horizon.edges.tolist(), series, inputs.state, inputs.penalty, inputs.in_service
        )

    def thaw(self) -> Inputs:
        series = {key: np.array(values) for key, values in self.series.items()}
        return Inputs(
            Horizon(np.array(self.edges)), series, self.state, {}, self.penalty, self.in_service
        )


@dataclass(frozen=True)
class DevicePlan:
    """One device's part of an agreed plan, with one value per step."""

    cost: float
    power_kw: list[float]
    variables: dict[str, list[float]]
    prices: dict[str, list[float]]
    """Of each shared row."""

    @classmethod
    def of(cls, model: Model, x: Vector, prices: dict[str, Vector]) -> Self:
        return cls(
            cost=model.cost(x),
            power_kw=own_power_kw(model, x).tolist(),
            variables={name: x[columns].tolist() for name, columns in model.variables.items()},
            prices={row: values.tolist() for row, values in prices.items()},
        )


@dataclass(frozen=True)
class Report:
    """How one agent's part in one control step went."""

    step: int
    status: Status
    members: int
    """How many agents took part."""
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
    dropped: dict[str, int] = field(default_factory=dict)
    """Link messages refused since the agent started, by reason."""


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
