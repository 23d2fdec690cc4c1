"""A generating unit: its hill diagram, and the flows at which it may run."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Tag, model_validator

from gridflock.settings import Flag, NonNegative, Number, Positive, Settings

KW_PER_M3S_AND_M = 9.81
Zone = tuple[float, float]
"""The least and the most of a stretch of flows."""


class Hill(Settings):
    """Efficiency as a quadratic in net head (m) and flow (m³/s): Díaz et al., eq. 2."""

    constant: Number = 0.0
    head: Number = 0.0
    flow: Number = 0.0
    head_squared: Number = 0.0
    flow_squared: Number = 0.0
    head_flow: Number = 0.0

    @classmethod
    def fitted(cls, points: tuple[tuple[float, ...], ...]) -> Self:
        """By least squares, from measurements of (head, flow, kW)."""
        if any(len(point) != 3 for point in points):
            raise ValueError("write each point of efficiency as [head_m, flow_m3s, kw]")
        head, flow, power = np.array(points).reshape(-1, 3).T
        efficiency = power / (KW_PER_M3S_AND_M * head * flow)
        if np.any(efficiency > 1):
            raise ValueError(
                f"the point {list(points[efficiency.argmax()])} has an efficiency of "
                f"{efficiency.max():.3g}, above 1; write it as [head_m, flow_m3s, kw]"
            )
        terms = np.column_stack([head**0, head, flow, head**2, flow**2, head * flow])
        size = terms.max(axis=0, initial=1e-9)
        found, _, rank, _ = np.linalg.lstsq(terms / size, efficiency, rcond=1e-9)
        if rank < 6:
            raise ValueError(
                "the points of efficiency do not determine a hill diagram; "
                "give at least six, spread over three heads and three flows"
            )
        return cls(**dict(zip(cls.model_fields, (found / size).tolist(), strict=True)))

    def at(self, head_m: Any, flow_m3s: Any) -> Any:
        by_head = self.head + self.head_squared * head_m + self.head_flow * flow_m3s
        by_flow = self.flow + self.flow_squared * flow_m3s
        return self.constant + by_head * head_m + by_flow * flow_m3s


def _form(value: object) -> str:
    if isinstance(value, list | tuple):
        return "<points>"
    return "<table>" if isinstance(value, dict | Hill) else "<constant>"


Efficiency = Annotated[
    Annotated[Number, Tag("<constant>")]
    | Annotated[Hill, Tag("<table>")]
    | Annotated[tuple[tuple[Positive, ...], ...], Tag("<points>")],
    Discriminator(_form),
]


def hill_of(efficiency: Efficiency) -> Hill:
    if isinstance(efficiency, tuple):
        return Hill.fitted(efficiency)
    return efficiency if isinstance(efficiency, Hill) else Hill(constant=efficiency)


class Unit(Settings):
    """A unit's table in the site file."""

    max_flow_m3s: Positive
    min_flow_m3s: NonNegative = 0.0
    forbidden_m3s: tuple[tuple[NonNegative, ...], ...] = ()
    max_kw: Positive | None = None
    efficiency: Efficiency | None = None
    start_cost: NonNegative = 0.0
    on: Flag = False

    @model_validator(mode="after")
    def _check_zones(self) -> Self:
        for band in self.forbidden_m3s:
            if len(band) != 2 or band[0] >= band[1]:
                raise ValueError(f"forbidden_m3s has {list(band)}; write each as [from, to]")
        if not self.zones():
            raise ValueError(
                f"no flow is allowed from min_flow_m3s ({self.min_flow_m3s:g}) to max_flow_m3s "
                f"({self.max_flow_m3s:g}); widen that range, or narrow forbidden_m3s"
            )
        if self.start_cost and not self.zones()[0][0]:
            raise ValueError("with start_cost, give min_flow_m3s too, or the unit need never stop")
        return self

    def zones(self) -> tuple[Zone, ...]:
        zones, least = [], self.min_flow_m3s
        for start, end in sorted(self.forbidden_m3s):
            zones.append((least, min(start, self.max_flow_m3s)))
            least = max(least, end)
        zones.append((least, self.max_flow_m3s))
        return tuple((low, high) for low, high in zones if low <= high and high > 0)


@dataclass(frozen=True, eq=False)
class Turbine:
    """A unit as the physics sees it. A plant without units is one turbine, free from zero up."""

    name: str
    zones: tuple[Zone, ...]
    hill: Hill | None = None
    kw_per_m3s: float = 0.0
    """In place of a hill."""
    max_kw: float = np.inf
    start_cost: float = 0.0
    on: bool = False

    @property
    def max_flow_m3s(self) -> float:
        return self.zones[-1][1]

    @property
    def switches(self) -> bool:
        """Whether it has flows, between zero and the most, at which it may not run."""
        return len(self.zones) > 1 or self.zones[0][0] > 0

    def power_kw(self, head_m: Any, flow_m3s: Any) -> Any:
        """Díaz et al., eqs. 14 and 15."""
        if self.hill is None:
            return self.kw_per_m3s * flow_m3s
        return KW_PER_M3S_AND_M * head_m * flow_m3s * self.hill.at(head_m, flow_m3s)

    def zone_at(self, flow_m3s: float) -> Zone:
        """The zone nearest to a flow. Standing still is one."""
        return min(
            (*self.zones, (0.0, 0.0)), key=lambda z: max(z[0] - flow_m3s, flow_m3s - z[1], 0.0)
        )

    def allowed_m3s(self, most_m3s: float) -> float:
        """The highest flow that is allowed up to this one, give or take a solver's rounding."""
        reached = [high for low, high in self.zones if most_m3s >= low * (1 - 1e-6)]
        return min(most_m3s, reached[-1]) if reached else 0.0

    def within_rating_m3s(self, head_m: Any, flow_m3s: Any) -> Any:
        """The flow, cut back to where the power is at most `max_kw`: Díaz et al., eq. 16."""
        over = self.power_kw(head_m, flow_m3s) > self.max_kw
        if not np.any(over):
            return flow_m3s
        low, step = 0.0 * flow_m3s, flow_m3s
        for _ in range(45):
            step = step / 2
            low = low + step * (self.power_kw(head_m, low + step) <= self.max_kw)
        return np.where(over, low, flow_m3s)
