"""The interior-point method against Jaramillo (2009) and the PGLib baseline."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from gridflock.network.matpower import read_case
from gridflock.reference.interior import VARIANTS, minimise
from gridflock.reference.interior.core import Newton, first_point
from gridflock.reference.opf import formulate, optimal_power_flow
from tests.support.nonlinear import Circles, three_buses


def pglib(shared, size):
    return read_case(shared / f"data/pglib_opf/pglib_opf_case{size}_ieee.m")


def test_the_first_newton_step_is_the_papers():
    at = Circles().evaluate(Circles.start)
    point = first_point(Circles.start, at, 0.1)
    step = Newton(Circles(), point, at).direction(0.1)
    assert [*step.x, *step.equality] == pytest.approx([-2.21867, -0.54177, -0.63993], abs=1e-5)
    assert point.step_lengths(step) == pytest.approx((0.98967, 1.0), abs=1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_solves_the_papers_examples(variant):
    found = minimise(Circles(), Circles.start, variant)
    assert found.status == "optimal"
    assert [*found.point.x, found.at.cost] == pytest.approx([2, 1 + 3**0.5, 1.607695], abs=1e-5)
    problem = three_buses()
    found = minimise(problem, problem.flat_start(), variant)
    assert found.status == "optimal"
    assert [*found.point.x[6:8], found.at.cost] == pytest.approx([3, 1.7654, 30.3576], abs=1e-4)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_solves_case14(shared, variant):
    assert optimal_power_flow(pglib(shared, 14), variant).cost == pytest.approx(2178.08, abs=0.005)


def test_the_pglib_baseline(shared):
    with (shared / "data/pglib_opf/baseline.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3
    for row in rows:
        found = optimal_power_flow(pglib(shared, row["buses"]))
        assert found.cost == pytest.approx(float(row["ac_usd_per_h"]), rel=1e-4)
        assert found.iterations < 30


def test_derivatives_are_exact(shared):
    problem, _ = formulate(pglib(shared, 14))
    random = np.random.default_rng(0)
    x = problem.flat_start() + random.normal(0, 0.05, len(problem.lower))
    at, way = problem.evaluate(x), random.normal(0, 1e-6, len(x))
    equality, inequality = (random.random(len(it)) for it in (at.equalities, at.inequalities))
    ahead, behind = problem.evaluate(x + way), problem.evaluate(x - way)

    def lagrangian(it):
        return it.gradient + equality @ it.equality_jacobian + inequality @ it.inequality_jacobian

    for exact, difference in [
        (at.equality_jacobian, ahead.equalities - behind.equalities),
        (at.inequality_jacobian, ahead.inequalities - behind.inequalities),
        (problem.hessian(x, equality, inequality), lagrangian(ahead) - lagrangian(behind)),
    ]:
        assert exact @ way == pytest.approx(difference / 2, rel=1e-6, abs=1e-12)


def test_a_price_is_the_cost_of_more_demand(shared):
    case = pglib(shared, 30)
    more = replace(case, bus=case.bus | {"Pd": case.bus["Pd"] + 0.1 * (case.bus["bus_i"] == 30)})
    before, after = optimal_power_flow(case), optimal_power_flow(more)
    assert (after.cost - before.cost) / 100 == pytest.approx(before.price["30"], rel=5e-3)


def test_piecewise_costs_on_the_same_lines_give_the_same_optimum(shared):
    case = pglib(shared, 14)
    rows = [[1, 0, 0, 3, 0, 0, 400, 400 * slope, 500, 900 * slope] for slope in case.gencost[:, 5]]
    found = optimal_power_flow(replace(case, gencost=np.array(rows)))
    assert found.cost == pytest.approx(2178.08, abs=0.01)


def test_a_case_with_no_solution_is_not_called_optimal(shared):
    case = pglib(shared, 14)
    found = optimal_power_flow(replace(case, bus=case.bus | {"Pd": 3 * case.bus["Pd"]}))
    assert (found.status, found.cost) == ("not_converged", None)
    assert "at bus" in found.reason
