"""Boards as Prometheus metrics. A value that is stale is left out, not repeated."""

from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridflock.monitor.board import Board, Moment

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

METRICS = {  # after "gridflock_": the labels beside `site`, and the help text
    "agent_up": (("device",), "1 while the agent is connected to the broker."),
    "agent_stale": (("device",), "1 if the agent is connected, but its state is overdue."),
    "agent_mode": (("device", "mode"), "1 for the mode that the agent is in."),
    "agent_state_age_seconds": (("device",), "Time since the agent last gave its state."),
    "agent_warnings": (("device",), "How many warnings the agent has standing."),
    "device_power_kw": (("device", "kind"), "Measured power, else the set-point; into the grid."),
    "device_setpoint_kw": (("device", "kind"), "The set-point, positive into the grid."),
    "device_soc_ratio": (("device",), "State of charge, as a share of capacity."),
    "dropped_messages_total": (("device", "reason"), "Link messages that the agent refused."),
    "price_per_kwh": ((), "The price of the present step, in the site's currency."),
    "voltage_pu": (("bus",), "Voltage by bus, or by the device that measures it."),
    "supervisor_up": ((), "1 while the supervisor is connected to the broker."),
    "plan_cost": ((), "The cost of the agreed plan over its horizon."),
    "reference_cost": ((), "The cost of the central optimum for the same inputs."),
    "gap_ratio": ((), "The relative gap between the agreed plan and the central optimum."),
    "agreement_iterations": ((), "Iterations in the latest step."),
    "agreement_seconds": ((), "Time that the latest step took to agree."),
    "steps_total": (("status",), "Control steps seen by this dashboard, by outcome."),
}

_Sample = tuple[str, tuple[str, ...], float | None]


def exposition(boards: Iterable[Board], connected: bool, now: Moment) -> bytes:
    families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
    for name, (labels, about) in METRICS.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        families[name] = kind(f"gridflock_{name}", about, labels=("site", *labels))
    for board in boards if connected else ():
        for name, labels, value in (*_of_agents(board, now), *_of_site(board, now)):
            if value is not None:
                families[name].add_metric((board.name, *labels), float(value))
    about = "1 while the dashboard is connected to a broker."
    broker = GaugeMetricFamily("gridflock_broker_connected", about, int(connected))

    class Snapshot(Collector):
        def collect(self) -> list[Metric]:
            return [broker, *families.values()]

    registry = CollectorRegistry()
    registry.register(Snapshot())
    return generate_latest(registry)


def _of_agents(board: Board, now: Moment) -> Iterator[_Sample]:
    current = board.current(now)
    for name, agent in board.agents.items():
        yield "agent_up", (name,), agent.online
        yield "agent_stale", (name,), board.health(agent, now) == "stale"
        yield "agent_state_age_seconds", (name,), board.age_s(agent, now)
        for reason, total in agent.state.dropped.items() if agent.state else ():
            yield "dropped_messages_total", (name, reason), total
        if state := current.get(name):
            for mode in ("agreed", "holding", "safe"):
                yield "agent_mode", (name, mode), state.mode == mode
            yield "agent_warnings", (name,), len(state.warnings)
            yield "device_power_kw", (name, agent.info.kind), board.power_kw(state)
            yield "device_setpoint_kw", (name, agent.info.kind), state.power_kw
            yield "device_soc_ratio", (name,), state.soc


def _of_site(board: Board, now: Moment) -> Iterator[_Sample]:
    yield "supervisor_up", (), board.roles.get("supervisor", False)
    for status in ("optimal", "feasible", "not_converged", "infeasible"):
        yield "steps_total", (status,), board.steps_by_status[status]
    if not board.current(now):
        return
    yield "price_per_kwh", (), board.price(now)
    for bus, voltage_pu in board.voltages_pu(now).items():
        yield "voltage_pu", (bus,), voltage_pu
    if report := board.report:
        yield "agreement_iterations", (), report.iterations
        yield "agreement_seconds", (), report.seconds
    if verdict := board.current_verdict():
        yield "plan_cost", (), verdict.cost
        yield "reference_cost", (), verdict.reference_cost
        yield "gap_ratio", (), verdict.gap
