"""From the relaxed plan to one that every device can keep to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from random import Random

import numpy as np

from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Vector
from gridflock.protocols.choices.answer import answer_in_turn
from gridflock.protocols.choices.nudges import Nudges
from gridflock.protocols.choices.relaxation import relax, with_part_on
from gridflock.protocols.choices.search import Proposal, Table, UnitSearch
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.iterate import Outcome, Start, cost_allowance
from gridflock.protocols.local import LocalProblem
from gridflock.protocols.scale import Scale, power_range

TRIAL_ITERATIONS, SEARCH_ITERATIONS = 600, 2500
"""For one choice, and for all of them once there is a plan."""
COLD_MOVES, WARM_MOVES = 120, 20
"""On the sketch. A rolling plan needs few, since each step's search builds on the last."""
COLD_NUDGES, WARM_NUDGES = 24, 3
DIVE_PARTS, DIVE_ITERATIONS = 8, 60
USUAL_STEPS = 48
PROPOSALS = 3
ANSWERS, NEAR = 2, 1e-3
"""How often rivers and pumped stores answer the best plan, unless it is this near its bound."""
LOYALTY = 5e-4
"""By how much a plan must be cheaper to overturn what the last one said of the present step."""

Solve = Callable[[Model, Start, int, float], Program[tuple[Outcome, Vector, LocalProblem]]]
"""Solves a convex model with the others, given a start, the most iterations, and a cutoff."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan that this agent could keep to, as could all the others."""

    outcome: Outcome
    x: Vector
    cost: float
    steered: bool
    """Whether some store had to be told which way to go."""


