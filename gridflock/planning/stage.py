"""One stage's linear programme, and the builder with which the parts write it.

Whatever a stage is given (the incoming state, an outcome's inflows) is a fixed column. A solve
then only moves bounds, and the columns' reduced costs are the slopes of a cut.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridflock.horizon import Vector

Indices = NDArray[np.int32]


@dataclass(frozen=True, slots=True)
class Sum:
    """A linear expression: coefficients by column, and a constant."""

    terms: Mapping[int, float] = field(default_factory=dict)
    constant: float = 0.0

    def __add__(self, other: "Sum | float") -> "Sum":
        return total([self, other])

    def __sub__(self, other: "Sum | float") -> "Sum":
        return total([self, other * -1.0])

    def __mul__(self, factor: float) -> "Sum":
        terms = {column: factor * each for column, each in self.terms.items()} if factor else {}
        return Sum(terms, factor * self.constant)


def total(parts: Iterable[Sum | float]) -> Sum:
    terms: dict[int, float] = {}
    constant = 0.0
    for part in parts:
        if isinstance(part, Sum):
            for column, each in part.terms.items():
                terms[column] = terms.get(column, 0.0) + each
        constant += part.constant if isinstance(part, Sum) else part
    return Sum({column: each for column, each in terms.items() if each}, constant)


@dataclass(frozen=True)
class Rows:
    """A sparse matrix, row by row."""

    start: Indices
    index: Indices
    value: Vector

    @classmethod
    def of(cls, rows: list[Sum]) -> "Rows":
        return cls(
            np.cumsum([0, *(len(row.terms) for row in rows)], dtype=np.int32),
            np.array([column for row in rows for column in row.terms], np.int32),
            np.array([each for row in rows for each in row.terms.values()], float),
        )

    @property
    def row(self) -> Indices:
        """Of each entry."""
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))

    def times(self, x: Vector) -> Vector:
        sums = np.bincount(self.row, self.value * x[self.index], len(self.start) - 1)
        return sums.astype(float)


@dataclass(frozen=True)
class Stage:
    """In the study's units. Outcome k fixes `noisy` at base[k] + factor[k] × (memory @ state)."""

    number: int
    cost: Vector
    fixed_cost: float
    lower: Vector
    upper: Vector
    unit: Vector
    """A natural unit for each column, so that the solver sees the same numbers in any units."""
    rows: Rows
    row_lower: Vector
    row_upper: Vector
    labels: dict[int, tuple[str, str]]
    """What to call a row that cannot be raised, or lowered, enough."""
    incoming: Indices
    outgoing: Indices
    noisy: Indices
    base: Vector
    factor: Vector
    memory: Vector
    probability: Vector
    reports: Rows
    report_constant: Vector
    prices: Rows
    """Like `reports`, over the rows' duals."""

    @property
    def least_cost(self) -> float:
        """No operation of this stage costs less."""
        priced = self.cost != 0
        best = np.where(self.cost > 0, self.lower, self.upper)[priced]
        return self.fixed_cost + float(self.cost[priced] @ best)


@dataclass(frozen=True)
class State:
    name: str
    initial: float
    unit: float
    most: float | None
    """A store's capacity; None for what only remembers, such as a past inflow."""


