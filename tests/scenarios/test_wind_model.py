from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from gridflock.errors import InputError
from gridflock.horizon import Horizon
from gridflock.scenarios.fit import coverage, fit
from gridflock.scenarios.history import History
from gridflock.scenarios.marginals import beta_quantiles
from gridflock.scenarios.model import WindModel
from gridflock.scenarios.reduction import select_forward, stratify
from gridflock.series import Profile
from gridflock.series.profile import Gap

LEADS = np.arange(24)
SPREAD = 0.05 + 0.2 * LEADS / 23


def beta_history(days, seed=0):
    """Drawn by SciPy from known Betas, whose spread grows with the lead time."""
    rng = np.random.default_rng(seed)
    forecast = np.clip(rng.uniform(0, 1, (days, 1)) + rng.normal(0, 0.05, (days, 24)), 0.1, 0.9)
    scores = rng.multivariate_normal(np.zeros(24), 0.8 ** np.abs(LEADS - LEADS[:, None]), days)
    total = 1 / SPREAD - 1
    actual = stats.beta.ppf(stats.norm.cdf(scores), forecast * total, (1 - forecast) * total)
    return History(0.0, 3600.0, forecast, actual)


@pytest.fixture(scope="module")
def model():
    return fit(beta_history(1500))


@pytest.mark.parametrize("mean", [0.001, 0.03, 0.5, 0.8, 0.999])
@pytest.mark.parametrize("spread", [1e-4, 0.02, 0.3, 0.9])
def test_beta_quantiles_match_scipy(mean, spread):
    levels, total = np.linspace(0.01, 0.99, 50), 1 / spread - 1
    expected = stats.beta.ppf(levels, mean * total, (1 - mean) * total)
    found = beta_quantiles(mean, spread * mean * (1 - mean), levels)
    assert found == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("level", [0.2, 0.5, 0.8])
def test_a_fit_recovers_the_distribution_behind_its_history(model, level):
    levels, total = np.array([0.05, 0.5, 0.95]), 1 / SPREAD - 1
    expected = stats.beta.ppf(levels[:, None], level * total, (1 - level) * total)
    found = model.quantiles(Horizon.of(0, [(3600, 24)]), np.full(24, level), levels)
    assert found == pytest.approx(expected, abs=0.035)


def test_bands_cover_their_share_of_another_history(model):
    bands = np.array([0.2, 0.5, 0.9])
    assert coverage(model, beta_history(200, seed=1), bands) == pytest.approx(bands, abs=0.03)


def test_draws_keep_the_marginals_and_the_correlation_where_they_are_skewed(model):
    horizon, forecast = Horizon.of(0, [(3600, 24)]), np.linspace(0.3, 0.1, 24)
    paths = model.draw(horizon, forecast, 20_000, seed=3)
    levels = np.array([0.1, 0.5, 0.9])
    quantiles = model.quantiles(horizon, forecast, levels)
    assert np.quantile(paths, levels, axis=0) == pytest.approx(quantiles, abs=0.01)
    assert np.abs(np.corrcoef(paths.T) - model.correlation).mean() < 0.008
    assert np.array_equal(paths, model.draw(horizon, forecast, 20_000, seed=3))
    assert not np.array_equal(paths, model.draw(horizon, forecast, 20_000, seed=4))


def test_a_present_error_fades_over_any_horizon(model):
    horizon = Horizon.of(5000, [(300, 12), (3600, 60)])
    mean = model.draw(horizon, np.full(72, 0.5), 2000, seed=0, now=0.3).mean(axis=0)
    assert mean[0] == pytest.approx(0.3) and mean[1] < 0.32
    assert mean[1] < mean[15] < mean[30] and mean[-1] == pytest.approx(0.5, abs=0.02)


def test_stillness_and_a_biased_forecast_are_learnt():
    history = beta_history(400)
    actual = np.where(history.actual < 0.2, 0.0, history.actual / 2)
    model = fit(History(0.0, 3600.0, history.forecast, actual))
    low, high = (model.draw(history.horizon(0), np.full(24, f), 2000, 0) for f in (0.1, 0.8))
    assert np.mean(low == 0) == pytest.approx(
        np.mean(actual[history.forecast == 0.1] == 0), abs=0.03
    )
    assert high.mean() == pytest.approx(0.4, abs=0.02)


def test_a_fit_sees_nothing_after_its_end():
    history = beta_history(60)
    changed = History(0.0, 3600.0, history.forecast.copy(), history.actual.copy())
    changed.actual[30:], changed.forecast[30:] = 0.5, 0.2
    first, second = (fit(it.between(-np.inf, it.middle)) for it in (history, changed))
    assert first == second and first.fitted_until == 30 * 86400


def test_a_history_leaves_out_gaps_and_refuses_the_wrong_unit():
    edges = 3600.0 * np.arange(49)
    forecast = Profile(edges, np.full(48, 50.0))
    actual = Profile(edges[2:], np.full(46, 80.0), [Gap(edges[10], edges[15])])
    history = History.of(forecast, actual, 100.0, issued=0.0)
    assert np.flatnonzero(~history.known).tolist() == [0, 1, 10, 11, 12, 13, 14]
    with pytest.raises(InputError, match="only 1 forecasts"):
        fit(history)
    with pytest.raises(InputError, match="same unit"):
        History.of(forecast, actual, 0.1, issued=0.0)


def test_a_model_is_stored_exactly_and_a_damaged_one_is_refused(model, tmp_path):
    path = tmp_path / "wind.json"
    model.save(path)
    assert WindModel.load(path) == model
    text = path.read_text()
    for damaged in (text[:99], text.replace('"version":1', '"version":2'), "[]"):
        path.write_text(damaged)
        with pytest.raises(InputError, match=r"wind\.json: not a wind model"):
            WindModel.load(path)


def test_forward_selection_finds_the_clusters_and_their_weights():
    rng = np.random.default_rng(0)
    paths = np.repeat([[0.0, 0], [5, 5], [0, 9]], [12, 6, 2], axis=0) + rng.normal(0, 0.2, (20, 2))
    kept, chances = select_forward(paths, 3)
    apart = np.linalg.norm(paths[:, None] - paths, axis=2)
    best = min(apart[list(three)].min(axis=0).mean() for three in combinations(range(20), 3))
    assert sorted(chances) == pytest.approx([0.1, 0.3, 0.6])
    assert apart[kept].min(axis=0).mean() <= 1.5 * best


def test_equal_strata_rise_in_energy_and_keep_the_mean(model):
    paths = model.draw(Horizon.of(0, [(3600, 24)]), np.full(24, 0.3), 500, seed=0)
    energy = stratify(paths, 5, np.ones(24)).sum(axis=1)
    assert np.all(np.diff(energy) > 0)
    assert energy.mean() == pytest.approx(paths.sum(axis=1).mean(), rel=0.02)
