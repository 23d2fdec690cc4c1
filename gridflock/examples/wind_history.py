"""A generated history of wind, its forecast and a market price, measured nowhere.

`python -m gridflock.examples.wind_history` prints wind_history.csv.
"""

from datetime import timedelta
from random import Random

from gridflock.examples.profiles import START, _drift, _peak


def wind_history_csv(days: int = 56, seed: int = 1) -> str:
    """Hourly, with half of it before the other examples start. Power is a share of capacity."""
    random = Random(seed)
    weather, surprise, trade = _drift(random, 0.96), _drift(random, 0.8), _drift(random, 0.9)
    lines = ["Generated profiles (not measurements)", "time,wind,forecast,price"]
    for hour in range(days * 24):
        time = START + timedelta(hours=hour - days * 12)
        expected_m_s = 8 + 2.5 * next(weather)
        speeds = expected_m_s + 1.1 * next(surprise), expected_m_s
        shares = (min(max((m_s**3 - 3**3) / (12**3 - 3**3), 0.0), 1.0) for m_s in speeds)
        busy = 0.03 * _peak(time.hour, 9, 3) + 0.06 * _peak(time.hour, 19.5, 3)
        cells = (f"{value:.3f}" for value in (*shares, 0.05 + busy + 0.006 * next(trade)))
        lines.append(",".join([time.strftime("%Y-%m-%dT%H:%M"), *cells]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(wind_history_csv(), end="")
