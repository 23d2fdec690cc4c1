"""A week of measured charging sessions, and the most that any schedule could deliver to them."""

import csv
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

CAR_KW = 6.6

SITE = """
name = "garage"
timezone = "America/Los_Angeles"
[control]
{control}
[devices.grid]
kind = "grid"
max_import_kw = {limit_kw}
import_price = 0.15
[devices.cars]
kind = "ev"
max_kw = 300
car_kw = {car_kw}
sessions = {{ file = "sessions.csv", columns = {{ kwh = "delivered_energy (kWh)" }} }}
{extra}
"""


def write_site(
    folder: Path, source: Path, start: str, days: int, limit_kw: float, control="", extra=""
) -> tuple[Path, np.ndarray]:
    """The site, and arrival, departure and kWh of each session that lies wholly in the period."""
    first = datetime.fromisoformat(start)
    with source.open() as file:
        header, *rows = csv.reader(file)
    kept, sessions = [header], []
    for row in rows:
        arrive, depart = map(datetime.fromisoformat, row[:2])
        if first <= arrive and depart <= first + timedelta(days):
            kept.append(row)
            sessions.append([(arrive - first).total_seconds(), (depart - first).total_seconds()])
            sessions[-1].append(float(row[3]))
    with (folder / "sessions.csv").open("w", newline="") as file:
        csv.writer(file).writerows(kept)
    text = SITE.format(control=control, limit_kw=limit_kw, car_kw=CAR_KW, extra=extra)
    (folder / "garage.toml").write_text(text)
    return folder / "garage.toml", np.array(sessions)


def most_deliverable_kwh(sessions: np.ndarray, limit_kw: float, step_s: float) -> float:
    """One linear programme over the whole period, with no code of the product's."""
    arrive, depart, kwh = sessions.T
    edges = np.arange(0, depart.max() + step_s, step_s)
    seconds = np.diff(np.clip(edges, arrive[:, None], depart[:, None]), axis=1)
    car, step = np.nonzero(seconds)
    ones, columns = np.ones(len(car)), np.arange(len(car))
    rows = sparse.vstack([sparse.csr_array((ones, (each, columns))) for each in (car, step)])
    limits = np.append(kwh, np.full(step.max() + 1, limit_kw * step_s / 3600))
    bounds = np.column_stack([0 * ones, CAR_KW * seconds[car, step] / 3600])
    return -linprog(-ones, rows, limits, bounds=bounds).fun
