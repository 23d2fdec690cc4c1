"""The building blocks of every table in a site or study file."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]

_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


class Settings(BaseModel):
    """A table of a file: immutable, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def _bus_name(name: object) -> str:
    if type(name) not in (str, int) or not (str(name).strip() and str(name).isprintable()):
        raise ValueError(
            f'found {name!r}; name a bus with text or a whole number, like "pump" or 7'
        )
    return str(name)


BusName = Annotated[str, BeforeValidator(_bus_name)]


def parse_duration(text: object) -> float:
    """Seconds in a duration such as ``30s``, ``5min``, ``1h`` or ``7d``."""
    match = re.fullmatch(r"\s*(\d{1,12}(?:\.\d+)?)\s*(s|min|h|d)\s*", str(text))
    if match is None:
        raise ValueError(f'{text!r} is not a duration; write it like "30s", "5min", "1h" or "7d"')
    return float(match[1]) * _SECONDS[match[2]]


def format_duration(seconds: float) -> str:
    """The inverse of `parse_duration`, in the largest unit that divides evenly."""
    for unit, size in _SECONDS.items():
        if seconds and seconds % size == 0:
            return f"{seconds / size:.0f}{unit}"
    return f"{seconds:g}s"


Duration = Annotated[float, BeforeValidator(parse_duration)]
"""Written as text, held as seconds."""
