"""Generated weather and demand for the examples: plausible, and measured nowhere.

`python -m gridflock.examples.profiles` prints profiles.csv.
"""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from random import Random

START = datetime(2025, 6, 2, tzinfo=UTC)
_SAMPLES_PER_HOUR = 4


def profiles_csv(start: datetime = START, days: int = 8, seed: int = 1) -> str:
    """Quarter-hourly columns, each a share of a rating or of a peak demand."""
    random = Random(seed)
    clouds, gusts, habits = _drift(random, 0.96), _drift(random, 0.98), _drift(random, 0.8)
    lines = ["Generated profiles (not measurements)", "time,sun,wind,homes,work,steady"]
    for sample in range(days * 24 * _SAMPLES_PER_HOUR):
        time = start + timedelta(hours=sample / _SAMPLES_PER_HOUR)
        hour = time.hour + time.minute / 60
        daylight = max(math.sin(math.pi * (hour - 5.5) / 14), 0.0) ** 1.5
        wind_m_s = max(7 + 2.5 * next(gusts), 0.0)
        busy = 1 + 0.04 * next(habits)
        working = 0.75 if time.weekday() < 5 else 0.25
        shares = (
            daylight * min(max(0.75 + 0.2 * next(clouds), 0.15), 0.95),
            (wind_m_s**3 - 3**3) / (12**3 - 3**3),  # cuts in at 3 m/s, and is full at 12
            busy * (0.35 + 0.3 * _peak(hour, 7.5, 1.5) + 0.6 * _peak(hour, 19.5, 2.5)),
            busy * (0.2 + working * (_peak(hour, 10, 2.5) + _peak(hour, 15, 2.5))),
            busy * (0.75 + 0.15 * _peak(hour, 13, 5)),
        )
        cells = (f"{min(max(share, 0.0), 1.0):.3f}" for share in shares)
        lines.append(",".join([time.isoformat(timespec="minutes"), *cells]))
    return "\n".join(lines) + "\n"


def _peak(hour: float, at: float, width_hours: float) -> float:
    apart = (hour - at + 12) % 24 - 12
    return math.exp(-((apart / width_hours) ** 2))


def _drift(random: Random, memory: float) -> Iterator[float]:
    """Autoregressive noise of unit variance, from `random()` alone, which Python keeps stable."""
    level = 0.0
    while True:
        level = memory * level + math.sqrt(12 * (1 - memory**2)) * (random.random() - 0.5)
        yield level


if __name__ == "__main__":
    print(profiles_csv(), end="")
