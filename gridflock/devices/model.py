"""The small convex model that describes a device over a horizon.

    minimise    constant + linear · x + quadratic · x²
    subject to  lower ≤ x ≤ upper
                limit_lower ≤ limits x ≤ limit_upper

and `shares[row] x` is what the device adds to a row that is shared by the whole site. Every shared
row has one value per step, and must sum to zero over the devices. Every variable has finite bounds,
which is what lets the agents prove their answer.

Two things are not convex: variables that must be `whole`, and `exclusive` pairs. Solvers leave both
out at first, settle them, and solve again.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridflock.horizon import Horizon, Vector

if TYPE_CHECKING:
    from gridflock.devices.commitment import Unit

BALANCE = "balance"
"""The shared row of active power: kW, positive into the grid."""
RESERVE = "reserve"
"""The shared row of spinning reserve: kW, positive where offered and negative where needed."""

Indices = NDArray[np.intp]
Term = tuple[Indices, ArrayLike]
"""One variable and its coefficient for each row."""
Rounding = Callable[[Vector, float], Vector]
"""From a relaxed x and a threshold to an x whose whole variables the device could keep to.

A value above the threshold leans to 1. The agents try several thresholds and keep the cheapest
plan. Only the whole variables of the answer are read.
"""

_NO_INDICES = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Entries:
    """A sparse matrix as (row, column, value). SciPy's would cost an agent 16 MB."""

    row: Indices
    column: Indices
    value: Vector
    height: int

    def times(self, x: Vector) -> Vector:
        products = self.value * x[self.column]
        return np.bincount(self.row, products, self.height).astype(np.float64, copy=False)

    def dense(self, width: int) -> Vector:
        flat = np.bincount(self.row * width + self.column, self.value, self.height * width)
        return flat.astype(np.float64, copy=False).reshape(self.height, width)

    def sparse(self, width: int) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.value, (self.row, self.column)), (self.height, width))


