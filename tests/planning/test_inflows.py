import numpy as np
import pytest

from gridflock.errors import InputError
from gridflock.planning.inflows import fit
from tests.support.studies import solve

CONSTANT, WEIGHT = np.array([[40, 10], [5, 30]]), np.array([[0.5, 0.8], [0.3, 0.1]])


def generated(years):
    """Two seasons and two plants, whose log noises have deviation 0.25 and correlation 0.6."""
    rng, flows = np.random.default_rng(0), [np.array([50.0, 50.0])]
    logs = 0.25 * rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 2 * years) - 0.25**2 / 2
    for step, noise in enumerate(np.exp(logs)):
        flows.append(noise * (CONSTANT[step % 2] + WEIGHT[step % 2] * flows[-1]))
    return np.reshape(flows[1:], (years, 2, 2))


def test_the_fit_recovers_the_model_despite_gaps():
    history = generated(4000)
    history[::50, :, 1] = np.nan
    model = fit(history, order=1)
    assert model.weights[..., 0] == pytest.approx(WEIGHT, abs=0.05)
    assert model.constant == pytest.approx(CONSTANT, abs=2)
    noise = model.noise(0, 20_000, np.random.default_rng(1))
    assert noise.mean(axis=0) == pytest.approx(1)
    assert np.log(noise).std(axis=0) == pytest.approx(0.25, abs=0.01)
    assert np.corrcoef(np.log(noise).T)[0, 1] == pytest.approx(0.6, abs=0.04)


def study(history):
    lake = {"region": "a", "storage": 0, "max_storage": 0, "max_turbine": 0, "history": history}
    calendar = {"stages": 3, "seasons": 2, "first_season": 2, "inflows": {"outcomes": 3}}
    return calendar | {"regions": {"a": {}}, "hydro": {"h": lake}}


@pytest.mark.parametrize("column", [{}, {"column": "flow"}])
def test_a_wet_past_fades_as_the_model_says(tmp_path, column):
    history = generated(60)[..., :1]
    wide = ["year;wet;dry", *(f"{n};{a};{b}" for n, (a, b) in enumerate(history[..., 0]))]
    long = ["flow", *map(str, history.ravel())]
    (tmp_path / "past.csv").write_text("\n".join(long if column else wide))
    model, expected = fit(history, 1), [300.0]
    for season in (1, 0, 1):
        expected.append(model.constant[season, 0] + model.weights[season, 0, 0] * expected[-1])
    result = solve(tmp_path, study({"file": "past.csv", "recent": [300], **column}))
    assert result["means"]["inflow"]["h"] == pytest.approx(expected[1:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y,a,b\n2000,1,2\n2001,3,4", "season 1 has 1 usable years"),
        ("y,a,b\n2000,1,wet", "line 2: found 'wet'"),
        ("y,a,b\n2000,1", "line 2: found 2 cells"),
        ("", "found no data"),
    ],
)
def test_a_bad_history_is_named(tmp_path, text, message):
    (tmp_path / "past.csv").write_text(text)
    with pytest.raises(InputError, match=f"hydro.h.history: .*{message}"):
        solve(tmp_path, study({"file": "past.csv"}))
