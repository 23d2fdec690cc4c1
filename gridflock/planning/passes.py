"""The tasks that workers run. Each is a pure function of its arguments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridflock.horizon import Vector
from gridflock.planning.cuts import Future, Lesson
from gridflock.planning.solver import Node, StageSolver

_PATHS = 2
"""In each pass. Two share the cost of loading a stage."""


def sample_pass(nodes: Sequence[Node], start: Vector, seed: Sequence[int]) -> list[Lesson]:
    """Forward along sampled paths (PSR, A.2.4), and back (A.2.2): a lesson for each future.

    A pass uses its own new cuts on its way back, but not those of other passes, so that it is one
    large task, and not one for each stage.
    """
    rng = np.random.default_rng(seed)
    visited = [start[None].repeat(_PATHS, axis=0)]
    for node in nodes[:-1]:
        chances = node.stage.probability
        outcomes = rng.choice(len(chances), len(visited[-1]), p=chances)
        solved = StageSolver(node).solve(visited[-1], outcomes)
        visited.append(solved.state[np.isfinite(solved.value)])
    lessons: list[Lesson] = []
    for node, states in zip(nodes[:0:-1], visited[:0:-1], strict=True):
        if lessons:
            planes = np.vstack([node.future.planes, lessons[-1].planes])
            node = replace(node, future=Future(planes, node.future.barriers + lessons[-1].barriers))
        lessons.append(StageSolver(node).branch(np.unique(states, axis=0))[1])
    return lessons[::-1]


@dataclass(frozen=True)
class Sample:
    """The cost of each simulated path, and for each stage the sums of its figures and states."""

    costs: Vector
    figures: list[Vector]
    states: Vector
    visited: tuple[int, Vector] | None = None
    """A stage, and a state from which it was infeasible. The rest is then incomplete."""


def simulate(nodes: Sequence[Node], start: Vector, seed: Sequence[int], paths: int) -> Sample:
    """PSR, eqs. A.20 to A.23."""
    rng, states = np.random.default_rng(seed), start[None].repeat(paths, axis=0)
    figures: list[Vector] = []
    costs, sums = np.zeros(paths), np.zeros((len(nodes), len(start)))
    for number, node in enumerate(nodes):
        solver, chances = StageSolver(node), node.stage.probability
        solved = solver.solve(states, rng.choice(len(chances), paths, p=chances))
        if (stuck := np.isinf(solved.value)).any():
            return Sample(costs, figures, sums, (number, states[stuck]))
        costs += node.terms.discount**number * solved.cost
        figures.append(solver.figures(solved, np.ones(paths)))
        states = solved.state
        sums[number] = states.sum(axis=0)
    return Sample(costs, figures, sums)


@dataclass(frozen=True)
class Layer:
    """Every outcome at some states of one stage, in rows by state and then by outcome."""

    cost: Vector
    state: Vector
    figures: Vector
    lesson: Lesson


def expand(node: Node, states: Vector, chances: Vector) -> Layer:
    solver = StageSolver(node)
    solved, lesson = solver.branch(states)
    figures = solver.figures(solved, np.outer(chances, node.stage.probability).ravel())
    return Layer(solved.cost, solved.state, figures, lesson)
