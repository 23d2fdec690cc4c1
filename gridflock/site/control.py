"""The `[control]` table: how the agents agree, and how far they look ahead."""

from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from gridflock.devices.terms import Reserve
from gridflock.horizon import Horizon
from gridflock.settings import Duration, NonNegative, Settings, format_duration

Method = Literal["admm", "admm-consensus", "admm-accelerated", "replicator", "central"]
METHODS: tuple[str, ...] = get_args(Method)

_MOST_STEPS = 2016  # a week of 5 minutes
_LONGEST_STEP_SECONDS = 366 * 86400


class HorizonPart(Settings):
    """Steps of one length, which is held in seconds."""

    step: Duration
    count: Annotated[int, Field(strict=True, ge=1)]

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: float) -> float:
        if not 1 <= step <= _LONGEST_STEP_SECONDS:
            longest = format_duration(_LONGEST_STEP_SECONDS)
            raise ValueError(f"found {format_duration(step)}; use a step from 1s to {longest}")
        return step


class Control(Settings):
    method: Method = "admm"
    horizon: tuple[HorizonPart, ...] = (
        HorizonPart.model_construct(step=300.0, count=12),
        HorizonPart.model_construct(step=3600.0, count=23),
    )
    reactive: Literal["admm", "replicator", "droop", "off"] = "admm"
    acceleration: Literal["chebyshev", "nesterov"] = "chebyshev"
    reserve: Reserve | None = None
    co2_price: NonNegative = 0.0
    """Per tonne."""
    fast_step: Annotated[Duration, Field(ge=0.1)] = 5.0
    """How often a measured imbalance is shared out between plans."""
    scenarios: Annotated[int, Field(strict=True, ge=1, le=50)] = 1
    """How many equally likely courses of the wind a plan covers, with one first step for all."""

    @field_validator("horizon")
    @classmethod
    def _check_horizon(cls, parts: tuple[HorizonPart, ...]) -> tuple[HorizonPart, ...]:
        steps = sum(part.count for part in parts)
        if not steps:
            raise ValueError('found no steps; give a part such as { step = "1h", count = 24 }')
        if steps > _MOST_STEPS:
            raise ValueError(
                f"found {steps} steps; use at most {_MOST_STEPS}, with longer ones further ahead"
            )
        return parts

    @property
    def step_seconds(self) -> float:
        """The control step: the length of the horizon's first step."""
        return self.horizon[0].step

    def horizon_at(self, start: float) -> Horizon:
        return Horizon.of(start, ((part.step, part.count) for part in self.horizon))
