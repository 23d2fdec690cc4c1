"""The tables of a study file that describe the power system. docs/study-file.md explains them."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from gridflock.planning.values import ZERO, Amount, Count, Inflow, Price, Shaped
from gridflock.settings import Efficiency, Flag, NonNegative, Positive, Settings, Share

_Table = TypeVar("_Table")
Loss = Annotated[Share, Field(lt=1)]
HydroLimit = Literal["min_storage", "final_storage", "flood_storage", "min_outflow", "max_outflow"]


class Build(Settings):
    """What makes a plant or a link a candidate. Its limits and these costs are per unit."""

    cost: NonNegative
    max_units: NonNegative = 1.0
    min_units: NonNegative = 0.0
    mandatory: Flag = False
    whole: Flag = True
    earliest: Count = 1
    latest: Count | None = None
    lifetime: Count | None = None
    upkeep: NonNegative = 0.0
    payments: tuple[Share, ...] = (1.0,)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.whole and self.max_units % 1:
            raise ValueError(f"max_units is {self.max_units:g}; round it, or add whole = false")
        if self.min_units > self.max_units:
            raise ValueError("min_units is above max_units; lower the one or raise the other")
        if not self.window:
            raise ValueError(
                f"latest ({self.latest}) is before earliest ({self.earliest}); swap them"
            )
        if abs(sum(self.payments) - 1) > 1e-6:
            raise ValueError(f"payments sum to {sum(self.payments):g}; make them sum to 1")
        return self

    @property
    def window(self) -> range:
        """The stages, counted from 0, at whose start a unit may enter service."""
        return range(self.earliest - 1, self.latest or self.earliest)

    def serves(self, entry: int, stage: int) -> bool:
        return entry <= stage and (self.lifetime is None or stage < entry + self.lifetime)


class DeficitStep(Settings):
    share: Share
    cost: Amount


class Region(Settings):
    demand: Shaped = ZERO
    deficit: tuple[DeficitStep, ...] = ()


class Plant(Settings):
    region: str
    firm: Share = 1.0
    build: Build | None = None


class Thermal(Plant):
    max: Amount
    min: Amount = ZERO
    cost: Price = ZERO
    fuel: str | None = None
    gas_node: str | None = None
    consumption: Positive = 1.0
    emission: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fuel is not None and self.gas_node is not None:
            raise ValueError("found both fuel and gas_node; keep one")
        return self


class Renewable(Plant):
    available: Shaped
    cost: Price = ZERO
    firm: Share = 0.0


class History(Settings):
    """A plant's past inflows, from which a periodic autoregressive model is fitted."""

    file: str
    column: str | None = None
    scale: Positive = 1.0
    recent: tuple[NonNegative, ...] = ()


class Hydro(Plant):
    storage: NonNegative
    max_storage: Amount
    max_turbine: Amount
    production: Amount | None = None
    curve: tuple[tuple[Positive, NonNegative], ...] = ()
    spill_cost: Amount = ZERO
    downstream: str | None = None
    inflow: Inflow | None = None
    history: History | None = None
    refuse_inflow: Flag = False
    min_storage: Amount | None = None
    final_storage: NonNegative | None = None
    flood_storage: Amount | None = None
    min_outflow: Amount | None = None
    max_outflow: Amount | None = None
    penalty: dict[HydroLimit, NonNegative] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inflow is not None and self.history is not None:
            raise ValueError("found both inflow and history; keep one")
        if self.curve and self.production is not None:
            raise ValueError("found both production and curve; keep one")
        if any(b[0] <= a[0] for a, b in pairwise(self.curve)):
            raise ValueError("the flows of curve do not rise; list [flow, energy] by rising flow")
        if any(b[1] > a[1] * (1 + 1e-9) for a, b in pairwise(self.segments)):
            raise ValueError("curve is not concave; each step must yield no more than the last")
        for limit in self.penalty:
            if getattr(self, limit) is None:
                raise ValueError(f"penalty names {limit}, which is not set; add that key")
        return _fits(self, self.storage, self.max_storage)

    @property
    def segments(self) -> list[tuple[float, float]]:
        """The curve, as the width and the slope of each piece."""
        pieces = pairwise([(0.0, 0.0), *self.curve])
        return [(b[0] - a[0], (b[1] - a[1]) / (b[0] - a[0])) for a, b in pieces]


class Battery(Plant):
    max_storage: Amount
    max_charge: Amount
    max_discharge: Amount
    storage: NonNegative = 0.0
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    cost: Amount = ZERO
    cycles: Count = 1
    firm: Share = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        return _fits(self, self.storage, self.max_storage)


class Market(Settings):
    region: str
    price: Price
    max_sale: Amount = ZERO
    max_purchase: Amount = ZERO


class Arc(Settings):
    """A pipe, and what a link shares with one."""

    start: str = Field(alias="from")
    end: str = Field(alias="to")
    max: Amount
    max_back: Amount | None = None
    cost: Amount = ZERO
    loss: Loss = 0.0

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"from and to are both {self.start!r}; change one")
        return self


class Link(Arc):
    reactance: Positive | None = None
    build: Build | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reactance and (self.build or self.loss):
            raise ValueError("a line with a reactance takes no build and no loss; remove one")
        return self


class Reserve(Settings):
    """Room that plants keep to raise their output."""

    regions: tuple[str, ...] | None = None
    plants: tuple[str, ...] | None = None
    share: NonNegative = 0.0
    amount: Amount = ZERO
    largest_loss: Flag = False
    penalty: NonNegative | None = None


class Fuel(Settings):
    cost: Amount | None = None
    max: Amount | None = None
    max_rate: Amount | None = None
    storage: NonNegative = 0.0
    max_storage: Amount = ZERO

    @model_validator(mode="after")
    def _check(self) -> Self:
        return _fits(self, self.storage, self.max_storage)


class Contract(Settings):
    """Take or pay: `take` is paid for whether it is drawn or not."""

    fuel: str
    price: NonNegative
    take: NonNegative = 0.0
    max: NonNegative | None = None
    max_per_stage: Amount | None = None
    first: Count = 1
    last: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max is not None and self.max < self.take:
            raise ValueError("max is below take; raise it, or remove it")
        if self.last is not None and self.last < self.first:
            raise ValueError(f"last ({self.last}) is before first ({self.first}); swap them")
        return self


class GasNode(Settings):
    max: Amount = ZERO
    min: Amount = ZERO
    cost: Amount = ZERO
    demand: Amount = ZERO
    deficit_cost: NonNegative | None = None


class Emissions(Settings):
    regions: tuple[str, ...] | None = None
    price: Amount = ZERO
    max: Amount | None = None
    total: NonNegative | None = None
    penalty: NonNegative | None = None


def _fits(table: _Table, storage: float, most: Amount) -> _Table:
    if storage > most.largest:
        raise ValueError(
            f"storage ({storage:g}) is above max_storage ({most.largest:g}); "
            "lower the one or raise the other"
        )
    return table
