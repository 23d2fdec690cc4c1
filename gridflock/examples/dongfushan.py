"""Generated weather and demand for the Dongfushan example: plausible, and measured nowhere.

`python -m gridflock.examples.dongfushan` prints dongfushan.csv.
"""

import math
from datetime import datetime, timedelta
from random import Random

from gridflock.examples.profiles import _drift, _peak

START = datetime.fromisoformat("2025-04-07T12:00+08:00")
"""At noon, when no car is charging."""
WEEKS = {"scarce": (5.5, 0.4), "medium": (7.5, 0.65), "abundant": (10.0, 0.85)}
"""Peña's three cases, each as a mean wind speed in m/s and a clearness of the sky."""


def profiles_csv(seed: int = 1) -> str:
    """Hourly shares of a rating or of a peak demand, for one week of each case."""
    random = Random(seed)
    clouds, gusts, habits = _drift(random, 0.85), _drift(random, 0.92), _drift(random, 0.5)
    lines = ["Generated profiles (not measurements)", "time,sun,wind,homes"]
    for week, (mean_m_s, clearness) in enumerate(WEEKS.values()):
        for sample in range(7 * 24):
            time = START + timedelta(weeks=week, hours=sample)
            hour = time.hour + 0.5
            daylight = max(math.sin(math.pi * (hour - 5.5) / 13), 0.0) ** 1.5
            wind_m_s = max(mean_m_s + 2 * next(gusts), 0.0)
            shares = (
                daylight * min(max(clearness + 0.15 * next(clouds), 0.1), 0.95),
                (wind_m_s**3 - 3**3) / (12**3 - 3**3),
                (1 + 0.05 * next(habits))
                * (0.35 + 0.3 * _peak(hour, 11, 3) + 0.55 * _peak(hour, 19, 2.5)),
            )
            cells = (f"{min(max(share, 0.0), 1.0):.3f}" for share in shares)
            lines.append(",".join([time.isoformat(timespec="minutes"), *cells]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(profiles_csv(), end="")
