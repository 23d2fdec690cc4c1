"""The closed loop in one process: the agents, or the central solver, against the plant."""

from collections.abc import Iterator

from gridflock.agents.plant.course import course
from gridflock.agents.plant.physics import Plant, StepRecord
from gridflock.agents.plant.schedule import Schedule
from gridflock.agents.report import Report
from gridflock.drivers import Tick
from gridflock.runs.centre import Centre
from gridflock.runs.flock import Flock
from gridflock.site import Site


def closed_loop(
    site: Site, schedule: Schedule
) -> Iterator[tuple[Tick, dict[str, Report], StepRecord]]:
    """For each control step, what was planned and what then happened."""
    plant = Plant(site)
    agents = Centre(site) if site.control.method == "central" else Flock(site)
    for tick in schedule.ticks(None):
        for beat, readings in course(plant, tick):
            agents.step(beat, readings)
            plant.setpoints |= agents.setpoints
        yield tick, dict(agents.reports), plant.close_step(tick.step, tick.time)
