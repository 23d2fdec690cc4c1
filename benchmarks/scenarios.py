"""How well wind scenarios fit wind that they were not fitted on."""

from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import shared, table
from benchmarks._wind import gefcom_farm, site_of
from gridflock.scenarios import copula
from gridflock.scenarios.fit import correlation_errors, coverage, fit
from gridflock.scenarios.history import History
from gridflock.scenarios.marginals import SCORES
from gridflock.scenarios.model import WindModel
from gridflock.site.wind import wind_history

BANDS, COUNT = np.array([0.5, 0.8, 0.9]), 10_000
RTS_PLANTS = {"309_WIND_1": 148.3, "317_WIND_1": 799.1, "303_WIND_1": 847.0, "122_WIND_1": 713.5}


def measure() -> str:
    farms = {"GEFCom2014, zone 1": gefcom_farm(1.0)}
    farms |= {f"RTS-GMLC, {name}": _rts_farm(name, size) for name, size in RTS_PLANTS.items()}
    covered, matched = [], []
    for name, farm in farms.items():
        with TemporaryDirectory() as folder:
            history = wind_history(site_of(folder, {"wind": farm}), "wind", 0.0)
        model = fit(history.between(-np.inf, history.middle))
        later = history.between(history.middle, np.inf)
        days = np.flatnonzero(later.known.all(axis=1))
        shares = (f"{100 * share:.1f} %" for share in coverage(model, later, BANDS))
        covered.append([name, len(days), *shares])
        if not matched:
            matched = [_match(model, later, days, plain) for plain in (False, True)]
            errors = [later.actual[d] - model.expected(*_day(later, d)) for d in days]
            drift = correlation_errors(model, later.horizon(days[0]), np.array(errors)).mean()
    return f"""
# Wind scenarios

Each model is fitted on the first half of its history and judged on the second. GEFCom2014 (Hong
et al.) is a year of metered output with forecast wind speeds. RTS-GMLC (NREL) is three months of a
synthetic test system. An output of exactly nothing is inside any band that reaches down to nothing.

{table(["farm", "days judged", "50 % band", "80 % band", "90 % band"], covered)}

For every judged day of GEFCom2014, {COUNT:,} scenarios are drawn. The correlation of their errors
between each two lead times is set against the target, which is that of the first half's errors.
Jaramillo (2009), section 3.5.1, found 0.019 on average and 0.075 at most, for one forecast.

{table(["normal scores' correlation", "mean difference", "worst day's mean", "largest"], matched)}

The second half's own correlations differ from that target by {drift:.3f} on average, so the target
is less certain than the sampling.
"""


def _rts_farm(name: str, size: float) -> dict:
    actual, forecast = (
        {"file": str(shared("data", "rts_gmlc_wind", f"{part}_wind.csv")), "column": name}
        for part in ("REAL_TIME", "DAY_AHEAD")
    )
    return {"kind": "wind", "max_kw": size, "available_kw": actual | {"forecast": forecast}}


def _day(history: History, day: int) -> tuple:
    return history.horizon(day), history.forecast[day]


def _match(model: WindModel, history: History, days: np.ndarray, plain: bool) -> list[str]:
    errors = []
    for day in days:
        horizon, forecast = _day(history, day)
        if plain:
            scores = copula.draw_scores(model.target(horizon), COUNT, day).T
            pairs = zip(scores, model.marginals(horizon, forecast), strict=True)
            paths = np.column_stack([np.interp(z, SCORES, values) for z, values in pairs])
        else:
            paths = model.draw(horizon, forecast, COUNT, day)
        errors.append(correlation_errors(model, horizon, paths))
    figures = np.mean(errors), np.mean(errors, axis=1).max(), np.max(errors)
    name = "the target itself, as in the paper" if plain else "solved for, as in gridflock"
    return [name, *(f"{figure:.3f}" for figure in figures)]
