"""SDDP and Benders against the whole tree, solved as one programme."""

import pytest

from gridflock.errors import InputError
from tests.support import studies


@pytest.mark.parametrize(
    ("candidates", "seed"), [(False, n) for n in range(16)] + [(True, n) for n in range(10, 20)]
)
def test_each_optional_part(tmp_path, candidates, seed):
    study = studies.random_study(seed, tmp_path, candidates)
    optimum = studies.equivalent(studies.write(tmp_path, study))
    if optimum is None:
        with pytest.raises(InputError, match=r"limits cannot all be met|rule"):
            studies.solve(tmp_path, study)
    else:
        result = studies.solve(tmp_path, study)
        assert result["status"] == "optimal"
        assert result["lower_bound"] == pytest.approx(optimum, rel=2e-6)
        assert result["upper_bound"] == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("candidates", [False, True])
@pytest.mark.parametrize(
    ("seed", "energy", "water", "money"), [(1, 1, 1, 1), (2, 1e9, 1e3, 1e-6), (3, 1e-6, 1e7, 1e8)]
)
def test_any_units_against_an_independent_formulation(
    tmp_path, candidates, seed, energy, water, money
):
    optimum = studies.plain_equivalent(studies.plain_study(seed, candidates))
    result = studies.solve(tmp_path, studies.plain_study(seed, candidates, energy, water, money))
    assert result["lower_bound"] / money == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("candidates", [False, True])
def test_sampling_alone_finds_the_optimum_and_its_interval_covers_it(tmp_path, candidates):
    study = studies.plain_study(5, candidates, stages=3)
    optimum = studies.plain_equivalent(study)
    solver = {"max_nodes": 0, "simulations": 100, "stall_iterations": 4}
    result = studies.solve(tmp_path, study | {"solver": solver})
    low, high = result["confidence_interval"]
    assert (result["status"], result["exact"]) == ("converged", False)
    assert result["lower_bound"] == pytest.approx(optimum, rel=1e-4)
    assert low < optimum < high


def test_benders_explores_a_larger_tree_before_it_prices_a_plan(tmp_path):
    study = studies.plain_study(3, True, stages=5) | {"solver": {"passes": 1}}
    result = studies.solve(tmp_path, study)
    assert result["history"][0]["cost"] is None
    assert result["status"] == "optimal"
    assert result["expected_cost"] == pytest.approx(studies.plain_equivalent(study), rel=2e-6)
