from collections import Counter
from dataclasses import asdict

import pytest

from gridflock.protocols import qp
from gridflock.runs.solve import solve
from gridflock.site import load_site
from tests.support.checks import assert_optimal
from tests.support.sites import AT, independent_optimum, random_site


def with_a_battery(seed):
    sites = (random_site(100 * seed + attempt, count=5) for attempt in range(100))
    return next(site for site in sites if any("battery" in name for name in site.devices))


@pytest.mark.parametrize("seed", range(4))
def test_batteries_reach_the_optimum_by_the_sparse_solver_too(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(qp, "DENSE_VARIABLES", 0)
    given = with_a_battery(seed)
    site = load_site(given.write(tmp_path))
    assert_optimal(site, AT, asdict(solve(site, AT)), independent_optimum(given))


def test_a_solver_that_fails_at_first_does_not_prove_the_site_infeasible(tmp_path, monkeypatch):
    minimise, calls = qp.DenseProblem._minimise, Counter()

    def fail_at_first(problem, linear):
        calls[problem] += 1
        if calls[problem] <= 15:
            raise qp.LocalFailure
        return minimise(problem, linear)

    monkeypatch.setattr(qp.DenseProblem, "_minimise", fail_at_first)
    given = with_a_battery(0)
    site = load_site(given.write(tmp_path))
    assert_optimal(site, AT, asdict(solve(site, AT)), independent_optimum(given))
