"""The best answer to the sketch of a device with switches of any sort: a river, or a pumped store.

It is a small mixed-integer programme: the device's own model, the rest of the site as a cost for
each step, and the site's plain stores as one. Reserve is left to the solve that follows.
"""

from dataclasses import replace

import numpy as np

from gridflock.devices.linear import minimise
from gridflock.devices.model import BALANCE, Indices, Model, ModelBuilder
from gridflock.horizon import Vector
from gridflock.protocols.choices import offers
from gridflock.protocols.choices.offers import COST, POWER, Store
from gridflock.protocols.choices.search import Table
from gridflock.protocols.group import NOTHING, Program
from gridflock.protocols.link import SILENCE_S
from gridflock.protocols.scale import power_range

GAP, NODES = 1e-3, 30
SECONDS = 0.5 * SILENCE_S
"""An agent says nothing while it searches, and must not be taken for lost."""


def answer_in_turn(table: Table, count: int, switches: Vector) -> Program[Vector]:
    """Each of `count` such devices answers once. Returns this agent's switches, new or as given."""
    model, steps = table.model, len(table.hours)
    own, curve, other_costs = Store.no_contribution(steps), table.curve, table.other_costs
    if table.store:
        own, curve = table.store.contribution(), table.idle
    pool = Store.pooled((yield from table.group.total(own)))
    turn = table.luck.random() if len(model.whole) and model.unit is None else NOTHING
    for _ in range(count):
        total = yield from table.group.total(np.append(curve, [other_costs, turn]), maxima=1)
        if total[-1] != turn or turn == NOTHING:
            continue
        turn, rest = NOTHING, total[:-2].reshape(curve.shape) - curve
        problem = _against(model, rest, pool, 2 * table.scale.dearest_price)
        problem = replace(problem, constant=problem.constant + total[-2] - other_costs)
        origin = np.append(table.x, problem.lower[len(table.x) :])
        found = minimise(problem, origin, start=switches, gap=GAP, seconds=SECONDS, nodes=NODES)
        if found is not None:
            x = found[: len(table.x)]
            switches, other_costs = np.round(x[model.whole]), offers.other_costs(model, x)
            curve = offers.curve(model, x, x, x, table.prices)
    return switches


def _against(model: Model, rest: Vector, pool: Store | None, penalty: float) -> Model:
    """Its first variables are the model's. `penalty` is per kWh that the rest cannot balance."""
    site, limits, shares = ModelBuilder(model.horizon), model.limits, model.shares[BALANCE]
    # A curved cost is taken as its chord.
    chord = model.linear + model.quadratic * (model.lower + model.upper)
    site.amounts("own", model.lower, model.upper, cost=chord)
    rows = site.limit(
        [(np.zeros(limits.height, np.intp), 0.0)], model.limit_lower, model.limit_upper
    )
    site.extend(rows[limits.row], limits.column, limits.value)

    # The rest's curves, cut to what could be asked of them, as blocks that fill cheapest first.
    lowest, highest = power_range(model)
    if pool:
        lowest, highest = lowest - pool.charge_kw, highest + pool.discharge_kw
    power = np.maximum.accumulate(rest[POWER], axis=1)
    edges = np.clip(power, -highest[:, None], -lowest[:, None])
    width = np.diff(edges)
    step, rung = np.nonzero(width > 1e-9 * (highest - lowest).max())
    per_kw = np.diff(rest[COST])[step, rung] / np.diff(power)[step, rung]
    blocks = site.amounts("rest_kw", 0.0, width[step, rung], cost=per_kw)
    least_cost = sum(map(np.interp, edges[:, 0], power, rest[COST]))

    missing, surplus = (site.variables(name, 0.0, np.inf, linear=penalty) for name in "+-")
    balance = site.limit([(missing, 1.0), (surplus, -1.0)], -edges[:, 0], -edges[:, 0])
    site.extend(balance[shares.row], shares.column, shares.value)
    site.extend(balance[step], blocks)
    if pool:
        _write_store(site, pool, balance)
    return replace(site.build(), whole=model.whole, constant=model.constant + float(least_cost))


def _write_store(site: ModelBuilder, store: Store, balance: Indices) -> None:
    charge = site.variables("charge_kw", 0.0, store.charge_kw)
    discharge = site.variables("discharge_kw", 0.0, store.discharge_kw, linear=store.price)
    flows = [(charge, store.kept), (discharge, -store.drawn)]
    site.stock("energy_kwh", store.start_kwh, flows, *store.window_kwh)
    site.extend(balance, charge, -1.0)
    site.extend(balance, discharge)
