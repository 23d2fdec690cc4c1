import numpy as np
import pytest

from benchmarks._sizing import small_problem
from gridflock.planning.executor import InProcess, open_executor
from gridflock.planning.sizing.search import Search, front, hypervolume


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return small_problem(tmp_path_factory.mktemp("sizing"))


def points(search):
    names = search.problem.sizing.objectives
    return np.array([search.outcomes[it].objectives(names) for it in front(search.outcomes, names)])


def test_the_front_has_99_percent_of_the_true_hypervolume(problem):
    whole, search = Search(problem, InProcess()), Search(problem, InProcess())
    whole.enumerate()
    search.run(40, 25, seed=0)
    true = points(whole)
    assert len(search.outcomes) < len(whole.outcomes) / 3
    assert 0.99 <= hypervolume(points(search), true) <= 1 + 1e-12

    names = problem.sizing.objectives
    every = np.array([it.objectives(names) for it in whole.outcomes.values() if not it.violation])
    unbeaten = {
        tuple(row) for row in every if not ((every <= row).all(1) & (every < row).any(1)).any()
    }
    assert set(map(tuple, true)) == unbeaten


def test_hypervolume_by_hand():
    true = np.array([[10.0, 300], [15, 200], [20, 100]])
    ends = 2 * 1.1 * 0.1 - 0.1**2
    assert hypervolume(true[[0, 2]], true) == pytest.approx(ends / (ends + 0.25))


def test_the_seed_decides_and_the_workers_do_not(problem):
    def outcomes(workers, seed):
        with open_executor(workers) as executor:
            search = Search(problem, executor)
            search.run(20, 3, seed)
        return list(search.outcomes.items())

    assert outcomes(1, seed=5) == outcomes(2, seed=5) != outcomes(1, seed=6)
