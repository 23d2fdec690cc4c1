import numpy as np
import pytest

from gridflock.series import Profile


@pytest.mark.parametrize("seed", range(20))
def test_means_match_a_second_by_second_average(seed):
    random = np.random.default_rng(seed)
    lengths, values = random.integers(1, 50, 60), random.choice([0, 0, 0.1, 1234.567], 60)
    seconds = np.repeat(values, lengths)
    cuts = np.unique([0, len(seconds), *random.integers(0, len(seconds), 40)])
    means = Profile(1.7e9 + np.cumsum([0, *lengths]), values).means(1.7e9 + cuts)
    for mean, step in zip(means, np.split(seconds, cuts[1:-1]), strict=True):
        assert mean == (pytest.approx(step.mean(), rel=1e-9) if np.ptp(step) else step[0])
