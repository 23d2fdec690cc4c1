"""The `[sizing]` table: what `gridflock size` may choose from, and what each choice costs."""

from math import floor, log10
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator, model_validator

from gridflock.series import SiteTime
from gridflock.settings import Duration, NonNegative, Positive, Settings, Share

Objective = Literal["cost", "co2", "battery_life", "unserved"]
MOST_VALUES = 10_000


class Range(Settings):
    min: NonNegative = 0.0
    max: NonNegative
    step: Positive | None = None
    """By default a round number that gives twenty to fifty values."""

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}); swap them")
        if self.step and (self.max - self.min) / self.step > MOST_VALUES:
            raise ValueError(f"a step of {self.step:g} gives over {MOST_VALUES} values; raise it")
        return self

    def values(self) -> tuple[float, ...]:
        if not (width := self.max - self.min):
            return (self.min,)
        unit = 10.0 ** floor(log10(width / 20))
        step = self.step or max(n * unit for n in (1, 2, 5) if n * unit <= width / 19.999)
        count = floor(width / step + 1e-9) + 1
        return tuple(float(f"{self.min + index * step:.12g}") for index in range(count))


def _form(value: object) -> str:
    if isinstance(value, dict | Range):
        return "<range>"
    return "<list>" if isinstance(value, list | tuple) else "<one>"


def _check_some(values: tuple[float, ...]) -> tuple[float, ...]:
    if not values:
        raise ValueError("found an empty list; give the values to choose from, like [0, 50, 100]")
    return values


Choice = Annotated[
    Annotated[NonNegative, Tag("<one>")]
    | Annotated[tuple[NonNegative, ...], AfterValidator(_check_some), Tag("<list>")]
    | Annotated[Range, Tag("<range>")],
    Discriminator(_form),
]


def values_of(choice: Choice) -> tuple[float, ...]:
    """Ascending, and each once."""
    if isinstance(choice, Range):
        return choice.values()
    return tuple(sorted(set(choice))) if isinstance(choice, tuple) else (choice,)


class Asset(Settings):
    """One device. A size that is left out stays as it is, or follows a battery's `kwh`."""

    kw: Choice | None = None
    kwh: Choice | None = None
    cost_per_kw: NonNegative | None = None
    cost_per_kwh: NonNegative | None = None
    life_years: Positive = 20.0
    life_cycles: Positive = 4000.0
    """The full cycles that a battery with no `wear` table lasts."""
    upkeep: Share = 0.0
    """Each year, as a share of the capital cost."""

    @model_validator(mode="after")
    def _check_priced(self) -> Self:
        for size in ("kw", "kwh"):
            if getattr(self, size) is not None and getattr(self, f"cost_per_{size}") is None:
                raise ValueError(
                    f"{size} has no price; add cost_per_{size}, the capital cost of each"
                )
        return self


class Thresholds(Settings):
    """Of the master/slave rule. One that is left out is searched over a range that fits."""

    stop_soc: Choice | None = None
    charge_kw: Choice | None = None
    excess_kw: Choice | None = None

    @field_validator("stop_soc")
    @classmethod
    def _check_share(cls, choice: Choice) -> Choice:
        if (most := values_of(choice)[-1]) > 1:
            raise ValueError(f"found {most:g}; this is a share from 0 to 1, such as 0.8 for 80 %")
        return choice


class Sizing(Settings):
    start: SiteTime | None = None
    duration: Annotated[Duration, Field(gt=0)] | None = None
    step: Annotated[Duration, Field(ge=1)] = 3600.0
    discount_rate: Share = 0.06
    max_unserved: Share = 0.05
    """Of the demand. A design that leaves more unserved is not on the front."""
    objectives: tuple[Objective, ...] = get_args(Objective)
    devices: dict[str, Asset] = Field(default_factory=dict)
    rule: Thresholds = Thresholds.model_construct()

    @field_validator("objectives")
    @classmethod
    def _check_objectives(cls, names: tuple[Objective, ...]) -> tuple[Objective, ...]:
        if not names:
            raise ValueError("found none; name some of " + ", ".join(get_args(Objective)))
        return tuple(dict.fromkeys(names))
