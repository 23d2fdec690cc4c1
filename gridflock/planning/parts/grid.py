"""Demand and its deficit steps, markets, exchange or a DC network, reserve, and the balances."""

from collections import defaultdict

import numpy as np

from gridflock.planning.parts.draft import Draft, Units
from gridflock.planning.stage import Sum, total
from gridflock.planning.tables import Arc


def demands(draft: Draft) -> None:
    for name, region in draft.study.regions.items():
        blocks = draft.study.by_block(region.demand, draft.number)
        demand = draft.demand[name] = [draft.given(draft.energy, draft.listed(b)) for b in blocks]
        draft.report("demand", name, total(demand))
        for step in region.deficit:
            cost = draft.at(step.cost)
            shed = [
                draft.cap(draft.variable(draft.energy, cost=cost), each * step.share)
                for each in demand
            ]
            draft.inject(name, shed)
            draft.report("deficit", name, total(shed))


def markets(draft: Draft) -> None:
    for name, market in draft.study.markets.items():
        sale, purchase, price = map(draft.at, (market.max_sale, market.max_purchase, market.price))
        bought = [
            draft.variable(draft.energy, share * purchase, lower=-share * sale, cost=price)
            for share in draft.shares
        ]
        draft.inject(market.region, bought)
        draft.report("purchase", name, total(bought))


def carry(draft: Draft, arc: Arc, units: Units, share: float, unit: float) -> tuple[Sum, Sum]:
    """What a link or a pipe brings to its start and to its end. Losses fall on what is sent."""
    most, cost = draft.at(arc.max), draft.at(arc.cost)
    most_back = draft.at(arc.max_back) if arc.max_back else most
    forth = draft.within(units, share * most, unit, cost)
    back = draft.within(units, share * most_back, unit, cost) if most_back else Sum()
    return back * (1 - arc.loss) - forth, forth * (1 - arc.loss) - back


def links(draft: Draft) -> None:
    """A link's flow is chosen freely; with a reactance, it follows the angles at its ends."""
    reactances = [link.reactance for link in draft.study.links.values() if link.reactance]
    angle_unit = draft.energy * float(np.median(reactances or [1.0]))
    angle: dict[tuple[str, int], Sum] = defaultdict(
        lambda: draft.variable(angle_unit, lower=-np.inf)
    )
    for name, link in draft.study.links.items():
        units = draft.units(name, link)
        for block, share in enumerate(draft.shares):
            at_start, at_end = carry(draft, link, units, share, draft.energy)
            draft.supply[link.start, block].append(at_start)
            draft.supply[link.end, block].append(at_end)
            draft.report("flow", name, at_start * -1.0)
            if link.reactance:
                drop = angle[link.start, block] - angle[link.end, block]
                draft.balance(at_end * link.reactance - drop)


def reserves(draft: Draft) -> None:
    """PSR, eq. 6.4 and, with `largest_loss`, eqs. 6.5 and 6.6."""
    for name, reserve in draft.study.reserve.items():
        regions = draft.study.regions if reserve.regions is None else set(reserve.regions)
        local = [each for each in draft.outputs if each.region in regions]
        if reserve.plants is None:
            holders = [each for each in local if each.kind != "renewable"]
        else:
            holders = [each for each in draft.outputs if each.name in reserve.plants]
        for block, share in enumerate(draft.shares):
            spare = {(p.kind, p.name): p.capacity * share - p.energy[block] for p in holders}
            demand = total(draft.demand[r][block] for r in draft.study.regions if r in regions)
            needs = [demand * reserve.share + share * draft.at(reserve.amount)]
            if reserve.largest_loss:  # a plant that trips takes its own reserve with it
                needs += [p.energy[block] + spare.get((p.kind, p.name), 0.0) for p in local]
            need = draft.variable(draft.energy)
            for each in needs:
                draft.require(need - each)
            margin = total(spare.values()) - need
            draft.limit(margin, f"reserve.{name}", reserve.penalty, draft.energy)


def balances(draft: Draft) -> None:
    """PSR, eq. 5.18, for each load block."""
    for name, demand in draft.demand.items():
        labels = (
            f"regions.{name}.demand (too little supply, and no deficit step for the rest)",
            f"regions.{name}.demand (the plants' min output is more than it takes)",
        )
        draft.prices[name] = total(
            draft.balance(total(draft.supply[name, block]) - demand[block], labels) * share
            for block, share in enumerate(draft.shares)
        )
