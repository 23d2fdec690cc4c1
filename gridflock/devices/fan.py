"""A device's model over equally likely scenarios that share their first step.

The scenarios' later steps are laid end to end as one long horizon, each weighted by its
probability. Costs are then expected costs, prices stay per kWh, and no solver can tell the
difference. Whole choices, such as which units run, are the same in every scenario.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridflock.devices.base import Device, Inputs
from gridflock.devices.model import Entries, Indices, Model
from gridflock.horizon import Horizon, Vector


def scenario_key(key: str, scenario: int) -> str:
    """Under which `Inputs.series` holds a series as it is in one scenario."""
    return f"{key}#{scenario + 1}"


def in_scenario(inputs: Inputs, scenario: int) -> Inputs:
    series = {k: inputs.series.get(scenario_key(k, scenario), v) for k, v in inputs.series.items()}
    return replace(inputs, series=series)


@dataclass(frozen=True, eq=False)
class FanHorizon(Horizon):
    """Its steps last their expected time, so its edges are no real times."""

    real: Horizon
    places: Indices
    """Where each scenario has each step of the real horizon."""

    @classmethod
    def over(cls, real: Horizon, count: int) -> Self:
        seconds, later = np.diff(real.edges), len(real) - 1
        lengths = np.concatenate([[0.0], seconds[:1], np.tile(seconds[1:] / count, count)])
        places = np.arange(len(real)) + later * np.arange(count)[:, None]
        places[:, 0] = 0
        return cls(real.start + np.cumsum(lengths), real, places)

    @cached_property
    def step_hours(self) -> Vector:
        hours = self.real.step_hours[self.real_steps]
        return np.append(hours[0], hours[1:] / len(self.places))

    @property
    def real_steps(self) -> Indices:
        return np.append(0, np.tile(np.arange(1, len(self.real)), len(self.places)))

    def nearest_steps(self, other: Horizon) -> Indices:
        """A scenario goes on from the one of the same rank."""
        assert isinstance(other, FanHorizon)
        theirs = other.places[:, self.real.nearest_steps(other.real)]
        return np.append(theirs[len(theirs) // 2, 0], theirs[:, 1:])


@dataclass(frozen=True, eq=False)
class Fan:
    horizon: FanHorizon
    model: Model
    """Over that horizon."""
    plain: Model
    """Over the real horizon, for the series that are expected."""
    columns: Indices
    """Where each scenario has each variable of the plain model."""

    @classmethod
    def of(cls, device: Device, inputs: Inputs, count: int, choices: Vector | None = None) -> Self:
        """`choices` are values for the whole variables, if those have been settled."""
        plain = device.model(inputs)
        models = [plain] * count
        if any(scenario_key(key, 0) in inputs.series for key in inputs.series):
            models = [device.model(in_scenario(inputs, k)) for k in range(count)]
        columns = _columns(plain, count)
        if choices is not None:
            models = [model.fixed(choices) for model in models]
        horizon = FanHorizon.over(inputs.horizon, count)
        return cls(horizon, _stack(models, horizon, columns), plain, columns)

    def mean(self, x: Vector) -> tuple[Model, Vector]:
        """The mean plan, and a model over the real horizon by which it has the expected cost."""
        each = x[self.columns]
        mean = each[0] + (each - each[0]).mean(axis=0)  # exact where the scenarios agree
        extra = self.model.cost(x) - self.plain.cost(mean)
        return replace(self.plain, constant=self.plain.constant + extra), mean

    def mean_prices(self, prices: Mapping[str, Vector]) -> dict[str, Vector]:
        return {row: values[self.horizon.places].mean(axis=0) for row, values in prices.items()}


def _columns(model: Model, count: int) -> Indices:
    """Each named block stays in one piece, so that a device with a closed form keeps it."""
    common = np.zeros(len(model.lower), dtype=bool)
    common[model.whole] = True
    for entries in model.shares.values():
        common[entries.column[entries.row == 0]] = True
    first_levels = model.stock_limits[model.stock_before < 0]
    common[model.limits.column[np.isin(model.limits.row, first_levels)]] = True
    starts = sorted(int(block[0]) for block in model.variables.values() if len(block))
    columns, width = np.zeros((count, len(common)), dtype=np.intp), 0
    for block in np.split(np.arange(len(common)), starts[1:]):
        for scenario in range(count):
            new = block[~common[block]] if scenario else block
            columns[scenario, block] = columns[0, block]
            columns[scenario, new] = width + np.arange(len(new))
            width += len(new)
    return columns


def _stack(models: Sequence[Model], horizon: FanHorizon, columns: Indices) -> Model:
    """The models differ in their numbers alone, and not at all in the first step."""
    first, count, width = models[0], len(models), int(columns.max()) + 1

    def each(name: str) -> Vector:
        return np.array([getattr(model, name) for model in models])

    def expected(name: str) -> Vector:
        return np.bincount(columns.ravel(), each(name).ravel() / count).astype(np.float64)

    def entries(parts: Sequence[Entries], rows: Indices, used: Indices, height: int) -> Entries:
        row, column = parts[0].row, parts[0].column
        kept, values = used[:, row] > 0, np.array([part.value for part in parts])
        return Entries(rows[:, row][kept], columns[:, column][kept], values[kept], height)

    lower, upper = np.empty(width), np.empty(width)
    lower[columns], upper[columns] = each("lower"), each("upper")
    # A limit on common variables alone is written once, as is the first step of a shared row.
    differs = (columns[0] != columns[-1])[first.limits.column]
    written = np.tile(np.bincount(first.limits.row, differs, first.limits.height) > 0, (count, 1))
    written[0] = True
    rows = np.cumsum(written).reshape(written.shape) - 1
    shared = horizon.places.copy()
    shared[0, 0] = 1
    stocks = written[:, first.stock_limits]
    before = np.where(first.stock_before < 0, -1, columns[:, first.stock_before])
    unit = first.unit
    return Model(
        horizon=horizon,
        variables={name: np.unique(columns[:, block]) for name, block in first.variables.items()},
        lower=lower,
        upper=upper,
        linear=expected("linear"),
        quadratic=expected("quadratic"),
        constant=float(each("constant").mean()),
        shares={
            row: entries([m.shares[row] for m in models], horizon.places, shared, len(horizon))
            for row in first.shares
        },
        limits=entries([m.limits for m in models], rows, 1 * written, int(written.sum())),
        limit_lower=each("limit_lower")[written],
        limit_upper=each("limit_upper")[written],
        stock_variables=columns[:, first.stock_variables][stocks],
        stock_limits=rows[:, first.stock_limits][stocks],
        stock_before=before[stocks],
        exclusive=np.unique(columns[:, first.exclusive].reshape(-1, 2), axis=0),
        whole=columns[0, first.whole],
        # Only the central solver sees a unit here, and only to keep the grid formed.
        unit=unit
        and replace(
            unit,
            on=columns[0, unit.on][horizon.real_steps],
            output=np.unique(columns[:, unit.output]),
            min_kw=unit.min_kw[horizon.real_steps],
        ),
        can_form=first.can_form,
    )
