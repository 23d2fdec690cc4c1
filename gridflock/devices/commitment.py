"""A machine that is off or between its least and most output, and the rules for switching it."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Self

import numpy as np
from pydantic import model_validator

from gridflock.devices.model import Indices, ModelBuilder
from gridflock.horizon import Horizon, Vector
from gridflock.settings import Duration, Flag, NonNegative, Settings

_INSTANT_S = 1e-3
"""Times that differ by less are the same."""


class Commit(Settings):
    """The `commit` table. Durations are held in seconds."""

    start_cost: NonNegative = 0.0
    min_up: Duration = 0.0
    min_down: Duration = 0.0
    on: Flag = False
    since: Duration | None = None
    """How long it has been on, or off, before the first step. None is long enough for anything."""
    cold_start_cost: NonNegative | None = None
    cold_after: Duration | None = None
    """A start after more than this time off is cold."""

    @model_validator(mode="after")
    def _check_cold_start(self) -> Self:
        if (self.cold_start_cost is None) != (self.cold_after is None):
            raise ValueError("found only one of cold_start_cost and cold_after; give both or none")
        if self.cold_start_cost is not None and self.cold_start_cost < self.start_cost:
            raise ValueError(
                f"cold_start_cost ({self.cold_start_cost:g}) is below start_cost "
                f"({self.start_cost:g}); start_cost is for a warm machine, so swap them"
            )
        return self

    @property
    def memory_s(self) -> float:
        """After this long in one state, it no longer matters how long."""
        return max(self.min_up, self.min_down, (self.cold_after or 0.0) + 1)

    def may_switch(self, on: bool, held_s: float) -> bool:
        return held_s >= (self.min_up if on else self.min_down) - _INSTANT_S

    def is_cold(self, off_s: float) -> bool:
        return self.cold_after is not None and off_s > self.cold_after + _INSTANT_S

    def cost_of_start(self, off_s: float) -> float:
        return (self.cold_start_cost or 0.0) if self.is_cold(off_s) else self.start_cost


@dataclass(frozen=True, eq=False)
class Stage:
    """The states that a machine can be in before a step, and where off (0) or on (1) takes each."""

    to: Indices
    cost: Vector
    """Of starting, or infinite for what is not allowed."""
    running: Indices
    """Whether it ran in this step, for each state that follows."""


@dataclass(frozen=True, eq=False)
class Switching:
    """A machine's rules over one horizon, from the state that it is in."""

    commit: Commit
    horizon: Horizon
    was_on: bool
    held_s: float

    def describe(self, model: ModelBuilder, on_cost: float) -> Indices:
        """Add the switches `on`, which it returns, and `start`, under the least times.

        A stop is start - on + the step before's on, so it needs no variable.
        """
        commit, hours, begins = self.commit, self.horizon.step_hours, self.horizon.edges[:-1]
        held_s = self.held_s + begins - begins[0]
        free = np.array([commit.may_switch(self.was_on, held) for held in held_s])
        was_on, steps = float(self.was_on), np.arange(len(hours))
        ends = np.where(free, 0.0, was_on), np.where(free, 1.0, was_on)
        on = model.switches("on", *ends, linear=on_cost)
        start = model.switches("start", linear=commit.start_cost / hours)

        def count_starts(rows: Indices, first: Indices, last: Indices, sign: float) -> None:
            row, step = np.nonzero((first[:, None] <= steps) & (steps <= last[:, None]))
            model.extend(rows[row], start[step], sign)

        def count_on(rows: Indices, step: Indices, sign: float) -> None:
            model.extend(rows[step >= 0], on[step[step >= 0]], sign)

        def first_within(seconds: float) -> Indices:
            return np.minimum(np.searchsorted(begins, begins - seconds + _INSTANT_S), steps)

        rows = model.limit([(start, 1.0), (on, -1.0)], lower=np.where(steps, 0.0, -was_on))
        count_on(rows, steps - 1, 1.0)
        # Whatever started within min_up is on.
        count_starts(model.limit([(on, -1.0)], upper=0.0), first_within(commit.min_up), steps, 1.0)
        # What was on just before a span of min_down cannot start within it, nor anything twice.
        first = first_within(commit.min_down)
        rows = model.limit([(start, 1.0)], upper=np.where(first, 1.0, 1.0 - was_on))
        count_starts(rows, first, steps - 1, 1.0)
        count_on(rows, first - 1, 1.0)

        if commit.cold_after is not None:
            extra = commit.cost_of_start(inf) - commit.start_cost
            cold = model.switches("cold_start", linear=extra / hours)
            # A start is cold unless the machine was on within cold_after.
            first = np.searchsorted(begins, begins - commit.cold_after - _INSTANT_S)
            warm = [not (self.was_on or commit.is_cold(held)) for held in held_s]
            given = warm + np.where(first, 0.0, was_on)
            rows = model.limit([(start, 1.0), (cold, -1.0)], upper=given)
            count_starts(rows, first, steps - 1, -1.0)
            count_on(rows, first - 1, -1.0)
        return on

    def switches(self, on: Vector) -> Vector:
        """The values of all the variables of `describe`, for a schedule."""
        start = np.diff(on, prepend=float(self.was_on)) > 0
        if self.commit.cold_after is None:
            return np.concatenate([on, start])
        last_on = self.horizon.start - (0.0 if self.was_on else self.held_s)
        ends = np.maximum.accumulate([last_on, *np.where(on, self.horizon.edges[1:], -inf)])
        cold = [self.commit.is_cold(off_s) for off_s in (self.horizon.edges - ends)[:-1]]
        return np.concatenate([on, start, start & cold])

    @cached_property
    def stages(self) -> list[Stage]:
        """The rules as a graph of states (on, seconds held), for dynamic programming."""
        commit, stages = self.commit, []
        states = {(self.was_on, self.held_s): 0}
        for seconds in np.diff(self.horizon.edges).tolist():
            following: dict[tuple[bool, float], int] = {}
            to, cost = np.zeros((len(states), 2), dtype=np.intp), np.full((len(states), 2), inf)
            for (was_on, held_s), index in states.items():
                for on in (False, True) if commit.may_switch(was_on, held_s) else (was_on,):
                    held = round(seconds + (held_s if on == was_on else 0.0), 3)
                    cooling = not on and commit.cold_after is not None and not commit.is_cold(held)
                    if commit.may_switch(on, held) and not cooling:
                        held = inf
                    to[index, int(on)] = following.setdefault((on, held), len(following))
                    cost[index, int(on)] = commit.cost_of_start(held_s) if on > was_on else 0.0
            stages.append(Stage(to, cost, np.array([on for on, _ in following], dtype=np.intp)))
            states = following
        return stages

    def cheapest(self, on_cost: Vector, start_weight: float = 1.0) -> tuple[Vector, float]:
        """The schedule within the rules that costs least, given what each step on costs."""
        value, choices = np.zeros(len(self.stages[-1].running)), []
        for stage, cost in zip(self.stages[::-1], on_cost[::-1].tolist(), strict=True):
            options = start_weight * stage.cost + (value + cost * stage.running)[stage.to]
            choices.append(options.argmin(axis=1))
            value = options.min(axis=1)
        state, on = 0, []
        for stage, choice in zip(self.stages, choices[::-1], strict=True):
            on.append(choice[state])
            state = stage.to[state, on[-1]]
        return np.array(on, dtype=np.float64), float(value[0])

    def nearest(self, wanted: Vector, threshold: float = 0.5) -> Vector:
        """The schedule within the rules that is most often on where `wanted` passes a threshold."""
        return self.cheapest((threshold - wanted) * self.horizon.step_hours, 1e-30)[0]


