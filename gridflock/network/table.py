"""The `[network]` table of a site file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gridflock.settings import BusName, NonNegative, Number, Positive, Settings


class Line(Settings):
    """A series impedance per phase. A transformer is one too, referred to `base_kv`."""

    start: BusName = Field(alias="from")
    end: BusName = Field(alias="to")
    r_ohm: NonNegative
    x_ohm: Number
    max_kva: Positive | None = None

    @property
    def name(self) -> str:
        return f"the line from {self.start!r} to {self.end!r}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"{self.name} joins a bus to itself; correct one end, or remove it")
        if abs(complex(self.r_ohm, self.x_ohm)) < 1e-9:
            raise ValueError(
                f"{self.name} has zero impedance; give its r_ohm and x_ohm, or make one bus "
                "of its two ends"
            )
        return self


class NetworkTable(Settings):
    base_kv: Positive
    min_voltage: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    max_voltage: Annotated[Number, Field(gt=1, lt=2)] = 1.05
    loss_weight: NonNegative = 1.0
    voltage_weight: NonNegative = 1.0
    slack_bus: BusName | None = None
    """The grid-former's, for the file of one agent, which does not hold that device's table."""
    lines: tuple[Line, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.lines:
            raise ValueError("found no lines; list them, or remove the table for a site of one bus")
        if not (self.loss_weight or self.voltage_weight):
            raise ValueError(
                "loss_weight and voltage_weight are both 0, which leaves reactive power no aim; "
                'raise one, or set control.reactive = "off"'
            )
        return self

    @property
    def buses(self) -> tuple[str, ...]:
        """In the order in which the lines first name them."""
        return tuple(dict.fromkeys(bus for line in self.lines for bus in (line.start, line.end)))
