"""What a site asks of all its devices alike: spinning reserve, and a price on CO2."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

from pydantic import field_validator

from gridflock.settings import Duration, NonNegative, Settings, Share


class Reserve(Settings):
    """The `[control.reserve]` table. The three needs add up."""

    kw: NonNegative = 0.0
    demand_share: NonNegative = 0.0
    renewable_share: Share = 0.0
    duration: Duration = 900.0
    """For how long a battery must be able to give what it offers."""

    @field_validator("duration")
    @classmethod
    def _check_duration(cls, seconds: float) -> float:
        if not seconds:
            raise ValueError('found no time; give how long reserve must last, such as "15min"')
        return seconds


@dataclass(frozen=True)
class Terms:
    reserve: Reserve | None = None
    co2_price: float = 0.0
    """Per tonne."""
    zone: tzinfo = UTC
    forms_grid: bool = False
    """Whether this is the grid-former, which speaks for the needs of the site as a whole."""
