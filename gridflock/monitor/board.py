"""All that is known of one site, from its messages alone. No I/O: the clock is passed in."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

from gridflock.broker.documents import load
from gridflock.monitor.payloads import Delivered, Info, Report, State, Verdict
from gridflock.monitor.timeline import Timeline

MOST_DEVICES, MOST_EVENTS = 5000, 100
STALE_STEPS, LEAST_STALE_S = 2.5, 10.0
"""Data are stale when so many steps' worth of time has passed without news."""

Level = Literal["good", "warning", "bad"]
_MODES: dict[str, tuple[Level, str]] = {
    "agreed": ("good", "follows an agreed plan again"),
    "holding": ("warning", "is holding its last agreed plan"),
    "safe": ("bad", "fell back on its safe behaviour"),
}


class Moment(NamedTuple):
    monotonic: float
    wall: float


class Event(NamedTuple):
    number: int
    at: float
    """Monotonic."""
    level: Level
    subject: str
    text: str


@dataclass
class Agent:
    info: Info = field(default_factory=Info)
    online: bool | None = None
    state: State | None = None
    heard_at: float = 0.0
    retained: bool = False
    """Whether the state was left on the broker, at a time that we do not know."""
    planned: Report | None = None
    """The last report that held a plan."""


class Board:
    def __init__(self, name: str) -> None:
        self.name = name
        self.agents: dict[str, Agent] = {}
        self.roles: dict[str, bool] = {}
        """Whether the supervisor and the plant are online."""
        self.info = Info()
        """Any agent's, for what they have in common."""
        self.report: Report | None = None
        """Of the latest step."""
        self.verdict: Verdict | None = None
        self.delivered: Delivered | None = None
        self.timeline = Timeline()
        self.events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self.steps_by_status: Counter[str] = Counter()
        self._began_at: deque[float] = deque(maxlen=4)
        self._numbers, self._now = count(), Moment(0.0, 0.0)

    def take(self, levels: Sequence[str], payload: bytes, retained: bool, now: Moment) -> None:
        """Note a message. `levels` is its topic below the site. Nonsense is passed over."""
        self._now = now
        match levels:
            case ["device", name, "status"] if not payload:  # cleared: the device has left
                self.agents.pop(name, None)
            case ["device", name, "status" | "info" | "state" | "report" as leaf] if payload:
                if name in self.agents or len(self.agents) < MOST_DEVICES:
                    self._take_agents(name, leaf, payload, retained)
            case ["supervisor" | "plant" as role, "status"]:
                self._note_status(f"The {role}", self.roles.get(role), payload == b"online")
                self.roles[role] = payload == b"online"
            case ["supervisor", "state"] if verdict := load(Verdict, payload):
                self._take_verdict(verdict)
            case ["plant", "state"] if delivered := load(Delivered, payload):
                self._take_delivered(delivered)

    def _take_agents(self, name: str, leaf: str, payload: bytes, retained: bool) -> None:
        agent = self.agents.get(name) or Agent()
        if leaf == "status":
            self._note_status(name, agent.online, payload == b"online")
            agent.online = payload == b"online"
        elif leaf == "info" and (info := load(Info, payload)):
            self.info = agent.info = info
        elif leaf == "state" and (state := load(State, payload)):
            if not (retained and state == agent.state):  # else we have only reconnected
                self._take_state(name, agent, state, retained)
                agent.heard_at, agent.retained = self._now.monotonic, retained
        elif leaf == "report" and (report := load(Report, payload)) and report.inputs.edges[1:]:
            self._take_report(agent, report, retained)
        else:
            return
        self.agents[name] = agent

    def _take_state(self, name: str, agent: Agent, state: State, retained: bool) -> None:
        before, agent.state = agent.state, state
        self._note_changes(name, before, state)
        time, now = state.time.timestamp(), self.timeline.now
        if now is not None:  # a state may come from within a step
            time -= (time - now) % self.step_seconds
        if now is None or (time > now and not (retained and self.report)):
            self.timeline.begin(time)
        step = self.timeline.at(time)
        if self.delivered is None or round(self.delivered.time) != round(time):
            step.power_kw[name] = self.power_kw(state)
        if state.soc is not None:
            step.soc.setdefault(name, state.soc)
        if state.price is not None and (state.mode == "agreed" or step.price is None):
            step.price = state.price
        if (volts := state.voltage_pu) is not None:
            low, high = step.voltage_pu or (volts, volts)
            step.voltage_pu = min(low, volts), max(high, volts)

    def _take_report(self, agent: Agent, report: Report, retained: bool) -> None:
        if report.plan:
            agent.planned = report
        latest = self.report
        # After a simulation, the wall clock's steps may have lower numbers.
        restarted = latest and not retained and report.inputs.edges[0] > latest.inputs.edges[0]
        if latest is None or report.step > latest.step or restarted:
            self.steps_by_status[report.status] += 1
            if not retained:
                self._began_at.append(self._now.monotonic)
            if not report.plan and (latest is None or latest.status != report.status):
                self._note("bad", "No plan", f"was agreed: {report.status.replace('_', ' ')}")
        elif report.step < latest.step or latest.plan or not report.plan:
            return
        self.report = report
        step = self.timeline.begin(report.inputs.edges[0])
        step.iterations, step.seconds = report.iterations, report.seconds

    def _take_verdict(self, verdict: Verdict) -> None:
        if verdict.reserve_short_kw and not (self.verdict and self.verdict.reserve_short_kw):
            self._note("warning", "Reserve", f"is {verdict.reserve_short_kw:.3g} kW short")
        self.verdict = verdict
        self.timeline.at(verdict.time.timestamp()).gap = verdict.gap

    def _take_delivered(self, delivered: Delivered) -> None:
        if _sheds(delivered) and not (self.delivered and _sheds(self.delivered)):
            self._note("bad", "Load", f"is being shed: {delivered.unserved_kwh:.3g} kWh in a step")
        self.delivered = delivered
        step = self.timeline.at(delivered.time)
        step.power_kw.update(delivered.power_kw)
        if volts := delivered.voltage_pu:
            step.voltage_pu = min(volts.values()), max(volts.values())

    def _note_changes(self, name: str, before: State | None, state: State) -> None:
        if state.mode != (before.mode if before else "agreed"):
            level, text = _MODES.get(state.mode, ("warning", f"is in mode {state.mode}"))
            self._note(level, name, text)
        for warning in state.warnings:
            if not before or warning not in before.warnings:
                self._note("warning", f"{name}:", warning)
        for reason, total in state.dropped.items():
            if before and total > before.dropped.get(reason, 0) and reason != "stale":
                self._note("warning", name, f"dropped link messages: {reason}")

    def _note_status(self, subject: str, was: bool | None, online: bool) -> None:
        if online and not was:
            self._note("good", subject, "is online" if was is None else "is back online")
        elif not online and was is not False:
            self._note("bad", subject, "went offline" if was else "is offline")

    def _note(self, level: Level, subject: str, text: str) -> None:
        self.events.append(Event(next(self._numbers), self._now.monotonic, level, subject, text))

    @property
    def simulated(self) -> bool:
        return self.roles.get("plant", False)

    @property
    def step_seconds(self) -> float:
        if self.report:
            return max(self.report.inputs.edges[1] - self.report.inputs.edges[0], 1.0)
        return self.info.step_seconds or 300.0

    @property
    def stale_after_s(self) -> float:
        """In real seconds. A simulation's pace is known only by watching it."""
        pace_s, began = self.step_seconds, self._began_at
        if "plant" in self.roles and len(began) > 1:
            pace_s = min(pace_s, (began[-1] - began[0]) / (len(began) - 1))
        return max(STALE_STEPS * pace_s, LEAST_STALE_S)

    def power_kw(self, state: State) -> float:
        """What is measured, else the set-point. The plant's measurement is of the step before."""
        return state.power_kw if state.measured_kw is None or self.simulated else state.measured_kw

    def age_s(self, agent: Agent, now: Moment) -> float | None:
        if agent.state is None:
            return None
        age_s = now.monotonic - agent.heard_at
        if agent.retained and not self.simulated:
            return max(age_s, now.wall - agent.state.time.timestamp())
        return age_s

    def health(self, agent: Agent, now: Moment) -> str:
        """`offline`, `waiting` for its first step, `stale`, or else the agent's own mode."""
        if agent.online is False:
            return "offline"
        if agent.state is None:
            return "waiting"
        return "stale" if (self.age_s(agent, now) or 0) > self.stale_after_s else agent.state.mode

    def current(self, now: Moment) -> dict[str, State]:
        """The states that can still be believed."""
        return {
            name: agent.state
            for name, agent in self.agents.items()
            if agent.state and self.health(agent, now) not in ("offline", "stale")
        }

    def current_verdict(self) -> Verdict | None:
        """The supervisor's, unless the site has left it behind."""
        if self.verdict is None or self.timeline.now is None:
            return self.verdict
        behind_s = abs(self.timeline.now - self.verdict.time.timestamp())
        keeping_up = self.simulated and self.roles.get("supervisor")
        return self.verdict if keeping_up or behind_s <= STALE_STEPS * self.step_seconds else None

    def price(self, now: Moment) -> float | None:
        priced = [state for state in self.current(now).values() if state.price is not None]
        best = max(priced, key=lambda s: (s.mode == "agreed", s.time.timestamp()), default=None)
        return best.price if best else None

    def voltages_pu(self, now: Moment) -> dict[str, float]:
        """By bus from the plant, or else by the device that measured it."""
        if self.simulated and self.delivered and self.delivered.voltage_pu:
            return self.delivered.voltage_pu
        states = self.current(now)
        return {name: it.voltage_pu for name, it in states.items() if it.voltage_pu is not None}


def _sheds(delivered: Delivered) -> bool:
    """By more than the agents' tolerance leaves over."""
    return delivered.unserved_kwh > 1e-4 * max(map(abs, delivered.power_kw.values()), default=0.0)
