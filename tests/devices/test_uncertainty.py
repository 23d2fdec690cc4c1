import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from benchmarks._quadrature import cases
from gridflock import InputError, load_site, solve
from gridflock.devices import Inputs, device_class
from gridflock.horizon import Horizon
from gridflock.protocols.local import MeritOrder

SITE = """
name = "farm"
[control]
horizon = [{{ step = "1h", count = 2 }}]
{control}
[devices.diesel]
kind = "generator"
max_kw = 200
cost = {{ linear = 0.3 }}
[devices.farm]
kind = "load"
demand_kw = 100
[devices.source]
kind = "{kind}"
max_kw = 100
available_kw = 60
uncertainty = {{ over_cost = 1.5, under_cost = 0.05{more} }}
"""
AT = "2025-06-01T12:00"


@pytest.mark.parametrize("kind", ["sun", "wind", "vehicles"])
def test_closed_forms_match_quadrature(kind):
    for random, scheduled, over, under in cases(kind, 25):
        assert random.cost(scheduled, 1, 0) == pytest.approx(over, rel=1e-8, abs=1e-10)
        assert random.cost(scheduled, 0, 1) == pytest.approx(under, rel=1e-8, abs=1e-10)
        if 0 < scheduled < random.max_kw:
            rise = np.diff(random.cost(scheduled + np.array([-1e-4, 1e-4]), 3, 2))[0] / 2e-4
            assert random.marginal_cost(scheduled, 3, 2) == pytest.approx(rise, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "more"), [("wind", {}), *(("solar", {"spread": it}) for it in (0.02, 0.25, 1))]
)
def test_blocks_follow_the_closed_form_and_fill_in_order(kind, more):
    penalties = {"over_cost": 1.5, "under_cost": 0.4, **more}
    cost = {"fixed": 2, "linear": 0.02, "quadratic": 1e-4}
    device = device_class(kind)(
        kind=kind, max_kw=100, available_kw=0, cost=cost, uncertainty=penalties
    )
    available = np.array([0, 0.01, 9, 60, 100, 130])
    model = device.model(Inputs(Horizon.of(0, [(300, 6)]), {"available_kw": available}, {}))
    assert MeritOrder.fits(model)
    widths = model.upper.reshape(-1, 6)
    for share in np.linspace(0, 1, 23):
        power = share * np.minimum(available, 100)
        x = np.clip(power - np.cumsum(widths, axis=0) + widths, 0, widths).ravel()
        steps = (Inputs(Horizon.of(0, [(300, 1)]), {"available_kw": [kw]}, {}) for kw in available)
        exact = sum(map(device.cost_per_hour, power, steps)) / 12
        assert model.cost(x) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("control", ["", "reserve = { renewable_share = 0.2 }"])
@pytest.mark.parametrize("kind", ["solar", "wind"])
def test_agents_hold_back_as_the_closed_form_says(write_site, kind, control):
    site = load_site(write_site(SITE.format(kind=kind, more="", control=control)))
    weather = site.devices["source"].uncertainty.around(60, 100)
    best = minimize_scalar(lambda kw: weather.cost(kw, 1.5, 0.05) - 0.3 * kw, bounds=(0, 60))
    found = solve(site, AT, transport="memory")
    assert found.status == "optimal"
    assert 1 < best.x < 55
    assert found.power_kw["source"] == pytest.approx([best.x] * 2, abs=1)
    assert found.cost == pytest.approx(2 * (best.fun + 30), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "more", "message"),
    [
        ("solar", ", spread = 25", "write 0.25"),
        ("solar", ", rated_ms = 12", "rated_ms: unknown key"),
        ("wind", ", rated_ms = 2", "each must be above"),
    ],
)
def test_bad_settings_are_named(write_site, kind, more, message):
    with pytest.raises(InputError, match=message):
        load_site(write_site(SITE.format(kind=kind, more=more, control="")))
