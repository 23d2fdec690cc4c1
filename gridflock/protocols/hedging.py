"""Agreeing on one first step, and on a plan for each scenario after it."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.devices import Device, Inputs
from gridflock.devices.base import own_power_kw
from gridflock.devices.fan import Fan, in_scenario
from gridflock.horizon import Vector
from gridflock.protocols.agreement import Plan, agree
from gridflock.protocols.choices.presolve import presolve
from gridflock.protocols.group import Group, Program
from gridflock.protocols.iterate import Start, cost_allowance
from gridflock.site import Control


@dataclass(frozen=True, eq=False)
class HedgedPlan(Plan):
    """The scenarios' mean, over the real horizon. Its first step is that of them all."""

    scenario_kw: Vector
    fanned: Plan
    """As it was agreed. This and the guides are where the next step starts from."""
    guides: tuple[Plan | None, ...] = ()


def agree_over_scenarios(
    group: Group, device: Device, inputs: Inputs, control: Control, earlier: Plan | None
) -> Program[Plan]:
    """Without whole choices, the optimum of the expected cost.

    With them, guides are planned first: for the expected series, and for two calms. The choices of
    each are tried in all scenarios, and the cheapest are kept. The first guide also bounds the
    optimum, by Jensen's inequality.
    """
    last = earlier if isinstance(earlier, HedgedPlan) else None
    model = device.model(inputs)
    (chooses,) = yield from group.total(np.array([float(len(model.whole))]))
    if not chooses:
        return (yield from _hedge(group, device, inputs, control, last, None))

    guides, tried, iterations = list[Plan](), list[HedgedPlan](), 0
    for rank, own in enumerate([model, *map(device.model, _calms(inputs, control.scenarios))]):
        before = last.guides[rank] if last and last.guides else None
        guide = yield from agree(group, device, own, control, before)
        iterations += guide.iterations
        if guide.status == "infeasible" and not rank:
            return replace(guide, iterations=iterations)
        choices = np.round(guide.x[own.whole])
        changes = [0.0, *(np.abs(choices - plan.x[own.whole]).sum() for plan in tried)]
        guides.append(guide)
        if guide.agreed and (yield from group.total(np.array(changes)))[1:].all():
            tried.append((yield from _hedge(group, device, inputs, control, last, choices)))
            iterations += tried[-1].iterations
    if not (agreed := [plan for plan in tried if plan.agreed]):
        return replace(guides[0], status="not_converged", iterations=iterations)
    best, bound = min(agreed, key=lambda plan: plan.site_cost), guides[0].bound
    proven = best.site_cost - bound <= cost_allowance(best.site_cost, bound, best.scale)
    return replace(
        best,
        status="optimal" if proven else "feasible",
        bound=bound,
        iterations=iterations,
        guides=tuple(guide if guide.agreed else None for guide in guides),
    )


def scenario_power_kw(fan: Fan, x: Vector) -> Vector:
    """A row for each scenario."""
    return np.array([own_power_kw(fan.plain, x[columns]) for columns in fan.columns])


def _calms(inputs: Inputs, count: int) -> list[Inputs]:
    """With each series at its lowest in any scenario, step by step, and at its lower quartile."""
    each = [in_scenario(inputs, scenario).series for scenario in range(count)]
    ranked = {key: np.sort([series[key] for series in each], axis=0) for key in inputs.series}
    return [
        replace(inputs, series={key: values[rank] for key, values in ranked.items()})
        for rank in (0, max(count // 4, 1))
    ]


def _hedge(
    group: Group,
    device: Device,
    inputs: Inputs,
    control: Control,
    last: HedgedPlan | None,
    choices: Vector | None,
) -> Program[HedgedPlan]:
    fan = Fan.of(device, inputs, control.scenarios, choices)
    model, kept = presolve(fan.model) if len(fan.plain.whole) else (fan.model, slice(None))
    plan = yield from agree(group, device, model, control, last.fanned if last else None)
    x = fan.model.lower.copy()
    x[kept] = plan.x
    plain, mean = fan.mean(x)
    price = np.concatenate(list(fan.mean_prices(plan.prices).values()))
    imbalance = np.abs(plan.imbalance).reshape(len(plan.rows), -1)[:, fan.horizon.places]
    over_real_horizon = replace(
        plan,
        model=plain,
        x=mean,
        last=Start(price, np.concatenate([row.times(mean) for row in plain.shares.values()])),
        imbalance=imbalance.max(axis=1).ravel(),
    )
    return HedgedPlan(**vars(over_real_horizon), scenario_kw=scenario_power_kw(fan, x), fanned=plan)
