"""What passes between an agent and its device. Power is in kW, and positive into the grid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Literal

Mode = Literal["agreed", "holding", "safe"]


@dataclass(frozen=True)
class Tick:
    """The start of a control step, or of a beat."""

    step: int
    """The same for all agents, and greater than any before."""
    time: float
    deadline_s: float | None
    """How long the agents have to agree before they fall back on their last plan."""
    beat: int = 0
    """Above 0, this is not the step's start but a beat of the fast layer within it..."""
    offset_s: float = 0.0
    """...so long after `time`."""


@dataclass(frozen=True)
class Reading:
    """What was measured. Whatever was not is left out."""

    power_kw: float | None = None
    state: dict[str, Any] = field(default_factory=dict)
    """Such as `soc`."""
    series: dict[str, float] = field(default_factory=dict)
    """The present values of the device's series, such as `available_kw`."""
    reactive_kvar: float | None = None
    voltage_pu: float | None = None
    age_s: float = 0.0
    """How long ago the values were last known to hold."""


@dataclass(frozen=True)
class Setpoint:
    step: int
    mode: Mode
    power_kw: float
    unrestricted: bool = False
    """For a load, or sun or wind: take or give all that there is, even if that is more."""
    reactive_kvar: float | None = None
    commands: dict[str, Any] = field(default_factory=dict)
    """Whatever else the kind needs to be told."""
    beat: int = 0
    epoch: int | None = None
    """Set-points of one step that are agreed in the same epoch are parts of one plan."""


class DriverError(Exception):
    """The device could not be read or written just now. The agent carries on, and tries again."""


class Driver(ABC):
    """Neither method may block the event loop, or wait long for a device that is down."""

    @abstractmethod
    async def read(self) -> Reading: ...

    @abstractmethod
    async def write(self, setpoint: Setpoint) -> None: ...

    async def close(self) -> None:  # noqa: B027
        """Let go of connections."""
