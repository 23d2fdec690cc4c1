"""A stage problem in HiGHS, solved for many states and outcomes from one another's basis.

A warm solver's duals depend on what it solved before. So each task loads its own, and nothing
depends on which worker takes the task.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from gridflock.errors import GridflockError, InputError
from gridflock.horizon import Vector
from gridflock.planning.cuts import Barrier, Cause, Future, Lesson
from gridflock.planning.problem import Terms
from gridflock.planning.stage import Rows, Stage

OPTIMAL = highspy.HighsModelStatus.kOptimal
_STEEP = 1e3
"""The slope of a cut, in natural units, above which its row is scaled down."""
_RESCUES: tuple[dict[str, Any], ...] = (
    {"presolve": "on"},
    {"primal_feasibility_tolerance": 1e-5, "simplex_strategy": 4},
    {"primal_feasibility_tolerance": 1e-5, "solver": "ipm"},
)


@dataclass(frozen=True)
class Node:
    """A stage with its future: all that a worker needs to solve it."""

    terms: Terms
    stage: Stage
    future: Future
    floor: float


@dataclass(frozen=True)
class Solved:
    """A row for each solve. Where there is no solution, `value` is infinite."""

    value: Vector
    cost: Vector
    """The stage's own, without the future's."""
    slope: Vector
    state: Vector
    columns: Vector
    duals: Vector


def infeasible(terms: Terms, cause: Cause, subject: str = "no operation is feasible") -> InputError:
    listed = "; ".join(cause[:6]) + ("; and more" if cause[6:] else "")
    return InputError(
        f"{terms.path}: {subject}, since these limits cannot all be met: {listed}. "
        "Relax one, give it a penalty, or add supply or a deficit step"
    )


def load(
    cost: Vector, bounds: tuple[Vector, Vector], rows: Rows, sides: tuple[Vector, Vector]
) -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    shape = len(cost), len(sides[0]), len(rows.value)
    by_row, minimise, continuous = 2, 1, np.zeros(len(cost), np.int32)
    matrix = rows.start, rows.index, rows.value
    highs.passModel(*shape, by_row, minimise, 0.0, cost, *bounds, *sides, *matrix, continuous)
    return highs


class StageSolver:
    """PSR, eq. A.5, in natural units. The last column is the future's cost."""

    def __init__(self, node: Node) -> None:
        self.node, stage, money = node, node.stage, node.terms.money
        self._given = np.concatenate([stage.incoming, stage.noisy])
        self._cost = np.append(stage.cost * stage.unit / money, node.terms.discount)
        self._bounds = (
            np.append(stage.lower / stage.unit, node.floor / money),
            np.append(stage.upper / stage.unit, np.inf),
        )
        value = stage.rows.value * stage.unit[stage.rows.index]
        size = np.zeros(len(stage.row_lower))
        np.maximum.at(size, stage.rows.row, np.abs(value))
        self._size = np.where(size > 0, size, np.maximum(np.abs(stage.row_lower), 1e-30))
        self._rows = Rows(stage.rows.start, stage.rows.index, value / self._size[stage.rows.row])
        self._sides = stage.row_lower / self._size, stage.row_upper / self._size
        self._highs = self._load(self._cost)
        self._add(self._highs, node.future.planes / money, 1.0)

    def solve(self, states: Vector, outcomes: NDArray[np.intp]) -> Solved:
        stage, highs, money = self.node.stage, self._highs, self.node.terms.money
        value, given = np.full(len(states), np.inf), self._values(states, outcomes)
        x, reduced = np.zeros((2, len(states), len(self._cost)))
        duals = np.zeros((len(states), len(self._size)))
        for index, fixed in enumerate(given):
            highs.changeColsBounds(len(fixed), self._given, fixed, fixed)
            highs.run()
            solved = highs if highs.getModelStatus() == OPTIMAL else self._rescue(fixed)
            if solved:
                solution = solved.getSolution()
                value[index] = solved.getObjectiveValue()
                x[index], reduced[index] = solution.col_value, solution.col_dual
                duals[index] = solution.row_dual[: len(self._size)]
        columns = x[:, :-1] * stage.unit
        return Solved(
            value=value * money + stage.fixed_cost,
            cost=columns @ stage.cost + stage.fixed_cost,
            slope=self._slope(reduced, outcomes) * money,
            state=columns[:, stage.outgoing],
            columns=columns,
            duals=duals * money / self._size,
        )

    def branch(self, states: Vector) -> tuple[Solved, Lesson]:
        """Solve every outcome at each state, and take a cut there (eqs. A.12 to A.17)."""
        stage, count = self.node.stage, len(self.node.stage.probability)
        solved = self.solve(states.repeat(count, axis=0), np.tile(np.arange(count), len(states)))
        value = solved.value.reshape(len(states), count)
        fine = np.isfinite(value).all(axis=1)
        weights = self.node.terms.weights(value[fine], stage.probability)
        slopes = solved.slope.reshape(*value.shape, states.shape[1])[fine]
        slope = np.einsum("nk,nks->ns", weights, slopes)
        constant = (weights * value[fine]).sum(axis=1) - (slope * states[fine]).sum(axis=1)
        barriers: list[Barrier] = []
        for at, outcome in np.argwhere(np.isinf(value)):
            point = np.append(1.0, states[at])
            if not any(point @ each.plane > 1e-6 for each in barriers):
                barriers.append(self._barrier(states[at], int(outcome)))
        return solved, Lesson(np.column_stack([constant, slope]), states[fine], tuple(barriers))

    def figures(self, solved: Solved, weights: Vector) -> Vector:
        """The weighted sum of what the solves report."""
        stage = self.node.stage
        quantities = stage.reports.times(weights @ solved.columns)
        quantities += weights.sum() * stage.report_constant
        return np.concatenate([quantities, stage.prices.times(weights @ solved.duals)])

    def _values(self, states: Vector, outcomes: NDArray[np.intp]) -> Vector:
        stage = self.node.stage
        noise = stage.base[outcomes] + stage.factor[outcomes] * (states @ stage.memory.T)
        values: Vector = np.hstack([states, noise]) / stage.unit[self._given]
        return values

    def _slope(self, reduced: Vector, outcomes: NDArray[np.intp]) -> Vector:
        """The chain rule of eq. A.7, through whatever remembers the state."""
        stage = self.node.stage
        direct = reduced[:, stage.incoming] / stage.unit[stage.incoming]
        noise = reduced[:, stage.noisy] / stage.unit[stage.noisy]
        slope: Vector = direct + (noise * stage.factor[outcomes]) @ stage.memory
        return slope

    def _load(self, cost: Vector) -> Any:
        highs = load(cost, self._bounds, self._rows, self._sides)
        if barriers := self.node.future.barriers:
            self._add(highs, np.array([barrier.plane for barrier in barriers]), 0.0)
        return highs

    def _add(self, highs: Any, planes: Vector, future: float) -> None:
        """Rows: future × the future's cost ≥ plane @ (1, outgoing state)."""
        stage, count = self.node.stage, len(planes)
        slopes = planes[:, 1:] * stage.unit[stage.outgoing]
        # A steep cut's dual is so small that its wrong sign would pass, and the bound overshoot.
        # Dividing by the slope would lose the future's coefficient, so the two share the burden.
        size = np.sqrt(np.abs(future * slopes / _STEEP).max(axis=1, initial=1.0))
        value = np.column_stack([-slopes, np.full(count, future)]) / size[:, None]
        index = np.tile(np.append(stage.outgoing, len(stage.cost)), count).astype(np.int32)
        start = np.arange(count, dtype=np.int32) * value.shape[1]
        sides = planes[:, 0] / size, np.full(count, np.inf)
        highs.addRows(count, *sides, value.size, start, index, value.ravel())

    def _rescue(self, fixed: Vector) -> Any:
        """A solver that has the answer which the warm one missed, or None if there is none."""
        if self._elastic(fixed).getObjectiveValue() > 2e-6:
            return None
        for options in _RESCUES:
            highs = self._load(self._cost)
            self._add(highs, self.node.future.planes / self.node.terms.money, 1.0)
            highs.changeColsBounds(len(fixed), self._given, fixed, fixed)
            for name, setting in options.items():
                highs.setOptionValue(name, setting)
            highs.run()
            if highs.getModelStatus() == OPTIMAL:
                return highs
        raise GridflockError(
            f"{self.node.terms.path}: HiGHS could not solve stage {self.node.stage.number + 1}; "
            "bring the largest costs and limits nearer to the others"
        )

    def _elastic(self, fixed: Vector) -> Any:
        """The least by which the rows must give way, solved."""
        highs = self._load(np.zeros(len(self._cost)))
        count = 2 * highs.getNumRow()
        each, sign = np.arange(count, dtype=np.int32), np.tile([1.0, -1.0], count // 2)
        bounds = np.zeros(count), np.full(count, np.inf)
        highs.addCols(count, np.ones(count), *bounds, count, each, each // 2, sign)
        highs.changeColsBounds(len(fixed), self._given, fixed, fixed)
        highs.run()
        return highs

    def _barrier(self, state: Vector, outcome: int) -> Barrier:
        stage, outcomes = self.node.stage, np.array([outcome])
        highs = self._elastic(self._values(state[None], outcomes)[0])
        solution = highs.getSolution()
        where = f"stage {stage.number + 1}" + f", outcome {outcome + 1}" * (len(stage.base) > 1)
        cause: list[str] = []
        for row, dual in enumerate(solution.row_dual):
            if abs(dual) > 1e-9 and row >= len(self._size):
                cause += self.node.future.barriers[row - len(self._size)].cause
            elif abs(dual) > 1e-9 and row in stage.labels:
                cause.append(f"{stage.labels[row][dual < 0]} in {where}")
        causes = tuple(dict.fromkeys(cause)) or (f"the limits of {where}",)
        slope = self._slope(np.array([solution.col_dual]), outcomes)[0]
        if np.abs(slope * stage.unit[stage.incoming]).max(initial=0.0) < 1e-10:
            raise infeasible(self.node.terms, causes)
        return Barrier((highs.getObjectiveValue() - slope @ state, *slope), causes)
