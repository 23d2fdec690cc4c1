"""The expected cost of scheduling a power that the weather, or drivers, will decide.

Peña (2019), eqs. 3-7 to 3-9: each kW scheduled that does not come costs `over_cost`, and each kW
that comes unscheduled costs `under_cost`. The closed forms are derived afresh from one quantity,
E min(W, s), because several are misprinted there. All functions broadcast over arrays.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from gridflock.devices.model import BALANCE, Indices, ModelBuilder
from gridflock.horizon import Vector
from gridflock.settings import NonNegative, Positive, Settings

BLOCKS = 16
"""How many quadratic pieces stand for the cost in a plan."""
_TINY = 1e-100
_erfc = np.vectorize(math.erfc, otypes=[np.float64])  # SciPy's would cost an agent 20 MB


def _normal_below(z: ArrayLike) -> Vector:
    return np.asarray(_erfc(np.divide(z, -math.sqrt(2))) / 2)


class RandomPower(ABC):
    """A power W between zero and `max_kw`."""

    max_kw: float

    @abstractmethod
    def below(self, power_kw: ArrayLike) -> Vector:
        """P(W ≤ power). At `max_kw`, the limit from below."""

    @abstractmethod
    def capped_mean(self, power_kw: ArrayLike) -> Vector:
        """E min(W, power), for a power up to `max_kw`."""

    def cost(self, scheduled_kw: ArrayLike, over_cost: float, under_cost: float) -> Vector:
        """Per hour: over_cost E max(s - W, 0) + under_cost E max(W - s, 0)."""
        met = self.capped_mean(np.minimum(scheduled_kw, self.max_kw))
        unscheduled = self.capped_mean(self.max_kw) - met
        return over_cost * np.subtract(scheduled_kw, met) + under_cost * unscheduled

    def marginal_cost(self, scheduled_kw: ArrayLike, over_cost: float, under_cost: float) -> Vector:
        return (over_cost + under_cost) * self.below(scheduled_kw) - under_cost


@dataclass(frozen=True, eq=False)
class LogNormalSun(RandomPower):
    """Eqs. 3-10 and 3-11: power goes with the square of a log-normal irradiance up to a knee, and
    in proportion above it. Irradiance is a share of that which gives `max_kw`, where it is cut."""

    max_kw: float
    log_median: ArrayLike
    spread: float
    knee: float = 0.15

    @classmethod
    def around(cls, median_kw: ArrayLike, max_kw: float, spread: float, knee: float = 0.15) -> Self:
        return cls(max_kw, _log_irradiance(median_kw, max_kw, knee), spread, knee)

    def _moment(self, order: int, log_irradiance: ArrayLike) -> Vector:
        """E[G ^ order; G ≤ irradiance]."""
        z = np.subtract(log_irradiance, self.log_median) / self.spread
        whole = np.exp(np.multiply(order, self.log_median) + (order * self.spread) ** 2 / 2)
        return np.asarray(whole * _normal_below(z - order * self.spread))

    def below(self, power_kw: ArrayLike) -> Vector:
        return self._moment(0, _log_irradiance(power_kw, self.max_kw, self.knee))

    def capped_mean(self, power_kw: ArrayLike) -> Vector:
        cap = _log_irradiance(power_kw, self.max_kw, self.knee)
        bend = np.minimum(cap, math.log(self.knee))
        share = self._moment(2, bend) / self.knee + self._moment(1, cap) - self._moment(1, bend)
        return self.max_kw * share + np.multiply(power_kw, 1 - self._moment(0, cap))


def _log_irradiance(power_kw: ArrayLike, max_kw: float, knee: float) -> Vector:
    share = np.maximum(np.divide(power_kw, max_kw), _TINY)
    return np.asarray(np.log(np.maximum(share, np.sqrt(share * knee))))


@dataclass(frozen=True, eq=False)
class RayleighWind(RandomPower):
    """Eqs. 3-55 and 3-56: power rises in a line from the cut-in speed to the rated one, and is
    zero past the cut-out. Eq. 3-60 adds the two terms that it should subtract."""

    max_kw: float
    scale_ms: ArrayLike
    cut_in_ms: float
    rated_ms: float
    cut_out_ms: float

    @classmethod
    def around(
        cls, forecast_kw: ArrayLike, max_kw: float, cut_in: float, rated: float, cut_out: float
    ) -> Self:
        """With the speed that gives the forecast as its median."""
        median_ms = cut_in + (rated - cut_in) * np.divide(forecast_kw, max_kw)
        scale_ms = np.maximum(median_ms / math.sqrt(math.log(4)), _TINY)
        return cls(max_kw, scale_ms, cut_in, rated, cut_out)

    def _speed_ms(self, power_kw: ArrayLike) -> Vector:
        rise_ms = self.rated_ms - self.cut_in_ms
        return np.asarray(self.cut_in_ms + rise_ms * np.divide(power_kw, self.max_kw))

    def _faster(self, speed_ms: ArrayLike) -> Vector:
        return np.asarray(np.exp(-(np.divide(speed_ms, self.scale_ms) ** 2) / 2))

    def below(self, power_kw: ArrayLike) -> Vector:
        return 1 - self._faster(self._speed_ms(power_kw)) + self._faster(self.cut_out_ms)

    def capped_mean(self, power_kw: ArrayLike) -> Vector:
        first, last = (
            _normal_below(-np.divide(speed, self.scale_ms))
            for speed in (self.cut_in_ms, self._speed_ms(power_kw))
        )
        kw_per_ms = self.max_kw / (self.rated_ms - self.cut_in_ms)
        ramp = np.multiply(self.scale_ms, kw_per_ms * math.sqrt(2 * math.pi) * (first - last))
        return np.asarray(ramp - np.multiply(power_kw, self._faster(self.cut_out_ms)))


@dataclass(frozen=True, eq=False)
class NormalDemand(RandomPower):
    """A normal demand, held between zero and `max_kw`."""

    max_kw: float
    mean_kw: ArrayLike
    deviation_kw: ArrayLike

    def _score(self, power_kw: ArrayLike) -> Vector:
        return np.asarray(
            np.subtract(power_kw, self.mean_kw) / np.maximum(self.deviation_kw, _TINY)
        )

    def _excess(self, power_kw: ArrayLike) -> Vector:
        """E max(the normal - power, 0)."""
        z = self._score(power_kw)
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        above = np.subtract(self.mean_kw, power_kw) * _normal_below(-z)
        return np.asarray(np.multiply(self.deviation_kw, density) + above)

    def below(self, power_kw: ArrayLike) -> Vector:
        return _normal_below(self._score(power_kw))

    def capped_mean(self, power_kw: ArrayLike) -> Vector:
        return self._excess(0.0) - self._excess(power_kw)


class Penalties(Settings):
    """Per kWh by which the schedule turns out too high, or too low."""

    over_cost: NonNegative
    under_cost: NonNegative

    def describe(
        self,
        model: ModelBuilder,
        random: RandomPower,
        most_kw: Vector,
        *,
        sign: float = 1.0,
        linear: float = 0.0,
        quadratic: float = 0.0,
    ) -> list[Indices]:
        """Schedule a source (or with sign -1 a demand) from zero to `most_kw`, at the expected
        penalty plus linear s + quadratic s². A step whose most is zero costs nothing.

        The cost is cut into blocks that fill in order. Each meets the closed form at both its ends.
        """
        costs = self.over_cost, self.under_cost
        edges = _edges(random, most_kw)
        values = np.where(most_kw > 0, random.cost(edges, *costs), 0.0)
        values += (linear + quadratic * edges) * edges
        slopes = random.marginal_cost(edges, *costs) + linear + 2 * quadratic * edges
        width = np.diff(edges, axis=0)
        safe_width = np.where(width > 0, width, np.inf)
        # Rounding must not put blocks out of order, or the local step would lose its closed form.
        slopes = np.maximum.accumulate(slopes)
        chord = np.clip(np.diff(values, axis=0) / safe_width, slopes[:-1], slopes[1:])
        bow = np.minimum(chord - slopes[:-1], slopes[1:] - chord) - 1e-12 * np.abs(slopes).max()
        bow = np.maximum(bow, 0.0)
        model.fixed_cost(values[0])
        blocks = []
        for block in range(BLOCKS):
            lower, upper = np.sort([np.zeros(len(most_kw)), sign * width[block]], axis=0)
            power = model.variables(
                f"scheduled_{block + 1}_kw",
                lower,
                upper,
                linear=sign * (chord[block] - bow[block]),
                quadratic=bow[block] / safe_width[block],
            )
            model.share(BALANCE, power)
            blocks.append(power)
        return blocks


def _edges(random: RandomPower, most_kw: Vector) -> Vector:
    """For each step, block edges that crowd where the marginal cost bends."""
    grid = np.linspace(0.0, 1.0, 8 * BLOCKS + 1)
    bend = np.abs(np.diff(random.below(grid[:, None] * most_kw), 2, axis=0))
    density = np.pad(bend, ((1, 0), (0, 0)), "edge") ** (1 / 3) + 0.005
    passed = np.pad(np.cumsum(density, axis=0), ((1, 0), (0, 0)))
    wanted = np.linspace(0.0, 1.0, BLOCKS + 1)
    shares = [np.interp(wanted, column / column[-1], grid) for column in passed.T]
    return np.asarray(np.transpose(shares) * most_kw)


class SunUncertainty(Penalties):
    spread: Positive = 0.25
    """The standard deviation of the logarithm of irradiance."""

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        if self.spread > 3:
            raise ValueError(f"spread is {self.spread:g}; it is relative, so write 0.25 for 25 %")
        return self

    def around(self, forecast_kw: ArrayLike, max_kw: float) -> RandomPower:
        return LogNormalSun.around(forecast_kw, max_kw, self.spread)


class WindUncertainty(Penalties):
    cut_in_ms: NonNegative = 3.0
    rated_ms: Positive = 12.0
    cut_out_ms: Positive = 25.0

    @model_validator(mode="after")
    def _check_speeds(self) -> Self:
        if not self.cut_in_ms < self.rated_ms <= self.cut_out_ms:
            raise ValueError(
                f"found cut_in_ms {self.cut_in_ms:g}, rated_ms {self.rated_ms:g} and cut_out_ms "
                f"{self.cut_out_ms:g}; each must be above the one before"
            )
        return self

    def around(self, forecast_kw: ArrayLike, max_kw: float) -> RandomPower:
        speeds = self.cut_in_ms, self.rated_ms, self.cut_out_ms
        return RayleighWind.around(forecast_kw, max_kw, *speeds)


class DemandUncertainty(Penalties):
    spread: Positive = 0.25
    """The standard deviation, as a share of the expected demand."""

    def around(self, forecast_kw: ArrayLike, max_kw: float) -> RandomPower:
        return NormalDemand(max_kw, forecast_kw, np.multiply(self.spread, forecast_kw))
