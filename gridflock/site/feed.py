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
from gridflock.series.located import TableFile, settle
from gridflock.series.reader import Tables
from gridflock.series.spec import FileColumn, ForecastMode, MeasuredSeries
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
        self.measured_only: dict[str, float] = {}
        """The series with no file, which `window` leaves out, and the initial value of each."""
        self._constants: dict[str, float] = {}
        self._forecasts: dict[str, FileColumn | ForecastMode] = {}
        self._located = settle(device, self._folder, zone)
        for key, series in device.series().items():
            if isinstance(series, FileSeries):
                self.files[key] = series
                if series.forecast is not None:
                    self._forecasts[key] = series.forecast
            elif isinstance(series, MeasuredSeries):
                self.measured_only[key] = max(series.initial, self._floor(key))
                self._forecasts[key] = series.forecast
            else:
                self._constants[key] = series

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """The series that come from files, by key."""
        return {key: self._read(key, spec) for key, spec in self.files.items()}

    @cached_property
    def forecasts(self) -> dict[str, Profile | ForecastMode]:
        """What plans are to expect, for the series that name a forecast."""
        return {
            key: spec if isinstance(spec, str) else self._read(key, spec, "forecast")
            for key, spec in self._forecasts.items()
        }

    def window(self, horizon: Horizon) -> dict[str, Vector]:
        """The time-weighted mean of each series over each step."""
        self._check_range(horizon.start, horizon.end)
        series = {key: np.full(len(horizon), value) for key, value in self._constants.items()}
        series |= {key: profile.means(horizon.edges) for key, profile in self.profiles.items()}
        self._check_values(series, horizon)
        return series

    def check_covers(self, start: float, end: float) -> None:
        """Raise now what any window between the two times would raise later."""
        self.check_tables()
        self._check_between(start, end)

    def check_tables(self) -> None:
        """Read the device's files that are not series, such as its charging sessions."""
        try:
            for each in self._located:
                each.check_files()
        except InputError as error:
            raise self._error(str(error)) from None

    def file_names(self) -> list[str]:
        """Every file that the device needs, as the site file writes it."""
        specs = [*self.files.values(), *self._forecasts.values(), *self._located]
        return sorted({spec.file for spec in specs if isinstance(spec, FileColumn | TableFile)})

    def _check_between(self, start: float, end: float) -> None:
        self._check_range(start, end)
        for key, forecast in self.forecasts.items():
            if isinstance(forecast, Profile) and isinstance(
                spec := self._forecasts[key], FileColumn
            ):
                self._check_profile(forecast, spec, start, end, key, "forecast")
        edges = [p.edges[(start < p.edges) & (p.edges < end)] for p in self.profiles.values()]
        self.window(Horizon(np.unique(np.concatenate([[start, end], *edges]))))

    def check(self) -> None:
        """Read every series, and check them against each other over all the time they share."""
        read = [*self.profiles.values(), *self.forecasts.values()]
        start = max((each.start for each in read if isinstance(each, Profile)), default=0.0)
        end = min((each.end for each in read if isinstance(each, Profile)), default=1.0)
        self._check_between(start, max(start, end))

    def _floor(self, key: str) -> float:
        """A nested series, such as `plants.upper.inflow_m3s`, may go by its last name."""
        floors = self._device.series_keys
        return floors.get(key, floors.get(key.rpartition(".")[2], -np.inf))

    def _read(self, key: str, spec: FileColumn, *within: str) -> Profile:
        try:
            profile = read_profile(spec, self._folder, self._zone, self._tables)
        except InputError as error:
            raise self._error(str(error), key, *within) from None
        floor = self._floor(key)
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
            self._check_profile(profile, self.files[key], start, end, key)

    def _check_profile(
        self, profile: Profile, spec: FileColumn, start: float, end: float, *key: str
    ) -> None:
        if start < profile.start or end > profile.end:
            has_from, has_to, needs_from, needs_to = (
                format_time(time, self._zone) for time in (profile.start, profile.end, start, end)
            )
            raise self._error(
                f"{spec.file} covers {has_from} to {has_to}, but the horizon needs "
                f"{needs_from} to {needs_to}; choose a time within the data, shorten the run "
                "or control.horizon, or extend the file",
                *key,
            )

    def _check_values(self, series: Mapping[str, Vector], horizon: Horizon) -> None:
        if len(horizon) and not self.measured_only and (fault := self._device.check_series(series)):
            step, message = fault
            when = f"at {format_time(horizon.edges[step], self._zone)}, " if self.files else ""
            raise self._error(when + message)

    def _error(self, message: str, *key: str) -> InputError:
        parts = (part for each in key for part in each.split("."))
        return key_error(self._site_path, ("devices", self._name, *parts), message)
