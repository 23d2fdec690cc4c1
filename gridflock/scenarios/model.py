"""What a wind farm may give, knowing its forecast: Jaramillo (2009), section 3.3.

Forecasts and outputs are shares of capacity. A forecast is issued once a cycle, and the lead
time is the number of steps since then.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError, model_validator

from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.scenarios import copula
from gridflock.scenarios.marginals import LEVELS, SCORES, marginal, score_of
from gridflock.settings import NonNegative, Number, Positive, Settings, Share

LEAST_MEAN = 1e-3


class WindModel(Settings):
    """As it is stored, in JSON."""

    version: Literal[1] = 1
    fitted_from: Number
    """Seconds since the epoch, and the start of a cycle."""
    fitted_until: Number
    step_seconds: Positive
    forecast: Annotated[list[Share], Field(min_length=1)]
    """Rising levels of the forecast. At each of them..."""
    still: list[Share]
    """...the chance of no output..."""
    full: list[Share]
    """...that of full output..."""
    mean: list[Share]
    """...and the mean of any other."""
    spread: tuple[Number, Number, Number]
    """The variance is m (1 - m) (a + b m + c m²) at the mean m..."""
    by_lead: Annotated[list[NonNegative], Field(min_length=1)]
    """...times this."""
    correlation: list[list[Annotated[Number, Field(ge=-1, le=1)]]]
    """Of the errors, between lead times: eq. 3.11."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if {len(self.still), len(self.full), len(self.mean)} != {len(self.forecast)}:
            raise ValueError("forecast, still, full and mean differ in length")
        if {len(self.correlation), *map(len, self.correlation)} != {len(self.by_lead)}:
            raise ValueError("correlation does not have a row and a column for each lead time")
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        cure = "write one with `gridflock scenarios --save`"
        try:
            return cls.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; {cure}") from None
        except ValidationError as error:
            first = error.errors()[0]
            fault = ": ".join([*map(str, first["loc"][:1]), first["msg"]])
            raise InputError(f"{path}: not a wind model of version 1 ({fault}); {cure}") from None

    def save(self, path: Path) -> None:
        path.write_text(self.model_dump_json() + "\n", encoding="utf-8")

    def marginals(self, horizon: Horizon, forecast: Vector) -> Vector:
        """For each step, the output at each of `SCORES`."""
        still, full, mean = (
            np.interp(forecast, self.forecast, it) for it in (self.still, self.full, self.mean)
        )
        mean = np.clip(mean, LEAST_MEAN, 1 - LEAST_MEAN)
        by_lead = np.array(self.by_lead)[self._steps(horizon) % len(self.by_lead)]
        spread = np.clip(np.polyval(self.spread[::-1], mean) * by_lead, 1e-4, 0.9)
        rows = zip(mean, mean * (1 - mean) * spread, still, full, strict=True)
        return np.stack([marginal(*row) for row in rows])

    def quantiles(self, horizon: Horizon, forecast: Vector, levels: Vector) -> Vector:
        """A row for each level."""
        marginals = self.marginals(horizon, forecast)
        return np.array([np.interp(levels, LEVELS, values) for values in marginals]).T

    def expected(self, horizon: Horizon, forecast: Vector) -> Vector:
        """The forecast, rid of the bias that its history showed."""
        return np.asarray(self.marginals(horizon, forecast) @ copula.WEIGHTS)

    def target(self, horizon: Horizon) -> Vector:
        """How the errors of these steps correlate.

        Steps that are not the lead times of one forecast take the mean at their distance in time.
        """
        matrix, leads = np.array(self.correlation), len(self.by_lead)
        cycle, lead = np.divmod(self._steps(horizon), leads)
        if cycle[0] == cycle[-1] and np.allclose(np.diff(horizon.edges), self.step_seconds):
            return np.asarray(matrix[np.ix_(lead, lead)])
        by_lag = [matrix.diagonal(lag).mean() for lag in range(leads)]
        middles = (horizon.edges[1:] + horizon.edges[:-1]) / 2 / self.step_seconds
        lags = np.abs(middles[:, None] - middles)
        return np.asarray(np.interp(lags, [*range(leads), 2 * leads], [*by_lag, 0.0]))

    def draw(
        self, horizon: Horizon, forecast: Vector, count: int, seed: int, now: float | None = None
    ) -> Vector:
        """A row for each scenario. `now` is the first step's output, if that is known."""
        marginals = self.marginals(horizon, forecast)
        correlation = copula.normal_correlation(marginals, self.target(horizon))
        first = None if now is None else float(np.clip(score_of(now, marginals[0]), -3, 3))
        scores = copula.draw_scores(correlation, count, seed, first)
        pairs = zip(scores.T, marginals, strict=True)
        paths = np.column_stack([np.interp(score, SCORES, values) for score, values in pairs])
        if now is not None:
            paths[:, 0] = now
        return paths

    def _steps(self, horizon: Horizon) -> NDArray[np.intp]:
        middles = (horizon.edges[1:] + horizon.edges[:-1]) / 2
        return np.asarray((middles - self.fitted_from) // self.step_seconds, np.intp)
