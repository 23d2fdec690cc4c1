"""The convex form of wear, with which a battery plans.

A convex, piecewise-linear damage per cycle is a sum of terms rate × max(depth - knee, 0). Summed
over the rainflow cycles of any history, such a term equals what overflows from a vessel that holds
`knee`, fills as the battery discharges and drains as it charges. So a plan prices its rainflow
cycles exactly with one small linear store per knee, and the vessels' levels are all that it need
remember of the past.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gridflock.devices.model import ModelBuilder, Term
from gridflock.devices.wear.models import WearModel
from gridflock.horizon import Vector

MAX_KNEES = 3
CLOSE_ENOUGH = 0.02
"""No knee is added to mend an error under this share of the deepest cycle's damage."""
_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class ConvexWear:
    rate: float
    """Life used per capacity discharged, at any depth."""
    knees: Vector
    extra_rates: Vector
    """What is added to the rate once a cycle is deeper than each knee."""
    distance: float
    """The furthest from the fitted damage, as a share of that of the deepest cycle."""

    @classmethod
    def of(cls, model: WearModel, min_soc: float, max_soc: float) -> Self:
        """Chords of the greatest convex curve under the fit, for cycles down from `max_soc`."""
        if max_soc <= min_soc:
            return cls(0.0, np.zeros(0), np.zeros(0), 0.0)
        depth = np.linspace(0.0, max_soc - min_soc, _SAMPLES + 1)
        fitted = model.damage(depth, max_soc)
        corners = [0, _SAMPLES]
        while True:
            above = (np.interp(depth, depth[corners], fitted[corners]) - fitted) / fitted[-1]
            if above.max() < CLOSE_ENOUGH or len(corners) == MAX_KNEES + 2:
                break
            corners = sorted([*corners, int(above.argmax())])  # which is on the convex hull
        rates = np.maximum(np.diff(fitted[corners]) / np.diff(depth[corners]), 0.0)
        return cls(float(rates[0]), depth[corners[1:-1]], np.diff(rates), float(abs(above).max()))

    def damage(self, depth: ArrayLike) -> Vector:
        """Of one cycle."""
        beyond = np.maximum(np.subtract.outer(depth, self.knees), 0.0)
        return np.asarray(np.multiply(self.rate, depth) + beyond @ self.extra_rates)

    def step(self, levels: list[float] | None, drawn: float) -> tuple[Vector, float]:
        """The vessels' levels, and the life used, once the state of charge falls by `drawn`."""
        filled = self._known(levels) + drawn
        overflow = np.maximum(filled - self.knees, 0.0)
        used = self.rate * max(drawn, 0.0) + float(overflow @ self.extra_rates)
        return np.clip(filled, 0.0, self.knees), used

    def describe_knees(
        self,
        model: ModelBuilder,
        levels: list[float] | None,
        flows: Sequence[Term],
        *,
        most_drawn_kw: float,
        capacity_kwh: float,
        replacement_cost: float,
    ) -> None:
        """Price the deep part of cycles. `flows` are what the battery gains per hour."""
        hours = model.horizon.step_hours
        gained = [(variables, np.multiply(rate, hours)) for variables, rate in flows]
        vessels = zip(self.knees * capacity_kwh, self.extra_rates, self._known(levels), strict=True)
        for index, (knee_kwh, rate, start) in enumerate(vessels, 1):
            level = model.variables(f"cycle_{index}_kwh", 0.0, knee_kwh)
            price = rate * replacement_cost / capacity_kwh
            overflow = model.variables(f"deep_{index}_kw", 0.0, most_drawn_kw, linear=price)
            # level ≥ the level before + drawn - overflow: a vessel that is empty drains no further.
            given = np.zeros(len(hours))
            given[0] = min(start * capacity_kwh, knee_kwh)
            rows = model.limit([(level, 1.0), (overflow, hours), *gained], lower=given)
            model.extend(rows[1:], level[:-1], -1.0)

    def _known(self, levels: list[float] | None) -> Vector:
        """With no history, or one kept under other settings, the present counts as a peak."""
        fits = levels is not None and len(levels) == len(self.knees)
        return np.array(levels) if fits else np.zeros(len(self.knees))
