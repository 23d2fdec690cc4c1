"""Looking for good choices on the sketch. One device moves at a time, and each move is one sum."""

from dataclasses import dataclass
from math import inf
from random import Random

import numpy as np

from gridflock.devices.model import BALANCE, Model
from gridflock.horizon import Vector
from gridflock.protocols.choices import offers
from gridflock.protocols.choices.offers import COST, POWER, SPARE, Store
from gridflock.protocols.choices.schedule import Sketch, best_answer
from gridflock.protocols.group import NOTHING, Group, Program
from gridflock.protocols.scale import Scale

_TYPICAL_RUN_HOURS = 4.0
"""Over which a machine that has yet to decide spreads the cost of a start."""


@dataclass(frozen=True, eq=False)
class Proposal:
    estimate: float
    on: Vector
    """This agent's schedule; zeros unless it is a unit."""


class Table:
    """One agent's seat at the search, around a plan x and its prices."""

    def __init__(
        self,
        group: Group,
        model: Model,
        x: Vector,
        price: Vector,
        scale: Scale,
        reserve_hours: float | None,
    ) -> None:
        self.group, self.model, self.x, self.scale = group, model, x, scale
        self.hours, self.reserve = model.horizon.step_hours, reserve_hours is not None
        usual = offers.usual_price(price, scale)
        self.prices = offers.ladder(price, usual)
        self._worth = np.minimum(price, usual)[:, None] + usual * np.array([-0.25, 1.0])
        self.store = Store.of(model, x, reserve_hours or 1.0)
        lower, upper = offers.room(model, x)
        self.curve = offers.curve(model, x, lower, upper, self.prices)
        narrowed = (upper - lower < 0.999 * (model.upper - model.lower))[
            model.shares[BALANCE].column
        ]
        self.is_held = bool(narrowed.any()) and not (self.store or model.unit)
        """Whether limits across steps keep this device's offer near x."""
        self.other_costs = offers.other_costs(model, x)
        self.store_kw = np.zeros(len(self.hours))
        if self.store:
            charge, discharge = model.variables["charge_kw"], model.variables["discharge_kw"]
            self.idle = offers.idle_curve(model, x, np.append(charge, discharge), self.prices)
            self.hold(x[discharge] - x[charge])
        self.luck = Random(f"{group.name} {model.horizon.start}")

    def release(self) -> None:
        """Offer as if there were no limits across steps, unless they are those of a stock."""
        model = self.model
        if self.is_held and not len(model.stock_variables):
            self.curve = offers.curve(model, self.x, model.lower, model.upper, self.prices)

    def hold(self, store_kw: Vector) -> None:
        assert self.store is not None
        self.curve = self.idle + self.store.held(store_kw, self.hours, self.prices.shape[1])
        self.store_kw, self.other_costs = store_kw, self.model.constant

    def sketch(self, *curves: Vector) -> Sketch:
        return Sketch(curves, self.hours, self._worth, 2 * self.scale.dearest_price, self.reserve)

    def steer_stores(self) -> Program[Vector]:
        """Each store in turn answers the rest. Returns this agent's powers."""
        turn = self.luck.random() + 1 if self.store else NOTHING
        while True:  # twice round, as turns fall below 1 and then below 0
            total = yield from self.group.total(np.append(self.curve.ravel(), turn), maxima=1)
            if total[-1] < 0:
                return self.store_kw
            if total[-1] == turn:
                rest = total[:-1].reshape(self.curve.shape) - self.curve + self.idle
                self.hold(best_answer(self.sketch(rest), None, self.store).store_kw)
                turn -= 1


