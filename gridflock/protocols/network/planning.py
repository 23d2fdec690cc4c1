"""One plan on a network: active and reactive dispatch in turn, until neither moves the other.

1. Plan active power, with the sources' reactive power as it was.
2. If a limit of the network then costs money, plan both powers together, so that nothing is
   curtailed or shed while reactive power could help.
3. Dispatch reactive power beside that plan.
4. Plan active power again, with the same starts and stops, for the losses as they now are. If it
   moved much, go back to 3.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from gridflock.devices import Inputs
from gridflock.devices.base import own_power_kw
from gridflock.devices.model import BALANCE, Entries, Model
from gridflock.devices.terminal import REACTIVE, range_kvar, terminal
from gridflock.horizon import Vector
from gridflock.network.feeder import Feeder
from gridflock.network.linearised import Linearised
from gridflock.protocols.agreement import Plan, agree
from gridflock.protocols.group import Group, Program
from gridflock.protocols.network.active import Nodal, Run
from gridflock.protocols.network.buses import BusTree
from gridflock.protocols.network.reactive import Source, dispatch
from gridflock.site import AgentConfig

MAX_PASSES = 4
SETTLED = {"admm": 1e-2, "replicator": 1e-2, "droop": 1e-3, "off": np.inf}
"""How far active power may have moved, beside the site's size, for reactive power to stand."""


@dataclass(frozen=True, eq=False)
class NetworkPlan(Plan):
    """`prices` are those at the grid-former's bus. What is by bus has one row per step."""

    reactive_kvar: Vector
    voltage_pu: Vector
    bus_price: Vector
    losses_kw: Vector
    headroom: Vector
    """To the nearest limit, in the terms of `Linearised.excess`."""
    premium: Vector
    is_binding: bool

    @property
    def price(self) -> Vector:
        """At this agent's own bus."""
        return np.asarray(self.prices[BALANCE] + self.premium[0])


def agree_on_network(
    group: Group,
    config: AgentConfig,
    inputs: Inputs,
    earlier: Plan | None,
    rows: tuple[str, ...] = (BALANCE,),
) -> Program[Plan]:
    """Like `agree`. A plan that is agreed is a `NetworkPlan`."""
    feeder, method = config.network, config.control.reactive
    assert feeder is not None and config.device.bus is not None
    tree = yield from BusTree.open(group, feeder.index[config.device.bus], len(feeder.buses))
    planner = _Planner(tree, feeder, config, inputs, (BALANCE, REACTIVE, *rows[1:]), earlier)
    may_free = method in ("admm", "replicator")
    was_binding = isinstance(earlier, NetworkPlan) and earlier.is_binding
    (is_binding,) = yield from group.total(np.array([float(was_binding)]))

    latest, best, converged = None, None, True
    if not (may_free and is_binding):
        latest = yield from planner.active(impatient=may_free)
    for _ in range(MAX_PASSES):
        if latest is None or (may_free and latest.is_held_back):
            latest, may_free = (yield from planner.active(free=True)), False
            is_binding = latest.run.is_binding
            best = latest if latest.plan.agreed else best
        if not latest.plan.agreed:
            break
        before_kw = latest.power_kw
        converged = yield from planner.reactive(latest.plan)
        latest = yield from planner.active(planned_kw=before_kw)
        best = latest if latest.plan.agreed else best
        moved = yield from group.total(
            np.abs(latest.power_kw - before_kw) * (not config.forms_grid)
        )
        settled = moved.max() <= SETTLED[method] * latest.plan.scale.power_kw
        if settled and not (may_free and latest.is_held_back):
            break

    assert latest is not None
    if best is None:
        return replace(latest.plan, iterations=planner.iterations)
    plan = yield from planner.close(best, bool(is_binding))
    return plan if converged and best is latest else replace(plan, status="feasible")


def measured_losses_kw(
    group: Group, config: AgentConfig, power_kw: float, kvar: float
) -> Program[float]:
    """The losses that go with the powers which the group's devices deliver now."""
    feeder = config.network
    assert feeder is not None and config.device.bus is not None
    own = np.zeros((2, len(feeder.buses)))
    own[:, feeder.index[config.device.bus]] = power_kw, kvar
    active, reactive = np.split((yield from group.total(own.ravel())), 2)
    flow = feeder.flow((active + 1j * reactive)[None])
    return float(flow.losses_kw[0]) if flow.solved[0] else 0.0


@dataclass(frozen=True, eq=False)
class _Pass:
    plan: Plan
    run: Run
    kvar: Vector

    @property
    def power_kw(self) -> Vector:
        return own_power_kw(self.plan.model, self.plan.x)

    @property
    def is_held_back(self) -> bool:
        return self.run.is_binding or not self.plan.agreed


