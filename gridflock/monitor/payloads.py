"""What the dashboard takes from each topic.

It asks for as little as it can, because the agents that it watches may be of other versions.
"""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import AwareDatetime, Field

Text = Annotated[str, Field(max_length=10_000)]  # which also refuses what is not Unicode
Count = Annotated[int, Field(ge=0, lt=2**63)]


@dataclass(frozen=True)
class Info:
    kind: Text = ""
    neighbours: tuple[Text, ...] = ()
    forms_grid: bool = False
    currency: Text = ""
    timezone: Text = "UTC"
    step_seconds: float | None = None
    rating_kw: float | None = None
    capacity_kwh: float | None = None


@dataclass(frozen=True)
class State:
    time: AwareDatetime
    power_kw: float
    mode: Text
    price: float | None = None
    soc: float | None = None
    host: Text = ""
    pid: Count | None = None
    shadow: bool = False
    measured_kw: float | None = None
    voltage_pu: float | None = None
    warnings: tuple[Text, ...] = ()
    dropped: dict[Text, Count] = field(default_factory=dict)


@dataclass(frozen=True)
class Horizon:
    edges: list[float]


@dataclass(frozen=True)
class Plan:
    power_kw: list[float]
    variables: dict[Text, list[float]] = field(default_factory=dict)
    prices: dict[Text, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Report:
    step: Count
    status: Text
    inputs: Horizon
    plan: Plan | None = None
    iterations: Count = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Verdict:
    time: AwareDatetime
    cost: float | None = None
    reference_cost: float | None = None
    gap: float | None = None
    reserve_short_kw: float = 0.0


@dataclass(frozen=True)
class Delivered:
    time: float
    power_kw: dict[Text, float]
    unserved_kwh: float = 0.0
    voltage_pu: dict[Text, float] | None = None
