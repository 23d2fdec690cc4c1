"""The built-in forecaster: the last measurement, fading into the daily profile learnt so far."""

from typing import Any

import numpy as np

from gridflock.horizon import Horizon, Vector

SLOTS = 96
SLOT_S = 86400 / SLOTS
DAYS = 7
"""The profile is a running mean over about this many days."""
FADE_S = 6 * 3600.0


class Forecaster:
    """For one series. Times are on the site's own clock, which is what habits follow."""

    def __init__(self, initial: float = 0.0) -> None:
        self._profile, self._days = np.zeros(SLOTS), np.zeros(SLOTS)
        self._slot, self._sum, self._count = -1, 0.0, 0
        self.last, self._last_at = initial, -np.inf

    @property
    def peak(self) -> float:
        return float(np.abs(self._profile).max())

    def observe(self, time: float, value: float) -> None:
        if (slot := int(time // SLOT_S)) != self._slot:
            if self._count:
                done = self._slot % SLOTS
                self._days[done] = min(self._days[done] + 1, DAYS)
                error = self._sum / self._count - self._profile[done]
                self._profile[done] += error / self._days[done]
            self._slot, self._sum, self._count = slot, 0.0, 0
        self._sum, self._count = self._sum + value, self._count + 1
        self.last, self._last_at = value, time

    def forecast(self, horizon: Horizon) -> Vector:
        (known,) = np.nonzero(self._days)
        if len(known) < SLOTS / 2:
            return np.full(len(horizon), self.last)
        profile = np.interp(np.arange(SLOTS), known, self._profile[known], period=SLOTS)
        days, within = np.divmod(horizon.edges / SLOT_S, SLOTS)
        so_far = np.append(0.0, np.cumsum(profile))
        integral = (days - days[0]) * so_far[-1] + np.interp(within, np.arange(SLOTS + 1), so_far)
        usual: Vector = np.diff(integral) * SLOT_S / np.diff(horizon.edges)
        if self._last_at == -np.inf:
            return usual
        then = float(profile[int(self._last_at // SLOT_S) % SLOTS])
        fade = np.exp(-np.abs(horizon.edges[:-1] - self._last_at) / FADE_S)
        # A departure scales with the profile, so that a bright afternoon promises no sun at night.
        near_zero = 0.1 * self.peak or 1.0
        scaling = (np.abs(usual) + 1e-3 * near_zero) / (max(abs(then), near_zero) * 1.001)
        return usual + (self.last - then) * fade * np.minimum(scaling, 3.0)

    def save(self) -> dict[str, Any]:
        return {"profile": self._profile.tolist(), "days": self._days.tolist(), "last": self.last}

    def restore(self, saved: dict[str, Any]) -> None:
        self._profile, self._days = np.array([saved["profile"], saved["days"]], float).reshape(
            2, SLOTS
        )
        self.last = float(saved["last"])
