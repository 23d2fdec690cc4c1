"""An agent's own problem: its best answer to a price, and what that proves about the optimum."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from gridflock.devices.model import Model
from gridflock.horizon import Vector


class LocalProblem(ABC):
    """A device's model as the methods see it.

    The site's shared rows, laid end to end, make one vector; `slots` are the places in it to which
    this device adds. Shares, prices and weights here have one value per slot.
    """

    def __init__(self, model: Model, rows: Sequence[str]) -> None:
        steps = len(model.horizon)
        self.model = model
        self.slots = np.concatenate(
            [rows.index(row) * steps + np.arange(steps) for row in model.shares]
        )
        self.hours = np.tile(model.horizon.step_hours, len(model.shares))

    @property
    @abstractmethod
    def x(self) -> Vector:
        """The model's variables at the last answer."""

    @abstractmethod
    def respond(self, target: Vector, weight: Vector) -> Vector:
        """The shares that minimise cost + Σ hours (share - target)² / (2 weight)."""

    @abstractmethod
    def cost(self) -> float:
        """Of the last answer."""

    @abstractmethod
    def bound(self, price: Vector) -> float:
        """No more than the least that cost - Σ hours price share can be.

        At any one price, the agents' bounds add up to a lower bound on the site's optimum.
        """

    @abstractmethod
    def obstruction(self, price_change: Vector) -> float:
        """No more than the least that -Σ hours price_change share can be.

        If the agents' values add up to more than zero, no plan balances (Farkas's lemma). The
        change is that since the last call, which tends to such a direction when there is one.
        """

    def room(self, price: float, most: float) -> Vector | float:
        """What it could surely add to each share of the last answer, for no more than `price` per
        kWh. It counts no further than `most`, so as not to give away a limit."""
        return 0.0


class MeritOrder(LocalProblem):
    """The closed form, for steps that stand alone and blocks of power that fill cheapest first."""

    def __init__(self, model: Model, rows: Sequence[str]) -> None:
        super().__init__(model, rows)
        shape = (-1, len(model.horizon))
        self._lower, self._upper = model.lower.reshape(shape), model.upper.reshape(shape)
        self._linear = model.linear.reshape(shape) / self.hours
        self._quadratic = model.quadratic.reshape(shape) / self.hours
        self._curved = bool(model.quadratic.any())
        # While a block is being filled, those before it are full and those after it empty.
        width = self._upper - self._lower
        self._others = self._lower.sum(axis=0) - self._lower + np.cumsum(width, axis=0) - width
        self._x = self._lower

    @staticmethod
    def fits(model: Model) -> bool:
        if model.limits.height or len(model.shares) != 1:
            return False
        (entries,) = model.shares.values()
        if len(entries.column) != len(model.lower) or np.any(entries.value != 1.0):
            return False
        shape = (-1, entries.height)
        first, last = (
            (model.linear + 2 * model.quadratic * x).reshape(shape)
            for x in (model.lower, model.upper)
        )
        empty = (model.lower == model.upper).reshape(shape)
        dearest = np.maximum.accumulate(np.where(empty, -np.inf, last))
        return bool(np.all(empty[1:] | (first[1:] >= dearest[:-1])))

    @property
    def x(self) -> Vector:
        return self._x.ravel()

    def respond(self, target: Vector, weight: Vector) -> Vector:
        free = target - self._others - weight * self._linear
        if self._curved:
            free /= 1 + 2 * weight * self._quadratic
        self._x = np.minimum(np.maximum(free, self._lower), self._upper)
        shares: Vector = self._x[0] if len(free) == 1 else self._x.sum(axis=0)
        return shares

    def cost(self) -> float:
        return self.model.cost(self._x.ravel())

    def bound(self, price: Vector) -> float:
        quadratic = self._quadratic if self._curved else None
        per_hour = least_values(self._linear - price, quadratic, self._lower, self._upper)
        return self.model.constant + float((per_hour @ self.hours).sum())

    def obstruction(self, price_change: Vector) -> float:
        per_hour = least_values(-price_change, None, self._lower, self._upper)
        return float((per_hour @ self.hours).sum())

    def room(self, price: float, most: float) -> Vector | float:
        marginal = self._linear
        if self._curved:
            marginal = marginal + 2 * self._quadratic * (self._x + most)
        room = (self._upper - self._x) * (marginal <= price)
        return np.asarray(np.minimum(room[0] if len(room) == 1 else room.sum(axis=0), most))


def least_values(
    linear: Vector, quadratic: Vector | None, lower: Vector | float, upper: Vector | float
) -> Vector:
    """The minimum of linear x + quadratic x² over each variable's bounds."""
    x = np.where(linear > 0, lower, upper)
    if quadratic is None:
        return linear * x
    np.divide(linear, -2 * quadratic, out=x, where=quadratic > 0)
    x = np.minimum(np.maximum(x, lower), upper)
    return (linear + quadratic * x) * x


def local_problem(model: Model, rows: Sequence[str]) -> LocalProblem:
    if MeritOrder.fits(model):
        return MeritOrder(model, rows)
    from gridflock.protocols.qp import DENSE_VARIABLES, DenseProblem

    if len(model.lower) <= DENSE_VARIABLES:
        return DenseProblem(model, rows)
    from gridflock.protocols.sparse_qp import SparseProblem

    return SparseProblem(model, rows)
