"""A closed-loop run, as far as it has got."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gridflock.agents.plant.physics import StepRecord
from gridflock.agents.plant.schedule import Schedule
from gridflock.agents.report import SupervisorState
from gridflock.site import Site


@dataclass
class Run:
    """Its `summary` is the document of `gridflock run --json`."""

    site: Site
    schedule: Schedule
    records: list[StepRecord] = field(default_factory=list)
    verdicts: dict[int, SupervisorState] = field(default_factory=dict)
    """By step number, as are..."""
    prices: dict[int, float] = field(default_factory=dict)
    pids: dict[str, int] = field(default_factory=dict)
    broker_url: str | None = None
    interrupted: bool = False

    @property
    def steps(self) -> int:
        return len(self.records)

    @property
    def agreed_steps(self) -> int:
        return sum(record.agreed for record in self.records)

    @property
    def cost(self) -> float:
        """Of what was delivered, not of the plans."""
        return sum(record.cost for record in self.records)

    @property
    def unserved_kwh(self) -> float:
        return sum(record.unserved_kwh for record in self.records)

    @property
    def max_gap(self) -> float | None:
        return max((v.gap for v in self.verdicts.values() if v.gap is not None), default=None)

    @property
    def short_of_reserve(self) -> list[SupervisorState]:
        return [verdict for verdict in self.verdicts.values() if verdict.reserve_short_kw]

    @property
    def infeasible(self) -> SupervisorState | None:
        """The first step for which no plan existed."""
        return next((v for v in self.verdicts.values() if v.status == "infeasible"), None)

    @property
    def hopeless(self) -> bool:
        """There was no plan to start from."""
        first = self.verdicts.get(self.schedule.first_step)
        return first is not None and first.status == "infeasible"

    @property
    def figures(self) -> dict[str, dict[str, float]]:
        """Of the devices whose kinds have any, such as a battery's expected life."""
        hours, found = self.steps * self.schedule.step_seconds / 3600, {}
        for name, device in self.site.devices.items():
            states = [device.initial_state(), *(record.states[name] for record in self.records)]
            if self.records and (figures := device.figures(states, hours)):
                found[name] = figures
        return found

    def summary(self) -> dict[str, Any]:
        names = "steps", "agreed_steps", "cost", "unserved_kwh", "max_gap", "interrupted"
        more = {"reserve_short_steps": len(self.short_of_reserve), "devices": self.figures}
        return {name: getattr(self, name) for name in names} | more


Observer = Callable[[Run], None]
"""Called whenever a run has news."""
