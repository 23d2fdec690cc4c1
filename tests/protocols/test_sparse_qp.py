from dataclasses import asdict

import pytest

from gridflock.protocols import qp
from gridflock.runs.solve import solve
from gridflock.site import load_site
from tests.support.checks import assert_optimal
from tests.support.sites import AT, independent_optimum, random_site


@pytest.mark.parametrize("seed", range(4))
def test_batteries_reach_the_optimum_by_the_sparse_solver_too(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(qp, "DENSE_VARIABLES", 0)
    sites = (random_site(100 * seed + attempt, count=5) for attempt in range(100))
    given = next(site for site in sites if any("battery" in name for name in site.devices))
    site = load_site(given.write(tmp_path))
    assert_optimal(site, AT, asdict(solve(site, AT)), independent_optimum(given))
