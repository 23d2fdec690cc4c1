"""A study file as a whole: the system, the rules of expansion and the solver's settings."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from gridflock.planning import tables
from gridflock.planning.values import Count, Random, Staged
from gridflock.settings import Duration, Efficiency, NonNegative, Positive, Settings, Share

Names = Annotated[tuple[str, ...], Field(min_length=2)]
Stop = Literal["auto", "interval", "stall", "iterations"]


class Risk(Settings):
    """Each stage weighs (1 - weight) × the mean + weight × the mean of the worst `tail`."""

    weight: Share = 0.0
    tail: Efficiency = 0.1


class Inflows(Settings):
    order: Annotated[int, Field(strict=True, ge=0, le=12)] = 1
    outcomes: Count = 20
    seed: Annotated[int, Field(strict=True, ge=0)] = 0


class Solver(Settings):
    stop: Stop = "auto"
    gap: Positive = 1e-6
    stall: Positive = 1e-4
    stall_iterations: Count = 20
    max_iterations: Count = 500
    time_limit: Duration | None = None
    max_nodes: Annotated[int, Field(strict=True, ge=0)] = 100_000
    passes: Count = 4
    simulations: Annotated[Count, Field(ge=2)] = 1000
    seed: Annotated[int, Field(strict=True, ge=0)] = 0


class Period(Settings):
    first: Count = 1
    last: Count | None = None

    def covers(self, stage: int) -> bool:
        return self.first <= stage + 1 and (self.last is None or stage < self.last)


class FirmCapacity(Period):
    regions: tuple[str, ...] | None = None
    factor: NonNegative = 1.0


class Budget(Period):
    max: NonNegative


class Capacity(Period):
    projects: tuple[str, ...]
    min: NonNegative = 0.0
    max: NonNegative | None = None


class Expansion(Settings):
    exclusive: tuple[Names, ...] = ()
    associated: tuple[Names, ...] = ()
    precedence: tuple[Names, ...] = ()
    firm_capacity: tuple[FirmCapacity, ...] = ()
    budget: tuple[Budget, ...] = ()
    capacity: tuple[Capacity, ...] = ()


class Study(Settings):
    name: str | None = None
    stages: Annotated[Count, Field(le=10_000)]
    discount: Efficiency = 1.0
    seasons: Count | None = None
    first_season: Count = 1
    probabilities: Random | None = None
    blocks: dict[str, Positive] = Field(default_factory=dict)

    regions: dict[str, tables.Region]
    thermal: dict[str, tables.Thermal] = Field(default_factory=dict)
    hydro: dict[str, tables.Hydro] = Field(default_factory=dict)
    renewable: dict[str, tables.Renewable] = Field(default_factory=dict)
    battery: dict[str, tables.Battery] = Field(default_factory=dict)
    markets: dict[str, tables.Market] = Field(default_factory=dict)
    links: dict[str, tables.Link] = Field(default_factory=dict)
    reserve: dict[str, tables.Reserve] = Field(default_factory=dict)
    fuels: dict[str, tables.Fuel] = Field(default_factory=dict)
    contracts: dict[str, tables.Contract] = Field(default_factory=dict)
    gas_nodes: dict[str, tables.GasNode] = Field(default_factory=dict)
    gas_pipes: dict[str, tables.Arc] = Field(default_factory=dict)
    emissions: dict[str, tables.Emissions] = Field(default_factory=dict)

    inflows: Inflows = Inflows()
    risk: Risk = Risk()
    expansion: Expansion = Expansion()
    solver: Solver = Solver()

    def plants(self) -> Iterator[tuple[str, str, tables.Plant]]:
        """Each plant's kind, name and table."""
        for kind in ("thermal", "hydro", "renewable", "battery"):
            for name, plant in getattr(self, kind).items():
                yield kind, name, plant

    def candidates(self) -> Iterator[tuple[str, str, tables.Plant | tables.Link, tables.Build]]:
        for kind, name, plant in self.plants():
            if plant.build:
                yield kind, name, plant, plant.build
        for name, link in self.links.items():
            if link.build:
                yield "links", name, link, link.build

    @property
    def shares(self) -> list[float]:
        """Of a stage's length, for each load block."""
        return [hours / sum(self.blocks.values()) for hours in self.blocks.values()] or [1.0]

    def season(self, stage: int) -> int:
        return (stage + self.first_season - 1) % (self.seasons or self.stages)

    def outcomes(self, value: Staged, stage: int) -> tuple[float, ...]:
        if not value.listed:
            return value.rows[0]
        return value.rows[stage if len(value.rows) == self.stages else self.season(stage)]

    def at(self, value: Staged, stage: int) -> float:
        return self.outcomes(value, stage)[0]

    def by_block(self, value: Staged | dict[str, Staged], stage: int) -> list[tuple[float, ...]]:
        """The outcomes of each load block."""
        if isinstance(value, dict):
            return [self.outcomes(value[block], stage) for block in self.blocks]
        whole = self.outcomes(value, stage)
        return [tuple(share * each for each in whole) for share in self.shares]

    def rating(self, table: tables.Plant | tables.Link, stage: int) -> float:
        """The energy that one unit gives in a stage at full output; a renewable's, at worst."""
        if isinstance(table, tables.Hydro):
            flow = self.at(table.max_turbine, stage)
            if not table.curve:
                return flow * (self.at(table.production, stage) if table.production else 1.0)
            energy = 0.0
            for width, slope in table.segments:
                energy, flow = energy + min(width, flow) * max(slope, 0.0), max(flow - width, 0.0)
            return energy
        if isinstance(table, tables.Renewable):
            return sum(map(min, self.by_block(table.available, stage)))
        if isinstance(table, tables.Battery):
            return self.at(table.max_discharge, stage)
        assert isinstance(table, tables.Thermal | tables.Link)
        return self.at(table.max, stage)
