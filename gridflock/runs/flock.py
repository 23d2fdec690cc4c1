"""All of a site's agents in one process, on a simulated network."""

from collections.abc import Mapping
from functools import partial
from itertools import count
from math import inf

from gridflock.agents.device.controller import Controller
from gridflock.agents.report import Report
from gridflock.broker.memory import Conditions, MemoryNetwork
from gridflock.drivers import Reading, Setpoint, Tick
from gridflock.site import Site


class Flock:
    """`setpoints` and `reports` hold what each agent has said in the present step."""

    def __init__(
        self,
        site: Site,
        conditions: Conditions | None = None,
        seed: int = 0,
        silence_s: float = inf,
    ) -> None:
        self.site, self.network = site, MemoryNetwork(conditions, seed)
        self.controllers: dict[str, Controller] = {}
        self.setpoints: dict[str, Setpoint] = {}
        self.reports: dict[str, Report] = {}
        self._silence_s, self._incarnations = silence_s, count(1)
        for name in site.devices:
            self.start_agent(name)

    def start_agent(self, name: str) -> None:
        self.controllers[name] = Controller(
            self.site.agent(name),
            partial(self.setpoints.__setitem__, name),
            partial(self.reports.__setitem__, name),
            incarnation=next(self._incarnations),
            silence_s=self._silence_s,
        )
        self.network.attach(self.controllers[name])

    def step(self, tick: Tick, readings: Mapping[str, Reading]) -> None:
        """Run until every agent has acted."""
        self.setpoints.clear()
        if not tick.beat:
            self.reports.clear()
        for name, controller in self.controllers.items():
            controller.begin(tick, readings[name], self.network.now)
        self.network.run(until=lambda: len(self.setpoints) == len(self.controllers))