class Builder:
    def __init__(self, number: int, probability: Vector) -> None:
        self.number, self.probability = number, probability
        self.states: list[State] = []
        self.reports: dict[tuple[str, str], Sum] = {}
        self.prices: dict[str, Sum] = {}
        self._columns: list[list[float]] = []
        self._costs: list[Sum] = []
        self._rows: list[tuple[Sum, float, float]] = []
        self._labels: dict[int, tuple[str, str]] = {}
        self._incoming: dict[str, int] = {}
        self._outgoing: dict[str, int] = {}
        self._noise: dict[int, tuple[ArrayLike, ArrayLike, Mapping[str, float]]] = {}

    def variable(
        self, unit: float, upper: float = np.inf, *, lower: float = 0.0, cost: float = 0.0
    ) -> Sum:
        self._columns.append([lower, upper, unit])
        variable = Sum({len(self._columns) - 1: 1.0})
        self.pay(variable * cost)
        return variable

    def pay(self, cost: Sum) -> None:
        self._costs.append(cost)

    def cap(self, variable: Sum, most: Sum) -> Sum:
        """Hold a variable below an expression: by its bound if that will do, else by a row."""
        if most.terms:
            self.require(most - variable)
        else:
            (column,) = variable.terms
            self._columns[column][1] = min(self._columns[column][1], most.constant)
        return variable

    def require(self, margin: Sum, label: str | None = None) -> None:
        """margin ≥ 0. A label names the row when a stage is infeasible."""
        if label:
            self._labels[len(self._rows)] = label, label
        self._rows.append((margin, -margin.constant, np.inf))

    def balance(self, surplus: Sum, labels: tuple[str, str] | None = None) -> Sum:
        """surplus = 0. Returns the row's dual, for `prices`."""
        if labels:
            self._labels[len(self._rows)] = labels
        self._rows.append((surplus, -surplus.constant, -surplus.constant))
        return Sum({len(self._rows) - 1: 1.0})

    def limit(self, margin: Sum, label: str, penalty: float | None, unit: float) -> None:
        """margin ≥ 0: hard, or soft at a penalty for each unit missing (PSR, section 11)."""
        if penalty is not None:
            missing = self.variable(unit, cost=penalty)
            self.report("violation", label, missing)
            margin += missing
        self.require(margin, label)

    def incoming(self, state: State) -> Sum:
        """A state as the stage finds it. It leaves unchanged, but for `outgoing`."""
        variable = self.variable(state.unit)
        self.states.append(state)
        (self._incoming[state.name],) = (self._outgoing[state.name],) = variable.terms
        return variable

    def outgoing(self, name: str, variable: Sum) -> Sum:
        (self._outgoing[name],) = variable.terms
        return variable

    def given(
        self,
        unit: float,
        base: ArrayLike,
        factor: ArrayLike = 0.0,
        memory: Mapping[str, float] | None = None,
    ) -> Sum:
        """What each outcome fixes. It takes no column if it is known beforehand."""
        if memory is None and not np.ptp(base):
            return Sum(constant=float(np.max(base)))
        variable = self.variable(unit)
        self._noise[len(self._columns) - 1] = base, factor, memory or {}
        return variable

    def weights(self, states: Sum) -> dict[str, float]:
        """A sum of incoming states, as the `memory` of `given`."""
        return {name: states.terms[at] for name, at in self._incoming.items() if at in states.terms}

    def report(self, group: str, name: str, quantity: Sum) -> None:
        self.reports[group, name] = self.reports.get((group, name), Sum()) + quantity

    def build(self) -> Stage:
        self.variable(1.0, 0.0)  # HiGHS does not solve a programme with no columns
        lower, upper, unit = np.array(self._columns).T
        objective, cost = total(self._costs), np.zeros(len(lower))
        cost[list(objective.terms)] = list(objective.terms.values())
        base, factor = np.zeros((2, len(self.probability), len(self._noise)))
        memory = np.zeros((len(self._noise), len(self.states)))
        for index, (constants, factors, weights) in enumerate(self._noise.values()):
            base[:, index], factor[:, index] = constants, factors
            memory[index] = [weights.get(name, 0.0) for name in self._incoming]
        return Stage(
            number=self.number,
            cost=cost,
            fixed_cost=objective.constant,
            lower=lower,
            upper=upper,
            unit=unit,
            rows=Rows.of([row[0] for row in self._rows]),
            row_lower=np.array([row[1] for row in self._rows]),
            row_upper=np.array([row[2] for row in self._rows]),
            labels=self._labels,
            incoming=np.array(list(self._incoming.values()), np.int32),
            outgoing=np.array(list(self._outgoing.values()), np.int32),
            noisy=np.array(list(self._noise), np.int32),
            base=base,
            factor=factor,
            memory=memory,
            probability=self.probability,
            reports=Rows.of(list(self.reports.values())),
            report_constant=np.array([each.constant for each in self.reports.values()]),
            prices=Rows.of(list(self.prices.values())),
        )
