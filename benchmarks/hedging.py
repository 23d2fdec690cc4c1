"""What planning over scenarios is worth in closed loop."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import table
from benchmarks._wind import gefcom_farm, site_of
from gridflock.agents.plant.schedule import Schedule
from gridflock.horizon import Horizon
from gridflock.runs.baselines import outcome, run_plan
from gridflock.scenarios.fit import fit
from gridflock.site.wind import wind_history, wind_profiles

START, DAYS = "2012-07-02T00:00", 14
BATTERY = {"capacity_kwh": 1500, "max_charge_kw": 400, "max_discharge_kw": 400, "soc": 0.5}
DEVICES = {
    "town": {"kind": "load", "demand_kw": 400},
    "battery": {"kind": "battery", **BATTERY},
    "diesel": {"kind": "generator", "max_kw": 340, "cost": {"linear": 0.25, "quadratic": 2e-4}},
}


def measure() -> str:
    rows = []
    with TemporaryDirectory() as folder:
        farm = gefcom_farm(900)
        site = site_of(folder, {"wind": farm})
        start = site.parse_time(START)
        model = fit(wind_history(site, "wind", start).between(-np.inf, start))
        model.save(Path(folder, "w.json"))
        hours = Horizon.of(start, [(3600, 24 * (DAYS + 2))])
        forecast = wind_profiles(site, "wind")[0].means(hours.edges) / 900
        expected_kw = 900 * model.expected(hours, forecast)
        lines = map("{},{}\n".format, map(site.format_time, hours.edges), expected_kw)
        Path(folder, "mean.csv").write_text("time,kw\n" + "".join(lines))
        unbiased = {"forecast": {"file": "mean.csv", "column": "kw"}}
        known = {key: value for key, value in farm["available_kw"].items() if key != "forecast"}
        drawn = farm | {"scenarios": {"file": "w.json"}}
        for name, wind, count in (
            ("the expected wind", farm | {"available_kw": known | unbiased}, 1),
            ("5 scenarios", drawn, 5),
            ("20 scenarios", drawn, 20),
            ("the raw forecast", farm, 1),
            ("the real wind, known ahead", farm | {"available_kw": known}, 1),
        ):
            control = {"method": "central", "horizon": [{"step": "1h", "count": 24}]}
            site = site_of(folder, DEVICES | {"wind": wind}, scenarios=count, **control)
            found = outcome(run_plan(site, Schedule.of(site, start, DAYS * 86400)))
            rows.append([name, *(f"{found[key]:,.0f}" for key in ("net_cost", "unserved_kwh"))])
    return f"""
# Planning over scenarios

An island with a steady 400 kW load, a 340 kW diesel, a 1,500 kWh battery and 900 kW of wind from
GEFCom2014's zone 1 (Hong et al.), so that a long calm sheds load at 10 EUR a kWh. The wind model
is fitted on the days before {START[:10]}, and the site then runs for {DAYS} days, planning 24 hours
ahead every hour with the method `central`. The cost credits what the battery gained.

{table(["plans are made for", "cost, EUR", "unserved kWh"], rows)}

The raw forecast is the forecast wind speed through the generic power curve. Its mean is
{900 * forecast.mean():.0f} kW, where the fitted model expects {expected_kw.mean():.0f} kW.
A forecast that errs low is itself a hedge on this island, where a kWh short costs some 30 times a
kWh of diesel. The scenarios also carry the present error forward, so not all that they change is
due to their spread.
"""
