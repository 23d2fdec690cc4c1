import numpy as np
import pytest

from benchmarks import _sites as sites
from benchmarks._peers.problem import models_of
from gridflock.reference.central import solve_centrally

AT = "2030-06-01T08:50"


@pytest.mark.parametrize("size_kw", [0.4, 4, 36, 3600])
def test_a_lake_levels_the_generator_whatever_its_size_beside_the_powers(tmp_path, size_kw):
    lake = {"max_flow_m3s": 8, "kw_per_m3s": size_kw / 8, "volume_m3": 3e5, "max_volume_m3": 6e5}
    devices = {
        "homes": sites.load("homes", size_kw) | {"shed_cost": 200},
        "diesel": sites.generator(2 * size_kw, 12),
        "battery": sites.battery(size_kw / 4),
        "river": {"kind": "hydro", "plants": [lake | {"name": "weir", "inflow_m3s": 3}]},
    }
    models = models_of(sites.write_site(tmp_path, devices, sites.HORIZONS[35]), AT)
    demand_kw = -models["homes"].power_kw(models["homes"].lower)
    level_kw = demand_kw @ models["homes"].horizon.step_hours / 24 - 3 * size_kw / 8
    found = solve_centrally(models)
    assert found.cost == pytest.approx(24 * level_kw * (12 + 0.025 * level_kw / size_kw), rel=1e-6)


def test_a_free_surplus_needs_no_search_so_a_hurried_reference_is_exact(tmp_path):
    devices = {
        "homes": sites.load("homes", 100),
        "pv": sites.renewable("solar", 400),
        "diesel": sites.generator(120, 0.3),
        "battery": sites.battery(40),
    }
    models = models_of(sites.write_site(tmp_path, devices, sites.HORIZONS[35]), AT)
    found = solve_centrally(models, seconds=0, gap=0.1)
    assert found.status == "optimal" and found.cost == pytest.approx(found.bound, rel=1e-6)
    assert np.all(found.x["battery"][models["battery"].exclusive].min(axis=1) < 1e-6)