class Settlement:
    """All agents go through the same steps here, since each branch turns on a common sum."""

    def __init__(
        self,
        group: Group,
        model: Model,
        solve: Solve,
        scale: Scale,
        reserve_hours: float | None,
        relaxed: Outcome,
        x: Vector,
    ) -> None:
        self.group, self.model, self.scale = group, model, scale
        self._solve, self._reserve_hours = solve, reserve_hours
        self._relaxed, self._x = relaxed, x
        self._tried: set[float] = set()
        self._first: Vector | None = None
        """The first switches tried, which form the grid even if no plan came of them."""
        self._nudges = Nudges(group, model)
        self.best: Trial | None = None
        self.iterations = 0

    @property
    def proven(self) -> bool:
        if self.best is None:
            return False
        cost, bound = self.best.cost, self._relaxed.bound
        return cost - bound <= cost_allowance(cost, bound, self.scale) / 0.9

    @property
    def _finished(self) -> bool:
        return self.proven or (self.best is not None and self.iterations > SEARCH_ITERATIONS)

    def choose(
        self, units: int, others: int, earlier_on: Vector | None, kept: Vector | None
    ) -> Program[None]:
        """Settle the whole variables of so many units and other devices, and then the stores.

        Switches that are to be `kept` stand without a search, if they admit a plan.
        """
        if not units + others:
            self._first = np.zeros(0)
            self.best = yield from self._untangle(self.model, self._relaxed, self._x, inf)
        elif kept is not None:
            yield from self._try(kept)
        if units + others and self.best is None:
            yield from self._search(units, others, earlier_on)
        for attempt in range(3):
            before = self.best
            if not self._finished and (before.steered if before else self._first is not None):
                yield from self._steer(afresh=attempt == 1)
            if attempt and self.best is before:
                break

    def _search(self, units: int, others: int, earlier_on: Vector | None) -> Program[None]:
        if others:
            yield from self._round(0.5, 0.05, 0.95)
            before = self.best
            for threshold in (0.5, 0.25, 0.1) if units else (0.5,):
                yield from self._answer(others, threshold)
            for threshold in (0.5, 0.1) if self.best is before else ():
                yield from self._dive(threshold)
        if units and not self._finished:
            yield from self._schedule(units, earlier_on)
        for _ in range(ANSWERS if others and self.best else 0):
            before = self.best
            yield from self._answer(others, None)
            if self.best is before:
                break
        if self.best is None:
            yield from self._round(0.5, 0.01, -1.0, 2.0)

    def _round(self, *thresholds: float) -> Program[None]:
        for threshold in thresholds:
            yield from self._try(self.model.rounded(self._x, threshold))

    def _answer(self, others: int, threshold: float | None) -> Program[None]:
        """Devices that are not units choose against a sketch.

        It is that of the best plan, or of the relaxed one with its units rounded at `threshold`.
        """
        model, best = self.model, self.best
        if self._finished or (best and best.cost - self._relaxed.bound <= self._share(NEAR)):
            return
        table, switches = self._table(), self._switches(None)
        if threshold is not None:
            if model.unit:
                switches, free = model.rounded(self._x, threshold), relax(model)
                low, high = free.limit_lower, free.limit_upper
                model = replace(model.fixed(switches), limit_lower=low, limit_upper=high)
            x = np.clip(self._x, model.lower, model.upper)
            price = self._relaxed.last.price[: len(model.horizon)]
            table = Table(self.group, model, x, price, self.scale, self._reserve_hours)
        yield from self._try((yield from answer_in_turn(table, others, switches)))

    def _dive(self, threshold: float) -> Program[None]:
        """Round a part of the horizon at a time, and let the rest make up for it in between."""
        model, x, start = self.model, self._x, self._relaxed.last
        steps, partly = len(model.horizon), relax(model)
        of_step = np.arange(len(model.whole)) % steps
        for settled in np.linspace(0, steps, min(DIVE_PARTS, steps) + 1)[1:-1]:
            if self._finished:
                return
            if model.unit is None:
                lower, upper, now = model.lower.copy(), model.upper.copy(), of_step < settled
                lower[model.whole[now]] = upper[model.whole[now]] = model.rounded(x, threshold)[now]
                partly = replace(model, lower=lower, upper=upper)
            cutoff = self.best.cost if self.best else inf
            outcome, x, _ = yield from self._solve(partly, start, DIVE_ITERATIONS, cutoff)
            self.iterations += outcome.iterations
            if outcome.status == "infeasible" or outcome.bound > cutoff:
                return
            x, start = with_part_on(model, x), outcome.last
        yield from self._try(model.rounded(x, threshold))

    def _schedule(self, units: int, earlier_on: Vector | None) -> Program[None]:
        unit, on = self.model.unit, np.zeros(len(self.model.horizon))
        if unit:
            on = unit.switching.nearest(self._x[unit.on] if earlier_on is None else earlier_on)
        table = self._table()
        own = [unit is not None and earlier_on is None, table.is_held]
        cold, held = (yield from self.group.total(np.array(own, dtype=np.float64))).tolist()
        # A move's work grows with the steps, and again with the steps that a least time spans.
        afford = min(1.0, (USUAL_STEPS / len(on)) ** 2)
        moves = max(round(afford * (COLD_MOVES if cold else WARM_MOVES)), 3 * units)
        tries = PROPOSALS if cold else 1

        search = UnitSearch(table, on, exact=False).run(True, bool(cold), moves)
        misled = yield from self._follow(search, tries)
        doubtful = cold or held or misled
        if held and not self._finished:
            # The sketch tied some device, such as a grid with a peak charge, to the relaxed plan.
            table = self._table()
            table.release()
            yield from self._follow(UnitSearch(table, on, False).run(True, False, moves // 2), 1)
            yield from self._round(0.5, 0.25)
        if misled:
            yield from self._round(0.01)
        if self.best is None:
            yield from self._round(0.5, -1.0)
        for attempt in (1, 2):
            if self._finished or not (misled or held):
                break
            # Stores as one can do more than they really can, so now only one follows the units.
            table, exact = self._table(), self.best is not None
            pooled = yield from self._is_picked(table, attempt)
            latest = self.best.x[unit.on] if self.best and unit else on
            search = UnitSearch(table, latest, exact).run(pooled, not exact, moves >> attempt)
            before, misled = self.best, (yield from self._follow(search, tries))
            held = held and self.best is not before
        if doubtful:
            yield from self._nudge(COLD_NUDGES if cold else WARM_NUDGES)

        if not cold and self.best:
            turns = unit is not None and self.best.x[unit.on[0]] != on[0]
            if (yield from self.group.total(np.array([float(turns)])))[0]:
                yield from self._try(self._switches(on), self._share(LOYALTY))

    def _follow(self, search: Program[list[Proposal]], tries: int) -> Program[bool]:
        """Try the best that a search proposes. True if the sketch promised more than there was."""
        proposals = yield from search
        for proposal in proposals[:tries]:
            if self.best is None or proposal.estimate < self.best.cost + self._share(3e-3):
                yield from self._try(self._switches(proposal.on))
        return self.best is None or self.best.cost > proposals[0].estimate + self._share(2e-3)

    def _nudge(self, tries: int) -> Program[None]:
        for _ in range(tries):
            if self.best is None or self._finished:
                return
            on = yield from self._nudges.propose(self.best.x, self.best.cost - self._share(1e-3))
            if on is None:
                return
            yield from self._try(self._switches(on))

    def _is_picked(self, table: Table, attempt: int) -> Program[bool]:
        """Whether this is the largest store or, at the second attempt, any one."""
        ticket = NOTHING
        if table.store:
            ticket = table.luck.random()
            ticket = ticket if attempt > 1 else table.store.size_kwh * (1 + 1e-6 * ticket)
        (drawn,) = yield from self.group.total(np.array([ticket]), maxima=1)
        return bool(drawn == ticket)

    def _steer(self, afresh: bool) -> Program[None]:
        """Give each store the directions of its best answer to the rest.

        `afresh`, the stores start idle, and so come to other answers.
        """
        table = self._table()
        if afresh and table.store:
            table.hold(0 * table.store_kw)
        power_kw = yield from table.steer_stores()
        model = self.model.fixed(self._switches(None))
        if table.store:
            upper, faint_kw = model.upper.copy(), 1e-6 * self.scale.power_kw
            upper[model.variables["charge_kw"][power_kw > faint_kw]] = 0.0
            upper[model.variables["discharge_kw"][power_kw < -faint_kw]] = 0.0
            model = replace(model, upper=upper)
        before = self.best
        yield from self._solve_fixed(model, 0.0)
        if self.best and self.best is not before:
            self.best = replace(self.best, steered=True)

    def _table(self) -> Table:
        x, outcome = (self.best.x, self.best.outcome) if self.best else (self._x, self._relaxed)
        price = outcome.last.price[: len(self.model.horizon)]
        return Table(self.group, self.model, x, price, self.scale, self._reserve_hours)

    def _share(self, share: float) -> float:
        return share * max(abs(self.best.cost) if self.best else 0.0, self.scale.cost_floor)

    def _switches(self, on: Vector | None) -> Vector:
        """A unit's for this schedule. Without one, and for any other device, the best so far."""
        if self.model.unit and on is not None:
            return self.model.unit.switching.switches(on)
        if self.best:
            return self.best.x[self.model.whole]
        return self.model.rounded(self._x) if self._first is None else self._first

    def _try(self, switches: Vector, favour: float = 0.0) -> Program[None]:
        """Solve with these switches, unless that has been done or they leave the grid unformed."""
        model, steps = self.model, len(self.model.horizon)
        mark = Random(self.group.name + str((switches > 0.5).tolist())).getrandbits(32)
        forming = model.can_form * (switches[:steps] if model.unit else np.ones(steps))
        total = yield from self.group.total(np.append(forming, [model.can_form, mark]))
        unformed = total[-2] and not total[:steps].all()
        if not (unformed or total[-1] in self._tried or (self._finished and not favour)):
            self._tried.add(total[-1])
            self._first = switches if self._first is None else self._first
            yield from self._solve_fixed(model.fixed(switches), favour)

    def _solve_fixed(self, model: Model, favour: float) -> Program[None]:
        cutoff = self.best.cost + (favour or -self._share(1e-4)) if self.best else inf
        start = (self.best.outcome if self.best else self._relaxed).last
        outcome, x = yield from self._run(model, start, cutoff)
        self._nudges.note(outcome, x)
        trial = yield from self._untangle(model, outcome, x, cutoff)
        if trial and trial.cost < cutoff:
            self.best = trial

    def _untangle(
        self, model: Model, outcome: Outcome, x: Vector, cutoff: float
    ) -> Program[Trial | None]:
        """A convex battery can burn energy by running both ways at once; a real one cannot."""
        steered = False
        while outcome.status == "optimal":
            netted = model.net(x)
            own = [model.cost(x if netted is None else netted), netted is None]
            cost, burning = (yield from self.group.total(np.array(own))).tolist()
            if netted is not None and not burning:
                return Trial(outcome, netted, cost, steered)
            model, steered = model.restrict(x), True
            outcome, x = yield from self._run(model, outcome.last, cutoff)
        return None

    def _run(self, model: Model, start: Start, cutoff: float) -> Program[tuple[Outcome, Vector]]:
        budget = TRIAL_ITERATIONS * (1 if self.best else 3)
        outcome, x, _ = yield from self._solve(model, start, budget, cutoff)
        self.iterations += outcome.iterations
        return outcome, x

    def disprove(self) -> Program[Outcome | None]:
        """Having found no plan, try to prove that there is none, from what must be so in any.

        A store that must take a surplus cannot discharge. Nor can the grid be formed by units of
        which even the smallest gives more than the site can take.
        """
        model, steps = relax(self.model), len(self.model.horizon)
        lowest = power_range(self.model, BALANCE)[0]
        least_kw = np.full(steps, NOTHING)  # negated, so that the maximum finds the least
        if model.can_form:
            least_kw = np.zeros(steps)
            if unit := model.unit:
                least_kw = np.where(model.upper[unit.on] > 0, -unit.min_kw, NOTHING / 10)
        total = yield from self.group.total(np.append(lowest, least_kw), maxima=steps)
        noise_kw = 1e-9 * self.scale.power_kw
        surplus_kw = np.where(total[steps:] == NOTHING, 0.0, total[:steps] - total[steps:])
        if np.any(unformed := surplus_kw > noise_kw):
            imbalance = np.resize(unformed * 1.0, len(self._relaxed.imbalance))
            return replace(self._relaxed, status="infeasible", imbalance=imbalance)
        upper = model.upper.copy()
        if len(model.exclusive) and len(model.variables.get("discharge_kw", ())) == steps:
            upper[model.variables["discharge_kw"][total[:steps] - lowest > noise_kw]] = 0.0
        outcome, _ = yield from self._run(replace(model, upper=upper), self._relaxed.last, inf)
        return outcome if outcome.status == "infeasible" else None