class _Planner:
    """What one agent carries from pass to pass."""

    def __init__(
        self,
        tree: BusTree,
        feeder: Feeder,
        config: AgentConfig,
        inputs: Inputs,
        rows: tuple[str, ...],
        earlier: Plan | None,
    ) -> None:
        self._tree, self._feeder, self._config, self._inputs = tree, feeder, config, inputs
        self._rows, self.iterations = rows, 0
        self._earlier: Plan | None = None
        self._premium = np.zeros((2, len(inputs.horizon)))
        self._kvar = np.clip(self._premium[0], *config.device.kvar_bounds(config.forms_grid))
        if isinstance(earlier, NetworkPlan):
            steps = inputs.horizon.nearest_steps(earlier.horizon)
            self._earlier, self._premium = earlier, earlier.premium[:, steps]
            self._kvar = earlier.reactive_kvar[steps]

    def active(
        self, *, free: bool = False, impatient: bool = False, planned_kw: Vector | None = None
    ) -> Program[_Pass]:
        config, device, kvar = self._config, self._config.device, None if free else self._kvar
        own = terminal(device, self._inputs, config.forms_grid, kvar, planned_kw)
        nodal = Nodal(
            self._tree, self._feeder, own, device.is_demand, self._premium, self._kvar, impatient
        )
        earlier = self._earlier and _aligned(self._earlier, own.model)
        group, is_repeat = self._tree.group, planned_kw is not None
        plan = yield from agree(
            group, device, own.model, config.control, earlier, self._rows, nodal, is_repeat
        )
        self.iterations += plan.iterations
        found = _Pass(plan, nodal.run_of(plan.last), own.kvar(plan.x))
        if plan.agreed:
            self._earlier, self._premium, self._kvar = plan, found.run.premium, found.kvar
        return found

    def reactive(self, plan: Plan) -> Program[bool]:
        config = self._config
        source = Source(plan.power_kw, self._kvar, *self._range(plan), config.forms_grid)
        found = yield from dispatch(
            self._tree, self._feeder, source, config.control.reactive, plan.scale.power_kw
        )
        self._kvar = found.kvar
        self.iterations += found.iterations
        return found.converged

    def close(self, best: _Pass, is_binding: bool) -> Program[NetworkPlan]:
        """The full AC flow of what was agreed, for all to know."""
        feeder, tree, kvar = self._feeder, self._tree, best.kvar
        plan = replace(best.plan, iterations=self.iterations)
        steps, size = len(plan.horizon), len(feeder.buses)

        def flow_of(sums: Vector, _: Vector) -> tuple[Vector, Vector]:
            assert best.run.multipliers is not None
            active, reactive = tree.spread(sums, size)
            flow = feeder.flow(active + 1j * reactive)
            short_kvar = (flow.power.imag - reactive)[:, feeder.slack]
            everywhere = Linearised.everywhere(feeder, flow)
            prices = -(best.run.multipliers[:, None, :] @ everywhere.slopes)[:, 0, :size]
            columns = [
                flow.voltage_pu,
                prices,
                -everywhere.excess(flow).max(axis=1),
                flow.losses_kw,
                short_kvar,
            ]
            return sums[:0], np.column_stack(columns).ravel()

        own = np.array([plan.power_kw, kvar])
        _, news = yield from tree.ask(own, np.zeros(0), flow_of, 0, steps * (2 * size + 3))
        table = news.reshape(steps, -1)
        if self._config.forms_grid:
            kvar = kvar + table[:, -1]
        return NetworkPlan(
            **{field.name: getattr(plan, field.name) for field in fields(Plan)},
            reactive_kvar=np.clip(kvar, *self._range(plan)) + 0.0,
            voltage_pu=table[:, :size],
            bus_price=table[:, size : 2 * size],
            headroom=table[:, -3],
            losses_kw=table[:, -2],
            premium=best.run.premium,
            is_binding=is_binding,
        )

    def _range(self, plan: Plan) -> tuple[Vector, Vector]:
        config, variables = self._config, plan.model.variables
        on = plan.x[variables["on"]] if "on" in variables else None
        power_kw = own_power_kw(plan.model, plan.x)
        return range_kvar(config.device, self._inputs, config.forms_grid, power_kw, on)


def _aligned(plan: Plan, model: Model) -> Plan:
    """A plan to start from, with the rows of a model that may have gained or lost REACTIVE.

    Its drift is only that from one pass to the next, which will not go on.
    """
    steps, had, last = len(plan.horizon), list(plan.model.shares), replace(plan.last, drift=None)
    if had == list(model.shares):
        return replace(plan, last=last)

    def by_row(values: Vector | None, absent: float) -> Vector:
        rows = {} if values is None else dict(zip(had, values.reshape(-1, steps), strict=True))
        return np.concatenate([rows.get(row, np.full(steps, absent)) for row in model.shares])

    nowhere = np.zeros(0, dtype=np.intp)
    nothing = Entries(nowhere, nowhere, np.zeros(0), steps)
    shares = {row: plan.model.shares.get(row, nothing) for row in model.shares}
    last = replace(last, share=by_row(last.share, 0.0), weight=by_row(last.weight, 1.0))
    return replace(plan, model=replace(plan.model, shares=shares), last=last)
