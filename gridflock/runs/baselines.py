"""A period under the plan, and the same period under the rules that need none."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from gridflock.agents.methods import check_method
from gridflock.agents.plant.physics import Plant
from gridflock.agents.plant.schedule import Schedule
from gridflock.devices import Inputs
from gridflock.horizon import Horizon
from gridflock.runs.in_memory import closed_loop
from gridflock.runs.progress import Run
from gridflock.runs.rules import LOAD_FOLLOWING, Rule, RuleRunner, cost_per_kwh, master_slave
from gridflock.runs.solve import moment
from gridflock.site import Site


def compare_period(
    site: Site, start: str | datetime, duration_s: float, rule: Rule | None = None
) -> dict[str, Run]:
    """Runs against the same plant, by name. `rule` gives master/slave its thresholds."""
    check_method(site)
    schedule = Schedule.of(site, moment(site, start), duration_s)
    return {
        site.control.method: run_plan(site, schedule),
        "load-following": run_rule(site, schedule, LOAD_FOLLOWING),
        "master-slave": run_rule(site, schedule, rule or master_slave()),
    }


def run_plan(site: Site, schedule: Schedule) -> Run:
    """In memory, and with no supervisor, whose reference would take most of the time."""
    run = Run(site, schedule)
    run.records += (record for _, _, record in closed_loop(site, schedule))
    return run


def run_rule(site: Site, schedule: Schedule, rule: Rule) -> Run:
    """A rule acts on what is happening, so it is given each step's true means."""
    run, plant, runner = Run(site, schedule), Plant(site), RuleRunner(site, rule)
    for tick in schedule.ticks(None):
        present = plant.flow(tick.time, schedule.step_seconds).inputs
        inputs = {name: replace(given, commands={}) for name, given in present.items()}
        plant.setpoints = runner.setpoints(tick.step, inputs)
        plant.run(plant.flow(tick.time, schedule.step_seconds))
        run.records.append(plant.close_step(tick.step, tick.time))
    return run


def outcome(run: Run) -> dict[str, Any]:
    """What a period came to. `net_cost` credits what the batteries gained, `stored_kwh`."""
    figures, last = run.figures, run.records[-1].states
    stored_kwh = sum(
        (last[name]["soc"] - device.initial_state()["soc"]) * getattr(device, "capacity_kwh", 0.0)
        for name, device in run.site.devices.items()
        if "soc" in device.initial_state()
    )
    totals = {
        key: sum(found.get(key, 0) for found in figures.values())
        for key in ("starts", "running_hours", "fuel_l")
    }
    names = "steps", "agreed_steps", "cost", "unserved_kwh"
    summary = {name: getattr(run, name) for name in names}
    net_cost = run.cost - stored_kwh * _cheapest_kwh(run)
    stored = {"stored_kwh": float(stored_kwh), "net_cost": net_cost}
    return summary | totals | stored | {"devices": figures}


def _cheapest_kwh(run: Run) -> float:
    """From a generator at full load, or from the grid at its mean price over the period."""
    site, schedule = run.site, run.schedule
    period = Horizon.of(schedule.start, [(schedule.steps * schedule.step_seconds, 1)])
    prices = [
        cost_per_kwh(device, Inputs(period, site.feed(name).window(period), {}))
        for name, device in site.devices.items()
        if device.kind in ("generator", "grid") and device.rating_kw
    ]
    return max(min(prices, default=0.0), 0.0)
