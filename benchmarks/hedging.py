"""What planning over scenarios is worth in closed loop."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks._common import table
from benchmarks._wind import gefcom_farm, site_of
from gridflock.agents.plant.schedule import Schedule
from gridflock.runs.baselines import outcome, run_plan
from gridflock.scenarios.fit import fit
from gridflock.site.wind import wind_history

START, DAYS = "2012-07-02T00:00", 28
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
        fit(wind_history(site, "wind", start).between(-np.inf, start)).save(Path(folder, "w.json"))
        known = {key: value for key, value in farm["available_kw"].items() if key != "forecast"}
        drawn = farm | {"scenarios": {"file": "w.json"}}
        for name, wind, count in (
            ("the forecast alone", farm, 1),
            ("3 scenarios", drawn, 3),
            ("10 scenarios", drawn, 10),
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

The forecast alone is the forecast wind speed through the generic power curve. Scenarios also remove
its bias and carry its present error forward, so not all of the difference is due to their spread.
"""
