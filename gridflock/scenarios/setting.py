"""How a wind device names its model, and the scenarios that its agent plans over."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from gridflock.horizon import Horizon, Vector
from gridflock.series import TableFile
from gridflock.series.source import locate

if TYPE_CHECKING:
    from gridflock.scenarios.model import WindModel

DRAWS_PER_SCENARIO = 100


class WindScenarios(TableFile):
    """`scenarios = { file = "..." }`, as written by `gridflock scenarios --save`."""

    seed: Annotated[int, Field(strict=True, ge=0)] = 0

    @cached_property
    def wind_model(self) -> "WindModel":
        from gridflock.scenarios.model import WindModel

        return WindModel.load(locate(self._folder, self.file))

    def check_files(self) -> None:
        _ = self.wind_model

    def paths_kw(
        self, horizon: Horizon, forecast_kw: Vector, now_kw: float, max_kw: float, count: int
    ) -> Vector:
        """So many equally likely rows, calmest first, all of which start from `now_kw`."""
        from gridflock.scenarios.reduction import stratify

        forecast, now = np.minimum(forecast_kw / max_kw, 1.0), min(now_kw / max_kw, 1.0)
        paths = self.wind_model.draw(horizon, forecast, DRAWS_PER_SCENARIO * count, self.seed, now)
        return max_kw * stratify(paths, count, horizon.step_hours)
