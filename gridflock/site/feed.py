"""One device's series, as the means that a plan needs."""

import logging
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.devices import Device
from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.series import FileSeries, Profile
from gridflock.series.findings import doubts, long_gap_message, oddities
from gridflock.series.located import TableFile, settle
from gridflock.series.reader import Tables, read_series
from gridflock.series.reading import Reading
from gridflock.series.spec import FileColumn, ForecastMode, MeasuredSeries
from gridflock.series.stamps import DAY
from gridflock.series.tariff import Tariff
from gridflock.series.times import format_time
from gridflock.series.units import quantity_of
from gridflock.site.validation import key_error

log = logging.getLogger(__name__)

_A_YEAR = (1735689600.0, 1767225600.0)  # 2025, which has every weekday in every month


class Feed:
    """Reads the device's files when first asked for something that is in them."""

    def __init__(
        self, site_path: Path, name: str, device: Device, zone: ZoneInfo, tables: Tables
    ) -> None:
        self._site_path, self._name, self._device = site_path, name, device
        self._zone, self._tables = zone, tables
        self._folder = site_path.absolute().parent
        self._located = settle(device, self._folder, zone)
        self.files: dict[str, FileSeries] = {}
        self.measured_only: dict[str, float] = {}
        """The series with no file, which `window` leaves out, and the initial value of each."""
        self._constants: dict[str, float] = {}
        self._forecasts: dict[str, FileColumn | ForecastMode] = {}
        self._tariffs: dict[str, Tariff] = {}
        self._rates: dict[str, Profile] = {}
        for key, series in device.series().items():
            if isinstance(series, FileSeries):
                self.files[key] = series
                if series.forecast is not None:
                    self._forecasts[key] = series.forecast
            elif isinstance(series, MeasuredSeries):
                self.measured_only[key] = max(series.initial, self._floor(key))
                self._forecasts[key] = series.forecast
            elif isinstance(series, Tariff):
                self._tariffs[key] = series
                if (least := series.least) < self._floor(key):
                    cure = f"use values of at least {self._floor(key):g}"
                    raise self._error(f"found {least:g}; {cure}", key)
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
        start, end = horizon.start, horizon.end
        series = {key: np.full(len(horizon), value) for key, value in self._constants.items()}
        for key, profile in self.profiles.items():
            self._check_profile(profile, self.files[key], start, end, key)
            series[key] = profile.means(horizon.edges)
        for key in self._tariffs:
            series[key] = self._rates_of(key, start, end).means(horizon.edges)
        self._check_values(series, horizon)
        return series

    def check_covers(self, start: float, end: float) -> None:
        """Raise now what any window between the two times would raise later."""
        self.check_tables()
        self._check_between(start, end)

    def check(self) -> None:
        """Read every series, and check them against each other over all the time they share."""
        read = self._read_files()
        for key, (spec, profile) in read.items():
            self._check_profile(profile, spec, profile.start, profile.end, key)
        start = max((profile.start for _, profile in read.values()), default=_A_YEAR[0])
        end = min((profile.end for _, profile in read.values()), default=_A_YEAR[1])
        self._check_between(start, max(start, end))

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

    def readings(self) -> dict[str, tuple[Reading, Profile]]:
        """How each file was understood, and what was made of it."""
        return {
            key: (self._reading(key.removesuffix(".forecast"), spec), profile)
            for key, (spec, profile) in self._read_files().items()
        }

    def _read_files(self) -> dict[str, tuple[FileColumn, Profile]]:
        read: dict[str, tuple[FileColumn, Profile]] = {
            key: (self.files[key], profile) for key, profile in self.profiles.items()
        }
        for key, forecast in self.forecasts.items():
            if isinstance(forecast, Profile) and not isinstance(spec := self._forecasts[key], str):
                read[f"{key}.forecast"] = spec, forecast
        return read

    def _check_between(self, start: float, end: float) -> None:
        for key, (spec, profile) in self._read_files().items():
            self._check_profile(profile, spec, start, end, key)
        if type(self._device).check_series is Device.check_series:
            return
        cuts = [page.start for profile in self.profiles.values() for page in profile.pages()]
        for first, last in pairwise(sorted({start, end, *(c for c in cuts if start < c < end)})):
            parts = [profile.between(first, last) for profile in self.profiles.values()]
            parts += [self._rates_of(key, first, last) for key in self._tariffs]
            edges = [p.edges[(first < p.edges) & (p.edges < last)] for p in parts]
            # Not np.unique, which imports masked arrays, at megabytes to each agent.
            self.window(
                Horizon(np.array(sorted({first, last}.union(*map(np.ndarray.tolist, edges)))))
            )

    def _floor(self, key: str) -> float:
        """A nested series, such as `plants.upper.inflow_m3s`, may go by its last name."""
        floors = self._device.series_keys
        return floors.get(key, floors.get(key.rpartition(".")[2], -np.inf))

    def _rates_of(self, key: str, start: float, end: float) -> Profile:
        rates = self._rates.get(key)
        if rates is None or start < rates.start or end > rates.end:
            rates = self._rates[key] = self._tariffs[key].profile(start, end + 7 * DAY, self._zone)
        return rates

    def _reading(self, key: str, spec: FileColumn) -> Reading:
        return read_series(spec, self._folder, self._zone, self._tables, quantity_of(key))

    def _read(self, key: str, spec: FileColumn, *within: str) -> Profile:
        floor, quantity = self._floor(key), quantity_of(key)
        rating_kw = self._device.rating_kw if quantity == "power" else None
        try:
            reading = self._reading(key, spec)
            warnings = [
                *doubts(reading, spec, quantity, self._zone),
                *oddities(reading.profile(spec.scale), spec.file, self._zone, floor, rating_kw),
            ]
        except InputError as error:
            raise self._error(str(error), key, *within) from None
        for warning in warnings:
            log.warning("%s", self._error(warning, key, *within))
        return reading.profile(spec.scale, floor)

    def _check_profile(
        self, profile: Profile, spec: FileColumn, start: float, end: float, key: str
    ) -> None:
        if start < profile.start or end > profile.end:
            has_from, has_to, needs_from, needs_to = (
                format_time(time, self._zone) for time in (profile.start, profile.end, start, end)
            )
            raise self._error(
                f"{spec.file} covers {has_from} to {has_to}, but the horizon needs "
                f"{needs_from} to {needs_to}; choose a time within the data, shorten the run "
                "or control.horizon, or extend the file",
                key,
            )
        if gap := profile.gap_within(start, end):
            raise self._error(long_gap_message(spec.file, gap, self._zone), key)

    def _check_values(self, series: Mapping[str, Vector], horizon: Horizon) -> None:
        if not self.measured_only and len(horizon) and (fault := self._device.check_series(series)):
            step, message = fault
            varies = self.files or self._tariffs
            when = f"at {format_time(horizon.edges[step], self._zone)}, " if varies else ""
            raise self._error(when + message)

    def _error(self, message: str, *key: str) -> InputError:
        parts = (part for each in key for part in each.split("."))
        return key_error(self._site_path, ("devices", self._name, *parts), message)
