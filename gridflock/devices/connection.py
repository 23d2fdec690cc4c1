"""Where a device meets the network, and the reactive power that it can give there."""

from math import inf, sqrt
from typing import Self

import numpy as np
from pydantic import model_validator

from gridflock.horizon import Vector
from gridflock.settings import BusName, Efficiency, Number, Positive, Settings

REACTIVE_KEYS = ("min_kvar", "max_kvar", "max_kva", "min_power_factor")


class Connection(Settings):
    """Keys that only a site with a `[network]` uses. All the limits that are given hold at once."""

    bus: BusName | None = None
    min_kvar: Number | None = None
    max_kvar: Number | None = None
    max_kva: Positive | None = None
    min_power_factor: Efficiency | None = None

    @model_validator(mode="after")
    def _check_kvar(self) -> Self:
        if (
            self.min_kvar is not None
            and self.max_kvar is not None
            and self.min_kvar > self.max_kvar
        ):
            raise ValueError(
                f"min_kvar ({self.min_kvar:g}) is above max_kvar ({self.max_kvar:g}); "
                "lower the one or raise the other"
            )
        return self

    @property
    def kvar_per_kw(self) -> float | None:
        """The most that its power factor allows: Barco (2024), eq. 4.27."""
        factor = self.min_power_factor
        return None if factor is None else sqrt(1 - factor**2) / factor

    @property
    def kvar_follows_kw(self) -> bool:
        return self.max_kva is not None or self.min_power_factor is not None

    def kvar_bounds(self, forms_grid: bool) -> tuple[float, float]:
        """Whatever the active power. One that is not given is 0, unless something else sets it."""
        most = inf if forms_grid or self.kvar_follows_kw else 0.0
        lowest = -most if self.min_kvar is None else self.min_kvar
        highest = most if self.max_kvar is None else self.max_kvar
        return min(lowest, highest), max(lowest, highest)

    def range_kvar(self, power_kw: Vector, forms_grid: bool = False) -> tuple[Vector, Vector]:
        """The least and the most reactive power beside this active power."""
        room = np.full(np.shape(power_kw), inf)
        if self.max_kva is not None:
            room = np.sqrt(np.maximum(self.max_kva**2 - power_kw**2, 0.0))
        if self.kvar_per_kw is not None:
            room = np.minimum(room, self.kvar_per_kw * np.abs(power_kw))
        lowest, highest = self.kvar_bounds(forms_grid)
        return np.clip(lowest, -room, room), np.clip(highest, -room, room)
