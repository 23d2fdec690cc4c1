"""What an agent expects its series to do, which is not what will happen."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from gridflock.agents.device.forecaster import Forecaster
from gridflock.drivers import Reading, Setpoint
from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.series import Profile
from gridflock.site import AgentConfig

FREE_RUNNING = {"available_kw": 1.0, "demand_kw": -1.0}
"""The series that a device's power follows unless it is held back, with their signs."""
_HELD_BACK = 0.95
"""A device that reaches this share of its cap is taken to be held by it."""


@dataclass(frozen=True)
class Published:
    """A forecast on MQTT, in the form that `gridflock series --json` prints."""

    time: list[str]
    value: list[float]


class Outlook:
    """A series with no `forecast` is known ahead, but a real measurement comes first."""

    def __init__(self, config: AgentConfig, simulated: bool) -> None:
        self._config, self._feed = config, config.feed
        self._learners = {
            key: Forecaster(
                spec if isinstance(spec, float) else self._feed.measured_only.get(key, 0)
            )
            for key, spec in config.device.series().items()
            if key in self._feed.forecasts or not simulated
        }
        self._simulated = simulated
        self._published: dict[str, Profile] = {}
        self._present: dict[str, float] = {}
        self._at_least: dict[str, float] = {}
        self.warnings: list[str] = []

    @property
    def usual_kw(self) -> float:
        return max((self._learners[k].peak for k in FREE_RUNNING if k in self._learners), default=0)

    def observe(self, time: float, reading: Reading, obeyed: Setpoint | None) -> None:
        """`obeyed` is the set-point under which the reading was taken, if any."""
        self._present, self._at_least = {}, {}
        for key, learner in self._learners.items():
            value = reading.series.get(key)
            if value is None and key in FREE_RUNNING and reading.power_kw is not None:
                value = max(FREE_RUNNING[key] * reading.power_kw, 0.0)
                if (
                    obeyed
                    and not obeyed.unrestricted
                    and value >= _HELD_BACK * abs(obeyed.power_kw)
                ):
                    self._at_least[key] = value  # curtailed or shed: there may be much more
                    continue
            if value is not None:
                self._present[key] = max(value, self._floor(key))
                learner.observe(time + self._utc_offset(time), self._present[key])

    def publish(self, key: str, forecast: Published) -> None:
        """Take in a forecast from MQTT. A sample holds until the next, as in a file."""
        if self._feed.forecasts.get(key) != "mqtt":
            raise ValueError(f'{key} does not have forecast = "mqtt"')
        stamps = [datetime.fromisoformat(text) for text in forecast.time]
        zone = self._config.zone
        times = np.array([(t if t.tzinfo else t.replace(tzinfo=zone)).timestamp() for t in stamps])
        if not 2 <= len(times) == len(forecast.value) or np.any(np.diff(times) <= 0):
            raise ValueError("it needs two times or more, ascending, and a value for each")
        values = np.clip(forecast.value, self._floor(key), 1e12)
        self._published[key] = Profile(np.append(times, 2 * times[-1] - times[-2]), values)

    def series(self, horizon: Horizon) -> dict[str, Vector]:
        self.warnings = []
        try:
            series = self._feed.window(horizon)
        except InputError as error:
            if self._simulated:
                raise
            self.warnings.append(f"{error}; planning from what has been learnt instead")
            series = {}
        for key, learner in self._learners.items():
            if key in self._feed.forecasts or key not in series:
                series[key] = self._forecast(key, learner, horizon)
            elif key not in self._present and key not in self._at_least:
                learner.observe(horizon.start + self._utc_offset(horizon.start), series[key][0])
        present = self.with_present(series)
        if self._config.control.scenarios > 1:
            from gridflock.agents.device.draws import draw_series

            present |= draw_series(self._config, horizon, series, present)
        return present

    def with_present(self, series: dict[str, Vector]) -> dict[str, Vector]:
        """The same series, with what was last measured in their first step."""
        series = dict(series)
        for key in self._present.keys() | self._at_least.keys():
            now = self._present.get(key, max(series[key][0], self._at_least.get(key, 0.0)))
            series[key] = np.append(now, series[key][1:])
        return series

    def _forecast(self, key: str, learner: Forecaster, horizon: Horizon) -> Vector:
        """The given forecast as far as it reaches, and the learnt one for the rest."""
        values = learner.forecast(Horizon(horizon.edges + self._utc_offset(horizon.start)))
        source = self._feed.forecasts.get(key, "learn")
        profile = self._published.get(key) if isinstance(source, str) else source
        edges = horizon.edges
        start, end = (profile.start, profile.end) if profile else (np.inf, np.inf)
        inside = np.flatnonzero((edges >= start) & (edges <= end))
        if profile and len(inside) > 1:
            values[inside[:-1]] = profile.means(edges[inside])
        elif source != "learn":
            self.warnings.append(f"no forecast of {key} covers the horizon; using the learnt one")
        return np.maximum(values, self._floor(key))

    def _floor(self, key: str) -> float:
        floors = self._config.device.series_keys
        return max(floors.get(key, floors.get(key.rpartition(".")[2], -np.inf)), -1e12)

    def _utc_offset(self, time: float) -> float:
        offset = datetime.fromtimestamp(time, self._config.zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    def save(self) -> dict[str, Any]:
        return {key: learner.save() for key, learner in self._learners.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        for key in saved.keys() & self._learners.keys():
            self._learners[key].restore(saved[key])