@dataclass(frozen=True, eq=False)
class Unit:
    """A model's one machine. Its switches are the model's only whole variables."""

    switching: Switching
    on: Indices
    output: Indices
    min_kw: Vector
    """While it runs, for each step."""
    max_kw: float
    ramp_kw: Vector
    """How far its output may move into each step."""
    limits: int
    """The model's first so many limits are the rules for switching and ramping."""

    def most_kw(self, on: Vector) -> Vector:
        """What it can reach in each step of a schedule, so long after a start and before a stop."""
        least_kw = float(self.min_kw.min())
        if self.ramp_kw.min() >= self.max_kw - least_kw:
            return np.full(len(on), self.max_kw)
        reach = np.cumsum(self.ramp_kw)
        before = -inf if self.switching.was_on else 0.0
        started = np.maximum.accumulate(np.maximum(np.where(on, -inf, reach), before))
        stops = np.minimum.accumulate(np.where(on, inf, reach)[::-1])[::-1]
        above_kw = np.minimum(reach - started, stops - reach)
        return np.clip(least_kw + above_kw, self.min_kw, self.max_kw)

    def round(self, x: Vector, threshold: float) -> Vector:
        switches = self.switching.switches(self.switching.nearest(x[self.on], threshold))
        rounded = x.copy()
        rounded[self.on[0] : self.on[0] + len(switches)] = switches
        return rounded