@dataclass(frozen=True, eq=False)
class Model:
    """See the module's description. Costs are for the whole step, not per hour."""

    horizon: Horizon
    variables: dict[str, Indices]
    lower: Vector
    upper: Vector
    linear: Vector
    quadratic: Vector
    constant: float
    shares: dict[str, Entries]
    limits: Entries
    limit_lower: Vector
    limit_upper: Vector
    stock_variables: Indices
    """Variables that follow from the others, such as stored energy..."""
    stock_limits: Indices
    """...the equalities among `limits` that define them, in the same order..."""
    stock_before: Indices
    """...and the variable that holds each one's level a step earlier, or -1."""
    exclusive: Indices
    """Pairs of non-negative variables of which one must be zero. This is not convex: solvers
    leave it out at first, and see to it with `net` and `restrict`."""
    whole: Indices = field(default_factory=lambda: _NO_INDICES)
    """Variables that must be 0 or 1."""
    rounding: Rounding | None = None
    """Without one, each whole variable is rounded on its own."""
    unit: "Unit | None" = None
    """If the device is one machine that starts and stops, what its agent needs to schedule it."""
    can_form: bool = False
    """Whether it can form the grid: at all times or, if it is a unit, while that is on."""

    def cost(self, x: Vector) -> float:
        return self.constant + float((self.linear + self.quadratic * x) @ x)

    def power_kw(self, x: Vector) -> Vector:
        return self.shares[BALANCE].times(x)

    def rounded(self, x: Vector, threshold: float = 0.5) -> Vector:
        """Values for the whole variables, near those of a relaxed x."""
        if self.rounding is not None:
            return self.rounding(x, threshold)[self.whole]
        return np.asarray(np.clip(1.0 * (x > threshold), self.lower, self.upper)[self.whole])

    def fixed(self, values: Vector) -> "Model":
        """The convex model that is left when the whole variables take these values."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.whole] = upper[self.whole] = values
        if unit := self.unit:  # so that off is exactly zero
            lower[unit.output] = unit.min_kw * lower[unit.on]
            upper[unit.output] *= upper[unit.on]
        return replace(self, lower=lower, upper=upper, whole=_NO_INDICES, rounding=None, unit=None)

    def net(self, x: Vector) -> Vector | None:
        """The same powers with no exclusive pair both in use, or None if x relies on that."""
        overlap = x[self.exclusive].min(axis=1)
        if not overlap.any():
            return x
        netted = x.copy()
        netted[self.exclusive] -= overlap[:, None]
        change = np.zeros(len(x) + 1)  # the last stands for the start, which does not change
        gained = -self.limits.times(netted - x)[self.stock_limits]
        for level, before, gain in zip(
            self.stock_variables, self.stock_before, gained, strict=True
        ):
            change[level] = change[before] + gain
        netted += change[:-1]
        slack = 1e-7 * np.maximum(np.abs(self.lower), np.abs(self.upper))
        values = self.limits.times(netted)
        row_slack = replace(self.limits, value=np.abs(self.limits.value)).times(slack)
        fits = (
            np.all(netted >= self.lower - slack)
            and np.all(netted <= self.upper + slack)
            and np.all(values >= self.limit_lower - row_slack)
            and np.all(values <= self.limit_upper + row_slack)
        )
        return np.clip(netted, self.lower, self.upper) if fits else None

    def restrict(self, x: Vector) -> "Model":
        """Wherever x uses both of an exclusive pair, forbid the lesser."""
        values = x[self.exclusive]
        overlap = values.min(axis=1)
        both = overlap > 1e-3 * overlap.max(initial=0.0)
        upper = self.upper.copy()
        upper[self.exclusive[both, values[both].argmin(axis=1)]] = 0.0
        return replace(self, upper=upper)


class ModelBuilder:
    """Writes a `Model` in blocks of one variable, or one limit, per step."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self._variables: dict[str, Indices] = {}
        self._columns: list[Vector] = []
        self._width = 0
        self._constant = 0.0
        self._shares: dict[str, list[tuple[Indices, Term]]] = {}
        self._limits: list[tuple[Indices, Term]] = []
        self._ranges: list[Vector] = []
        self._height = 0
        self._stock_variables: list[Indices] = []
        self._stock_limits: list[Indices] = []
        self._stock_before: list[Indices] = []
        self._exclusive: list[Indices] = []
        self._whole: list[Indices] = []
        self.rounding: Rounding | None = None
        self.unit: Unit | None = None
        self.can_form = False

    @property
    def height(self) -> int:
        """How many limits there are so far."""
        return self._height

    def __getitem__(self, name: str) -> Indices:
        """Variables that were made earlier."""
        return self._variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def variables(
        self,
        name: str,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        linear: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
    ) -> Indices:
        """One variable per step, which costs linear x + quadratic x² per hour."""
        block = _block(len(self.horizon), lower, upper, linear, quadratic)
        block[2:] *= self.horizon.step_hours
        return self._add(name, block)

    def switches(
        self, name: str, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0, *, linear: ArrayLike = 0.0
    ) -> Indices:
        """One variable per step that is 0 or 1, and costs `linear` per hour at 1.

        If limits tie switches to each other, set `rounding` too.
        """
        self._whole.append(self.variables(name, lower, upper, linear=linear))
        return self._whole[-1]

    def amounts(
        self, name: str, lower: ArrayLike, upper: Vector, *, cost: ArrayLike = 0.0
    ) -> Indices:
        """Any number of variables, tied to no step. `cost` is per unit, not per hour."""
        return self._add(name, _block(len(upper), lower, upper, cost, 0.0))

    def _add(self, name: str, block: Vector) -> Indices:
        self._columns.append(block)
        self._variables[name] = np.arange(self._width, self._width + block.shape[1])
        self._width += block.shape[1]
        return self._variables[name]

    def fixed_cost(self, per_hour: ArrayLike) -> None:
        self._constant += float(np.multiply(per_hour, self.horizon.step_hours).sum())

    def share(self, row: str, variables: Indices, coefficient: ArrayLike = 1.0) -> None:
        """Add a block of variables to a row that the whole site shares."""
        steps = np.arange(len(variables))
        self._shares.setdefault(row, []).append((steps, (variables, coefficient)))

    def limit(
        self, terms: Sequence[Term], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Indices:
        """Rows of the device's own: lower ≤ the sum of the terms ≤ upper."""
        count = len(terms[0][0])
        rows = np.arange(self._height, self._height + count)
        self._height += count
        self._limits += [(rows, term) for term in terms]
        self._ranges.append(_block(count, lower, upper))
        return rows

    def extend(self, rows: Indices, variables: Indices, coefficient: ArrayLike = 1.0) -> None:
        """Add one more term to each of some rows that `limit` made. A row may be named twice."""
        self._limits.append((rows, (variables, coefficient)))

    def stock(
        self, name: str, start: float, flows: Sequence[Term], lower: ArrayLike, upper: ArrayLike
    ) -> Indices:
        """The level, at the end of each step, of a store that gains the flows' sum per hour."""
        level = self.variables(name, lower, upper)
        hours = self.horizon.step_hours
        given = np.zeros(len(level))
        given[0] = start
        terms = [(variables, -np.multiply(rate, hours)) for variables, rate in flows]
        rows = self.limit([(level, 1.0), *terms], given, given)
        self.extend(rows[1:], level[:-1], -1.0)
        self._stock_variables.append(level)
        self._stock_limits.append(rows)
        self._stock_before.append(np.append(-1, level[:-1]))
        return level

    def exclusive(self, first: Indices, second: Indices) -> None:
        """At each step, at most one of the two is above zero."""
        self._exclusive.append(np.column_stack([first, second]))

    def build(self) -> Model:
        lower, upper, linear, quadratic = np.concatenate(self._columns, axis=1)
        limit_lower, limit_upper = np.concatenate([np.zeros((2, 0)), *self._ranges], axis=1)
        steps = len(self.horizon)
        return Model(
            horizon=self.horizon,
            variables=self._variables,
            lower=lower,
            upper=upper,
            linear=linear,
            quadratic=quadratic,
            constant=self._constant,
            shares={row: _entries(terms, steps) for row, terms in self._shares.items()},
            limits=_entries(self._limits, self._height),
            limit_lower=limit_lower,
            limit_upper=limit_upper,
            stock_variables=np.concatenate([_NO_INDICES, *self._stock_variables]),
            stock_limits=np.concatenate([_NO_INDICES, *self._stock_limits]),
            stock_before=np.concatenate([_NO_INDICES, *self._stock_before]),
            exclusive=np.concatenate([_NO_INDICES.reshape(0, 2), *self._exclusive]),
            whole=np.concatenate([_NO_INDICES, *self._whole]),
            rounding=self.rounding,
            unit=self.unit,
            can_form=self.can_form,
        )


def _block(count: int, *rows: ArrayLike) -> Vector:
    block = np.empty((len(rows), count))
    for index, values in enumerate(rows):
        block[index] = values
    return block


def _entries(terms: Iterable[tuple[Indices, Term]], height: int) -> Entries:
    rows, columns, values = [_NO_INDICES], [_NO_INDICES], [np.zeros(0)]
    for row, (variables, coefficient) in terms:
        rows.append(row)
        columns.append(variables)
        values.append(np.full(len(row), coefficient, dtype=np.float64))
    return Entries(np.concatenate(rows), np.concatenate(columns), np.concatenate(values), height)
