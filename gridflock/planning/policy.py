"""A policy is the cuts of every stage. Here it is improved, and its cost is measured."""

import operator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import reduce
from itertools import repeat

import numpy as np

from gridflock.horizon import Vector
from gridflock.planning.cuts import Lesson, empty_pool
from gridflock.planning.passes import Layer, expand, sample_pass, simulate
from gridflock.planning.problem import Problem
from gridflock.planning.solver import Node, StageSolver

_SOLVES_PER_TASK, _PATHS_PER_TASK = 500, 25
_TRAINING, _SIMULATION = 0, 1


@dataclass(frozen=True)
class Estimate:
    """What a policy costs, with the means of each stage's figures and outgoing state."""

    mean: float
    error: float
    figures: list[Vector]
    states: Vector
    upper_bound: float | None = None
    """The cost under the risk measure, when the whole tree was walked."""

    @property
    def interval(self) -> tuple[float, float]:
        """At 95 % (PSR, eq. A.25)."""
        return self.mean - 1.96 * self.error, self.mean + 1.96 * self.error


class TreeTooLarge(Exception):
    """Walking it would take more solves than are allowed."""


class Policy:
    def __init__(self, problem: Problem, executor: Executor) -> None:
        self.problem, self._executor = problem, executor
        self.pools = [empty_pool(len(problem.states)) for _ in problem.stages]
        self.iterations = 0
        self.revision = 0
        """Rises whenever a cut is added."""

    def node(self, number: int) -> Node:
        problem, future = self.problem, self.pools[number].future
        return Node(problem.terms, problem.stages[number], future, problem.floors[number + 1])

    def root(self, start: Vector) -> Lesson:
        """A cut under the whole cost, whose height at `start` is the lower bound (eq. A.18)."""
        return StageSolver(self.node(0)).branch(start[None])[1]

    def improve(self, start: Vector, passes: int, seed: int) -> None:
        """One iteration of SDDP."""
        seeds = [(seed, _TRAINING, self.iterations, each) for each in range(passes)]
        done = self._executor.map(sample_pass, *self._each(start, passes), seeds)
        for number, lessons in enumerate(zip(*done, strict=True)):
            self._learn(number, reduce(operator.add, lessons))

    def simulate(self, start: Vector, paths: int, seed: int) -> Estimate | None:
        """On fresh paths. None if one came to an infeasible stage, which the policy then learns."""
        sizes = [min(_PATHS_PER_TASK, paths - at) for at in range(0, paths, _PATHS_PER_TASK)]
        seeds = [(seed, _SIMULATION, self.iterations, self.revision, n) for n in range(len(sizes))]
        samples = list(self._executor.map(simulate, *self._each(start, len(sizes)), seeds, sizes))
        if stuck := [sample.visited for sample in samples if sample.visited]:
            for number, states in stuck:
                if number:
                    self._learn(number - 1, StageSolver(self.node(number)).branch(states)[1])
            return None
        costs = np.concatenate([sample.costs for sample in samples])
        figures = zip(*(sample.figures for sample in samples), strict=True)
        return Estimate(
            mean=float(costs.mean()),
            error=float(costs.std() / np.sqrt(paths)),  # eq. A.24; eq. 2.21 is misprinted
            figures=[np.sum(each, axis=0) / paths for each in figures],
            states=np.sum([sample.states for sample in samples], axis=0) / paths,
        )

    def walk(self, start: Vector, max_nodes: int, enough: float) -> Estimate | None:
        """The exact cost over the whole tree, in which nodes with the same state are one.

        If that is above `enough`, the way back takes a cut at every node. None if a node was
        infeasible, which the policy then learns.
        """
        stages, terms = self.problem.stages, self.problem.terms
        unit = np.array([state.unit for state in self.problem.states])
        states, chances = [start[None]], [np.ones(1)]
        layers, children = [], []
        for number, stage in enumerate(stages):
            max_nodes -= len(states[-1]) * len(stage.probability)
            if max_nodes < 0:
                raise TreeTooLarge
            layers.append(layer := self._expand(number, states[-1], chances[-1]))
            if layer.lesson.barriers:
                self._back(states, layer.lesson)
                return None
            keys = np.column_stack(
                [np.zeros(len(layer.state)), (layer.state / unit).round(8) + 0.0]
            )
            _, first, child = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            children.append(child.ravel())
            states.append(layer.state[first])
            reached = np.outer(chances[-1], stage.probability).ravel()
            chances.append(np.bincount(child.ravel(), reached).astype(float))
        mean = risk = np.zeros(len(states[-1]))
        for stage, layer, child in reversed(list(zip(stages, layers, children, strict=True))):
            shape = -1, len(stage.probability)
            mean = (layer.cost + terms.discount * mean[child]).reshape(shape) @ stage.probability
            values = (layer.cost + terms.discount * risk[child]).reshape(shape)
            risk = (terms.weights(values, stage.probability) * values).sum(axis=1)
        if risk[0] > enough:
            self._back(states[:-1], layers[-1].lesson)
        means = np.array([p @ x for p, x in zip(chances[1:], states[1:], strict=True)])
        figures = [layer.figures for layer in layers]
        return Estimate(float(mean[0]), 0.0, figures, means, float(risk[0]))

    def _back(self, states: list[Vector], lesson: Lesson) -> None:
        """Carry the lesson of the last of these layers back to the first stage."""
        for number in reversed(range(len(states) - 1)):
            self._learn(number, lesson)
            if number:
                lesson = self._expand(number, states[number], np.zeros(len(states[number]))).lesson

    def _expand(self, number: int, states: Vector, chances: Vector) -> Layer:
        node = self.node(number)
        step = max(_SOLVES_PER_TASK // len(node.stage.probability), 1)
        if len(states) <= step:
            return expand(node, states, chances)
        cut = range(step, len(states), step)
        shares = np.split(states, cut), np.split(chances, cut)
        parts = list(self._executor.map(expand, repeat(node, len(cut) + 1), *shares))
        return Layer(
            cost=np.concatenate([part.cost for part in parts]),
            state=np.vstack([part.state for part in parts]),
            figures=np.sum([part.figures for part in parts], axis=0),
            lesson=reduce(operator.add, (part.lesson for part in parts)),
        )

    def _each(self, start: Vector, count: int) -> tuple[list[list[Node]], list[Vector]]:
        return [[self.node(number) for number in range(len(self.pools))]] * count, [start] * count

    def _learn(self, number: int, lesson: Lesson) -> None:
        pool = self.pools[number].learn(lesson, self.problem.terms.money)
        self.revision += pool is not self.pools[number]
        self.pools[number] = pool
