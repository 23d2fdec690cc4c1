"""A board as the JSON document that the page draws."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from gridflock.devices.model import BALANCE
from gridflock.monitor.board import Agent, Board, Moment
from gridflock.monitor.timeline import Step

MOST_BANDS = 24
"""With more devices than this, the dispatch is stacked by kind."""


def snapshot(board: Board, now: Moment, past_s: float) -> dict[str, Any]:
    ages = [age for it in board.agents.values() if (age := board.age_s(it, now)) is not None]
    verdict, report = board.current_verdict(), board.report
    return {
        "name": board.name,
        "currency": board.info.currency,
        "timezone": board.info.timezone,
        "time": board.timeline.now,
        "simulated": board.simulated,
        "age_s": min(ages, default=None),
        "stale": bool(ages) and min(ages) > board.stale_after_s,
        "supervisor": board.roles.get("supervisor", False),
        "price": board.price(now),
        "gap": verdict and verdict.gap,
        "cost": verdict and verdict.cost,
        "status": report and report.status,
        "iterations": report and report.iterations,
        "seconds": report and report.seconds,
        "voltage_pu": list(board.voltages_pu(now).items()),
        "devices": [_device(board, name, now) for name in sorted(board.agents)],
        "events": [
            event._asdict() | {"at": now.wall - (now.monotonic - event.at)}
            for event in reversed(board.events)
        ],
        "series": _series(board, past_s),
    }


def _device(board: Board, name: str, now: Moment) -> dict[str, Any]:
    agent = board.agents[name]
    state = agent.state
    return {
        "name": name,
        "kind": agent.info.kind,
        "neighbours": agent.info.neighbours,
        "forms_grid": agent.info.forms_grid,
        "capacity_kwh": agent.info.capacity_kwh,
        "health": board.health(agent, now),
        "age_s": board.age_s(agent, now),
        "power_kw": state and board.power_kw(state),
        "setpoint_kw": state and state.power_kw,
        "soc": state and state.soc,
        "shadow": state and state.shadow,
        "host": state and state.host,
        "pid": state and state.pid,
        "warnings": state.warnings if state else (),
    }


def _series(board: Board, past_s: float) -> dict[str, Any]:
    """Columns over one axis of time: what happened, and then what is planned."""
    rows: list[tuple[float, Step]] = []
    for time, step in board.timeline.last(past_s):
        if rows and time - rows[-1][0] > 1.5 * board.step_seconds:
            rows.append((rows[-1][0] + board.step_seconds, Step()))  # a hole stays a hole
        rows.append((time, step))
    if rows:
        rows += _planned(board, rows[-1][0])
    steps = [step for _, step in rows]

    names = sorted({name for step in steps for name in step.power_kw})
    kinds = {n: board.agents[n].info.kind if n in board.agents else "" for n in names}
    bands: dict[str, list[str]] = {}
    for name in names:
        bands.setdefault(name if len(names) <= MOST_BANDS else kinds[name], []).append(name)
    stores = sorted({name for step in steps for name in step.soc})[:MOST_BANDS]
    return {
        "time": [time for time, _ in rows],
        "power_kw": [
            {"name": band, "kind": kinds[members[0]], "values": [_sum(s, members) for s in steps]}
            for band, members in bands.items()
        ],
        "soc": [{"name": name, "values": [s.soc.get(name) for s in steps]} for name in stores],
        "price": [step.price for step in steps],
        "gap": [step.gap for step in steps],
        "iterations": [step.iterations for step in steps],
        "seconds": [step.seconds for step in steps],
        "lowest_pu": [step.voltage_pu and step.voltage_pu[0] for step in steps],
        "highest_pu": [step.voltage_pu and step.voltage_pu[1] for step in steps],
    }


def _sum(step: Step, names: Sequence[str]) -> float | None:
    known = [step.power_kw[name] for name in names if name in step.power_kw]
    return round(sum(known), 4) if known else None


def _planned(board: Board, now: float) -> list[tuple[float, Step]]:
    """Each agent's last plan, on the steps of the newest. The final row only closes the last."""
    agents = {name: it for name, it in board.agents.items() if it.online is not False}
    reports = sorted((it.planned for it in agents.values() if it.planned), key=lambda r: r.step)
    edges = [edge for edge in reports[-1].inputs.edges if edge > now + 0.5] if reports else []
    rows = [(edge, Step()) for edge in edges or [now + board.step_seconds]]
    for name, agent in sorted(agents.items(), key=lambda it: _plan_step(it[1])):
        if not (agent.planned and (plan := agent.planned.plan)):
            continue
        own_edges, capacity_kwh = agent.planned.inputs.edges, agent.info.capacity_kwh
        prices, energy_kwh = plan.prices.get(BALANCE, []), plan.variables.get("energy_kwh", [])
        for time, step in rows:
            index = bisect_right(own_edges, time) - 1
            if 0 <= index < len(plan.power_kw):
                step.power_kw[name] = plan.power_kw[index]
            if 0 <= index < len(prices):
                step.price = prices[index]
            if capacity_kwh and 0 < index <= len(energy_kwh):
                step.soc[name] = energy_kwh[index - 1] / capacity_kwh
    return rows


def _plan_step(agent: Agent) -> int:
    return agent.planned.step if agent.planned else 0
