"""What a protocol sees of the other agents.

A protocol is written as if nothing could fail: a generator that sends with `Group.send` and yields
what it waits for. `Node` delivers every message once and in order, and starts the generator again
if the group changes under it.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from gridflock.horizon import Vector
from gridflock.protocols.messages import Body

T = TypeVar("T")
Program = Generator[tuple[str, int | None], Any, T]
"""Yields (neighbour, length) and is sent that neighbour's next vector, or a list for None."""

NOTHING = -1e300
"""What an agent with nothing to say puts into a maximum. Infinity is refused on the wire."""


@dataclass(frozen=True)
class Tree:
    """One agent's place in the elected tree, and what the election taught it of the graph."""

    root: str
    parent: str | None
    children: tuple[str, ...]
    members: frozenset[str]
    diameter: int
    degrees: dict[str, int]
    """Of each neighbour that takes part."""
    memory: dict[str, Any] = field(default_factory=dict, compare=False)
    """For what protocols learn about this graph, which holds as long as the tree does."""


@dataclass(frozen=True)
class Group:
    """The agents that can reach each other, as one of them sees it."""

    name: str
    neighbours: tuple[str, ...]
    tree: Tree
    send: Callable[[str, Body], None]

    def exchange(self, values: Vector) -> Program[list[Vector]]:
        """Give every neighbour the same values, and take theirs."""
        for neighbour in self.neighbours:
            self.send(neighbour, values)
        answers = []
        for neighbour in self.neighbours:
            answers.append((yield neighbour, len(values)))
        return answers

    def total(self, values: Vector, maxima: int = 0) -> Program[Vector]:
        """The sum over all agents, up the tree and back down: the very same bits for everyone.

        Of the last `maxima` values, the maximum is taken instead.
        """
        return self.sweep(values, lambda total: total, len(values), maxima)

    def sweep(
        self, values: Vector, rule: Callable[[Vector], Vector], length: int, maxima: int = 0
    ) -> Program[Vector]:
        """As `total`, but what comes down is the `length` values that the root makes of the sum."""
        tree, size = self.tree, len(values)
        for child in tree.children:
            theirs = yield child, size
            merged = values + theirs
            if maxima:
                merged[-maxima:] = np.maximum(values[-maxima:], theirs[-maxima:])
            values = merged
        if tree.parent is None:
            values = rule(values)
        else:
            self.send(tree.parent, values)
            values = yield tree.parent, length
        for child in tree.children:
            self.send(child, values)
        return values
