"""One device's series, as the means that a plan needs."""

import logging
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.devices import Device
from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.series import FileSeries, Profile, read_profile
from gridflock.series.reader import Tables
from gridflock.series.times import format_time
from gridflock.site.validation import key_error

log = logging.getLogger(__name__)


class Feed:
    """Reads the device's files when first asked for something that is in them."""

    def __init__(
        self, site_path: Path, name: str, device: Device, zone: ZoneInfo, tables: Tables
    ) -> None:
        self._site_path, self._name, self._device = site_path, name, device
        self._zone, self._tables = zone, tables
        self._folder = site_path.absolute().parent
        self.files: dict[str, FileSeries] = {}
        self._constants: dict[str, float] = {}
        for key, series in device.series().items():
            if isinstance(series, FileSeries):
                self.files[key] = series
            else:
                self._constants[key] = series

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """The series that come from files, by key."""
        return {key: self._read(key, spec) for key, spec in self.files.items()}

    def window(self, horizon: Horizon) -> dict[str, Vector]:
        """The time-weighted mean of each series over each step."""
        self._check_range(horizon.start, horizon.end)
        series = {key: np.full(len(horizon), value) for key, value in self._constants.items()}
        series |= {key: profile.means(horizon.edges) for key, profile in self.profiles.items()}
        self._check_values(series, horizon)
        return series

    def check_covers(self, start: float, end: float) -> None:
        """Raise now what any window between the two times would raise later."""
        self._check_range(start, end)
        edges = [p.edges[(start < p.edges) & (p.edges < end)] for p in self.profiles.values()]
        self.window(Horizon(np.unique(np.concatenate([[start, end], *edges]))))

    def check(self) -> None:
        """Read every series, and check them against each other over all the time they share."""
        start = max((profile.start for profile in self.profiles.values()), default=0.0)
        end = min((profile.end for profile in self.profiles.values()), default=1.0)
        self.check_covers(start, max(start, end))

    def _read(self, key: str, spec: FileSeries) -> Profile:
        try:
            profile = read_profile(spec, self._folder, self._zone, self._tables)
        except InputError as error:
            raise self._error(str(error), key) from None
        floor = self._device.series_keys.get(key, -np.inf)
        (below,) = np.nonzero(profile.values < floor)
        if not len(below):
            return profile
        log.warning(
            f"{self._site_path}: devices.{self._name}.{key}: negative samples in {spec.file} count "
            f"as {floor:g}: {len(below)} of {len(profile.values)}, the first at "
            f"{format_time(profile.edges[below[0]], self._zone)}"
        )
        return Profile(profile.edges, np.maximum(profile.values, floor))

    def _check_range(self, start: float, end: float) -> None:
        for key, profile in self.profiles.items():
            if start < profile.start or end > profile.end:
                has_from, has_to, needs_from, needs_to = (
                    format_time(time, self._zone)
                    for time in (profile.start, profile.end, start, end)
                )
                raise self._error(
                    f"{self.files[key].file} covers {has_from} to {has_to}, but the horizon needs "
                    f"{needs_from} to {needs_to}; choose a time within the data, shorten the run "
                    "or control.horizon, or extend the file",
                    key,
                )

    def _check_values(self, series: Mapping[str, Vector], horizon: Horizon) -> None:
        if len(horizon) and (fault := self._device.check_series(series)):
            step, message = fault
            when = f"at {format_time(horizon.edges[step], self._zone)}, " if self.files else ""
            raise self._error(when + message)

    def _error(self, message: str, *key: str) -> InputError:
        return key_error(self._site_path, ("devices", self._name, *key), message)