class UnitSearch:
    """Iterated local search. Units give their best answers in turn until none has a better one.

    A shake then reopens a span of the horizon. Until its turn comes, each unit offers there what it
    would give if it could run in part, so the first to move may lean on any of the others.
    """

    def __init__(self, table: Table, on: Vector, exact: bool) -> None:
        """If `exact`, the table's plan is a real one, and units keep within their ramps of it."""
        self.table, self.on, self.open = table, on, np.zeros(len(on), dtype=bool)
        self.moves = 0
        self._pool: Store | None = None
        model, x = table.model, table.x
        self._unit = unit = model.unit
        if unit is None:
            return
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[unit.output] = unit.min_kw
        if exact:
            running = unit.output[x[unit.on] > 0.5]
            lower[running], upper[running] = (end[running] for end in offers.room(model, x))
        self._idle = offers.idle_curve(model, x, unit.output, table.prices)
        self._running = offers.curve(model, x, lower, upper, table.prices) - self._idle
        self._running[COST] += model.linear[unit.on, None]
        margin = table.prices * self._running[POWER] - self._running[COST] / table.hours[:, None]
        worth_it = margin > unit.switching.commit.start_cost / _TYPICAL_RUN_HOURS
        self._undecided = self._running * worth_it
        self._undecided[SPARE] += (
            self._running[POWER] * ~worth_it + self._running[SPARE] * ~worth_it
        )
        self._free = model.upper[unit.on] > model.lower[unit.on]

    def run(self, pooled: bool, from_scratch: bool, moves: int) -> Program[list[Proposal]]:
        """The distinct schedules that it came to, best first.

        Stores that are `pooled` follow the units as one; the others keep to the table's plan.
        """
        table, steps = self.table, len(self.on)
        own = Store.no_contribution(steps)
        if table.store and pooled:
            own, table.curve = table.store.contribution(), table.idle
        total = yield from table.group.total(np.append(own, self._unit is not None))
        self._pool, units = Store.pooled(total[:-1]), int(total[-1])

        if self._pool is None:  # a move is then several times less work
            moves *= 3

        found: dict[float, Proposal] = {}
        dice = Random(table.model.horizon.start + moves)  # the same for every agent
        span = slice(0, steps if from_scratch else 0)
        for shake in range(1 if units == 1 else 16 * units * units):
            if shake and self.moves >= moves:
                break
            if shake < 2 or units < 4 or table.luck.random() < 4 / units:
                self._shake(span, force=shake > 1 and shake % 2 == 0)
            estimate, mark = yield from self._descend(by_size=not shake, most=6 * units)
            if mark not in found or estimate < found[mark].estimate:
                found[mark] = Proposal(estimate, self.on)
            self.on = min(found.values(), key=lambda proposal: proposal.estimate).on
            length = steps if shake < 1 else dice.randint(1 + steps // 8, 1 + steps // 2)
            first = 0 if shake < 1 else dice.randint(-length // 2, steps - length // 2 - 1)
            span = slice(max(first, 0), first + length)
        return sorted(found.values(), key=lambda proposal: proposal.estimate)

    def _shake(self, span: slice, force: bool) -> None:
        """Leave a span undecided or, to get further afield, force it on or off at random."""
        if self._unit and force:
            wanted = self.on.copy()
            wanted[span] = self.table.luck.random() < 0.6
            self.on = self._unit.switching.nearest(wanted)
        elif self._unit:
            self.open[span] = self._free[span]

    def _descend(self, by_size: bool, most: int) -> Program[tuple[float, float]]:
        """The estimate that the units came to, and a number that tells their schedules apart."""
        table, unit, steps = self.table, self._unit, len(self.on)
        place = table.luck.random()
        if by_size and unit:
            size = np.log10(1 + table.model.upper[unit.output].max() / table.scale.power_kw)
            place = float(size / (1 + size)) * (1 - 1e-6 * place)
        estimate, news, changed, waiting, turns = inf, NOTHING, False, unit is not None, 0
        for move in range(most + 1):
            curve, formers, other_costs = self._offer()
            mark = Random(table.group.name + str(self.on.tolist())).getrandbits(32) if unit else 0
            # Whoever is undecided goes first, then whoever has had the fewest turns.
            turn = place - turns + self.open.any() if waiting else NOTHING
            words = [other_costs, mark, self.open.any(), changed, waiting, news, turn]
            own = np.concatenate([curve.ravel(), formers, words])
            total = yield from table.group.total(own, maxima=2)
            others_costs, mark, undecided, changes, some_wait, news, next_turn = total[-7:].tolist()
            estimate = estimate if news == NOTHING else news
            waiting = unit is not None and (waiting or bool(changes and not changed))
            if move == most or not (some_wait or changes):
                break
            news, changed = NOTHING, False
            if next_turn == turn != NOTHING:
                rest = total[: curve.size].reshape(curve.shape) - curve + self._idle
                alone = (total - own)[curve.size : curve.size + steps] < 0.5
                cost, on = self._answer(rest, alone)
                cost += others_costs - other_costs + table.model.constant
                if undecided or cost < estimate - 1e-6 * abs(cost):
                    changed = bool(self.open.any() or np.any(on != self.on))
                    self.on, news = on, cost
                self.open[:], waiting, turns = False, False, turns + 1
            self.moves += 1
        return estimate, mark

    def _offer(self) -> tuple[Vector, Vector, float]:
        """Its curve, whether it can form the grid in each step, and the costs not in the curve."""
        table, unit, model = self.table, self._unit, self.table.model
        if unit is None:
            return table.curve, np.full(len(self.on), float(model.can_form)), table.other_costs
        curve = np.where(self.open[:, None], self._undecided, self._running * self.on[:, None])
        curve, steps = curve + self._idle, len(self.on)
        starts = model.linear[model.whole[steps:]] @ unit.switching.switches(self.on)[steps:]
        forms = np.maximum(self.on, self.open) * model.can_form
        return curve, forms, model.constant + float(starts)

    def _answer(self, rest: Vector, alone: Vector) -> tuple[float, Vector]:
        table = self.table
        assert self._unit is not None
        off = rest.copy()
        if table.model.can_form:
            blackout = 100 * table.scale.dearest_price * table.scale.power_kw * table.hours.sum()
            off[COST] += blackout * alone[:, None]
        sketch = table.sketch(off, rest + self._running)
        answer = best_answer(sketch, self._unit.switching, self._pool)
        return answer.cost, answer.on
