"""What the dashboard takes from each topic.

It asks for as little as it can, because the agents that it watches may be of other versions.
"""

from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class Info:
    kind: str = ""
    neighbours: tuple[str, ...] = ()
    forms_grid: bool = False
    currency: str = ""
    timezone: str = "UTC"
    step_seconds: float | None = None
    rating_kw: float | None = None
    capacity_kwh: float | None = None


@dataclass(frozen=True)
class State:
    time: datetime
    power_kw: float
    mode: str
    price: float | None = None
    soc: float | None = None
    host: str = ""
    pid: int | None = None
    shadow: bool = False
    measured_kw: float | None = None
    voltage_pu: float | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Horizon:
    edges: list[float]


@dataclass(frozen=True)
class Plan:
    power_kw: list[float]
    variables: dict[str, list[float]] = field(default_factory=dict)
    prices: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Report:
    step: int
    status: str
    inputs: Horizon
    plan: Plan | None = None
    iterations: int = 0
    seconds: float = 0.0
    dropped: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Verdict:
    time: datetime
    cost: float | None = None
    reference_cost: float | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Delivered:
    time: float
    power_kw: dict[str, float]
    unserved_kwh: float = 0.0
    voltage_pu: dict[str, float] | None = None
