"""The method `central` in closed loop: one solver in the place of all the agents."""

from collections.abc import Mapping

from gridflock.agents.device.orders import runs_free
from gridflock.agents.device.outlook import Outlook
from gridflock.agents.planner import CAUTION
from gridflock.agents.report import Report
from gridflock.agents.supervisor.central import plan_centrally
from gridflock.devices import Inputs
from gridflock.drivers import Reading, Setpoint, Tick
from gridflock.protocols.scale import site_scale
from gridflock.site import Site


class Centre:
    """It is stepped as a `Flock` is, and knows no more of the future. It has no fast layer."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.setpoints: dict[str, Setpoint] = {}
        self.reports: dict[str, Report] = {}
        self._caution = 0.0
        self._outlooks = {name: Outlook(site.agent(name), True) for name in site.devices}

    def plan(self, tick: Tick, readings: Mapping[str, Reading]) -> dict[str, Report]:
        horizon, inputs = self.site.control.horizon_at(tick.time), {}
        for name, outlook in self._outlooks.items():
            outlook.observe(tick.time, readings[name], self.setpoints.get(name))
            inputs[name] = Inputs(
                horizon, outlook.series(horizon), readings[name].state, caution=self._caution
            )
        if not self._caution and any(self.site.feed(name).forecasts for name in inputs):
            models = {name: it.model(inputs[name]) for name, it in self.site.devices.items()}
            self._caution = CAUTION * site_scale(self.site.devices, models).typical_price
        return plan_centrally(self.site, tick.step, inputs)

    def step(self, tick: Tick, readings: Mapping[str, Reading]) -> None:
        if tick.beat:
            return
        self.reports = self.plan(tick, readings)
        for name, report in self.reports.items():
            if plan := report.plan:
                power_kw = plan.power_kw[0]
                free = runs_free(self.site.devices[name], report.inputs.thaw(), power_kw, 0)
                kvar = plan.reactive_kvar[0] if plan.reactive_kvar else None
                self.setpoints[name] = Setpoint(
                    tick.step, "agreed", power_kw, free, kvar, commands=plan.commands
                )
