"""Problems with known optima: SDDP.jl's examples (O. Dowson), and msppy's Brazil (L. Ding)."""

import numpy as np
import pytest

from benchmarks._brazil import write_study
from tests.support.studies import ONE_RESERVOIR, changed, solve


def assert_optimum(result, optimum, rel=1e-6):
    assert result["status"] == "optimal"
    assert result["lower_bound"] == pytest.approx(optimum, rel=rel)
    assert result["expected_cost"] == pytest.approx(optimum, rel=rel)


def test_one_reservoir(tmp_path):
    assert_optimum(solve(tmp_path, ONE_RESERVOIR), 8333.33)


@pytest.mark.parametrize("penalty", [1e9, 1e12])
def test_a_vast_deficit_cost_that_is_never_paid_changes_nothing(tmp_path, penalty):
    changes = {"regions.north.deficit": [{"share": 1, "cost": penalty}], "thermal.gas.max": 100}
    changes["hydro.lake.inflow"] = [50, [0, 50, 100], [0, 50, 100]]
    assert_optimum(solve(tmp_path, changed(ONE_RESERVOIR, changes)), 8333.33)


def test_two_stage_hydro(tmp_path):
    study = """
    stages = 2
    regions.a.demand = 6
    thermal.oil = { region = "a", max = 1e9, cost = 5 }
    [hydro.lake]
    region = "a"
    storage = 0
    max_storage = 8
    max_turbine = 1e9
    inflow = [6, [2, 10]]
    """
    assert_optimum(solve(tmp_path, study), 10)


@pytest.mark.parametrize(
    ("upper", "lower", "profit"), [(0, 0, 835), ([0, 20, 50], [0, 0, 20], 838.333)]
)
def test_valley(tmp_path, upper, lower, profit):
    dam = {"region": "a", "storage": 200, "max_storage": 200, "max_turbine": 70}
    dam |= {"curve": [[50, 55], [60, 65], [70, 70]], "spill_cost": 1000, "refuse_inflow": True}
    study = {
        "stages": 3,
        "regions": {"a": {}},
        "markets": {"spot": {"region": "a", "price": [1, 2, 3], "max_sale": 1000}},
        "hydro": {
            "upper": dam | {"inflow": [0, upper, upper], "downstream": "lower"},
            "lower": dam | {"inflow": [0, lower, lower]},
        },
    }
    assert_optimum(solve(tmp_path, study), -profit)


def test_capacity_mix(tmp_path):
    """Its horizontal slices of the load curve, as load blocks."""
    hours = {"base": 1760, "shoulder": 5500, "peak": 1500}
    loads = np.cumsum([[3919, 3410, 2986], [7086, 1918, 2165]], axis=1).T
    demand = {b: [list(load * hours[b] / 8760)] for b, load in zip(hours, loads, strict=True)}
    study = {
        "stages": 1,
        "blocks": hours,
        "probabilities": [[0.9, 0.1]],
        "regions": {"a": {"demand": demand, "deficit": [{"share": 1, "cost": 1e6}]}},
        "thermal": {
            f"t{capital}": {"region": "a", "max": 1, "cost": running}
            | {"build": {"cost": capital, "max_units": 1e5, "whole": False}}
            for capital, running in ((16, 25), (5, 80), (32, 6.5), (2, 160))
        },
    }
    result = solve(tmp_path, study)
    assert_optimum(result, 340315.52)
    assert list(result["build"].values()) == pytest.approx([5085, 1311, 3919, 854], abs=1)


def test_three_months_of_brazil(shared, tmp_path):
    path = write_study(shared / "data/brazil_hydrothermal", tmp_path / "brazil.toml", 3, False)
    assert_optimum(solve(tmp_path, path.read_text()), 782_309.06, rel=2e-6)
