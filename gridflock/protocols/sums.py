"""The one operation that ADMM needs of the graph: a sum across all agents, and a ruling on it."""

from typing import Protocol

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.group import Group, Program


class Judge(Protocol):
    """Draws the conclusion from each sum in turn."""

    length: int
    """Of a ruling."""

    def allowance(self, total: Vector) -> Vector:
        """Given an estimate of the sum, how far off each of its values may be."""

    def rule(self, total: Vector, error: Vector) -> Vector:
        """Given the sum and a bound on its error."""


class Sum(Protocol):
    exact: bool

    def __call__(self, values: Vector, judge: Judge) -> Program[Vector]:
        """The ruling on the sum, the very same for every agent."""


class TreeSum:
    """Only the root's judge is asked, which spares the others the work."""

    exact = True

    def __init__(self, group: Group) -> None:
        self._group = group

    def __call__(self, values: Vector, judge: Judge) -> Program[Vector]:
        return self._group.sweep(
            values, lambda total: judge.rule(total, np.zeros(len(total))), judge.length
        )
