"""The one operation that ADMM needs of the graph: a sum across all agents."""

from collections.abc import Callable
from typing import Protocol

from gridflock.horizon import Vector
from gridflock.protocols.group import Group, Program

Allowance = Callable[[Vector], Vector]
"""Given an estimate of the sum, how far off each of its values may be."""


class Sum(Protocol):
    def __call__(self, values: Vector, allowance: Allowance) -> Program[tuple[Vector, Vector]]:
        """The sum and a bound on its error, both the very same for every agent."""


def tree_sum(group: Group) -> Sum:
    def add(values: Vector, allowance: Allowance) -> Program[tuple[Vector, Vector]]:
        return (yield from group.total(values)), 0.0 * values

    return add
