"""A fuelled generator that is always running."""

from typing import ClassVar, Self

from numpy.typing import ArrayLike
from pydantic import model_validator

from gridflock.devices.base import Device, Inputs
from gridflock.devices.model import BALANCE, Indices, ModelBuilder
from gridflock.settings import NonNegative, Number, Settings


class OutputCost(Settings):
    """fixed + linear p + quadratic p², per hour."""

    fixed: Number = 0.0
    linear: Number = 0.0
    quadratic: NonNegative = 0.0

    def per_hour(self, power_kw: float) -> float:
        return self.fixed + (self.linear + self.quadratic * power_kw) * power_kw

    def add_output(self, model: ModelBuilder, lower: ArrayLike, upper: ArrayLike) -> Indices:
        """Give a model an output at this cost."""
        output = model.variables(
            "output_kw", lower, upper, linear=self.linear, quadratic=self.quadratic
        )
        model.fixed_cost(self.fixed)
        model.share(BALANCE, output)
        return output


class Generator(Device):
    grid_forming_rank: ClassVar = 1

    max_kw: NonNegative
    min_kw: NonNegative = 0.0
    cost: OutputCost = OutputCost()

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(
                f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g}); "
                "lower the one or raise the other"
            )
        return self

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def describe(self, model: ModelBuilder, inputs: Inputs) -> None:
        self.cost.add_output(model, self.min_kw, self.max_kw)

    def range_kw(self, inputs: Inputs) -> tuple[float, float]:
        return self.min_kw, self.max_kw

    def cost_per_hour(self, power_kw: float, inputs: Inputs) -> float:
        return self.cost.per_hour(power_kw)
