import numpy as np
import pytest

from gridflock import load_site
from gridflock.agents.plant.schedule import Schedule
from gridflock.agents.supervisor.judge import judge
from gridflock.runs.in_memory import closed_loop


@pytest.mark.parametrize("case", ["ouessant", "feeder13"])
def test_warm_steps_are_optimal_in_few_iterations(shared, case):
    site = load_site(shared / "cases" / f"{case}.toml")
    schedule = Schedule.of(site, site.parse_time("2016-05-03T08:00"), 3 * 3600)
    verdicts = [judge(site, reports) for _, reports, _ in closed_loop(site, schedule)]
    assert all(verdict.status == "optimal" and verdict.gap <= 1e-4 for verdict in verdicts)
    assert np.median([verdict.iterations for verdict in verdicts[1:]]) <= 15
