"""A whole site, and the part of it that one agent is given."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self
from zoneinfo import ZoneInfo

from gridflock.devices import Device, Inputs
from gridflock.errors import InputError, suggest
from gridflock.series import times
from gridflock.series.reader import Tables
from gridflock.site.control import METHODS, Control
from gridflock.site.feed import Feed
from gridflock.site.graph import Graph
from gridflock.site.monitor import Monitor

if TYPE_CHECKING:
    from gridflock.network.feeder import Feeder


@dataclass(frozen=True)
class AgentConfig:
    """All that an agent is told. Of other devices it holds only its neighbours' names."""

    site_name: str
    name: str
    device: Device
    neighbours: tuple[str, ...]
    control: Control
    zone: ZoneInfo
    currency: str
    monitor: Monitor
    feed: Feed
    forms_grid: bool
    """True for exactly one agent: the grid-former, or without one the first device by name."""
    network: "Feeder | None" = None
    """Line data are public within a site."""

    def format_time(self, time: float) -> str:
        return times.format_time(time, self.zone)


@dataclass(frozen=True)
class Site:
    """A checked site file. Times are seconds since the epoch."""

    path: Path
    name: str
    zone: ZoneInfo
    currency: str
    control: Control
    devices: dict[str, Device]
    graph: Graph
    grid_former: str | None
    monitor: Monitor
    is_whole: bool
    """False for the file of one agent."""
    network: "Feeder | None" = None
    _feeds: dict[str, Feed] = field(default_factory=dict, init=False, repr=False, compare=False)
    _tables: Tables = field(default_factory=dict, repr=False, compare=False)

    def parse_time(self, text: str) -> float:
        """From ISO 8601. A time without an offset is in the site's zone."""
        return times.parse_time(text, self.zone)

    def format_time(self, time: float) -> str:
        """As ISO 8601, with the offset of the site's zone."""
        return times.format_time(time, self.zone)

    def feed(self, name: str) -> Feed:
        """A device's series. Its files are read when first needed."""
        if name not in self._feeds:
            if name not in self.devices:
                raise InputError(f"{self.path}: no device {name!r}; {suggest(name, self.devices)}")
            self._feeds[name] = Feed(self.path, name, self.devices[name], self.zone, self._tables)
        return self._feeds[name]

    def agent(self, name: str) -> AgentConfig:
        feed = self.feed(name)
        return AgentConfig(
            site_name=self.name,
            name=name,
            device=self.devices[name],
            neighbours=self.graph[name],
            control=self.control,
            zone=self.zone,
            currency=self.currency,
            monitor=self.monitor,
            feed=feed,
            forms_grid=name == (self.grid_former or (self.is_whole and min(self.devices))),
            network=self.network,
        )

    def mixture(self) -> str | None:
        """A message if some devices are real and others simulated, which no agents can run."""
        real = [name for name, device in self.devices.items() if device.driver is not None]
        simulated = [name for name in self.devices if name not in real]
        if not (real and simulated):
            return None
        return (
            f"{self.path}: devices.{simulated[0]} has no driver, while devices.{real[0]} has one; "
            "simulated and real devices keep different clocks and cannot agree, so give every "
            "device a driver, or none"
        )

    def inputs(self, start: float) -> dict[str, Inputs]:
        """What each device plans from, in the state that the file gives it."""
        horizon = self.control.horizon_at(start)
        inputs = {
            name: Inputs(horizon, self.feed(name).window(horizon), device.initial_state())
            for name, device in self.devices.items()
        }
        for name, device in self.devices.items():
            if not self.feed(name).measured_only and (fault := device.check_start(inputs[name])):
                raise InputError(f"{self.path}: devices.{name}: {fault}")
        return inputs

    def check_covers(self, start: float, end: float) -> None:
        """Raise InputError unless every series is there, and makes sense, from start to end."""
        for name in self.devices:
            self.feed(name).check_covers(start, end)
        if end >= self.control.horizon_at(start).end:
            self.inputs(start)

    def span(self) -> tuple[float, float] | None:
        """The time that every series from a file covers; None if there is no such series."""
        profiles = {
            f"devices.{name}.{key}": profile
            for name in self.devices
            for key, profile in self.feed(name).profiles.items()
        }
        if not profiles:
            return None
        late = max(profiles, key=lambda key: profiles[key].start)
        early = min(profiles, key=lambda key: profiles[key].end)
        start, end = profiles[late].start, profiles[early].end
        if start >= end:
            raise InputError(
                f"{self.path}: {early} ends at {self.format_time(end)}, and {late} only starts at "
                f"{self.format_time(start)}; use files that cover the same period"
            )
        return start, end

    def with_method(self, method: str | None) -> Self:
        """The same site under another method; None keeps the file's."""
        if method is None:
            return self
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}; {suggest(method, METHODS)}")
        site = replace(self, control=self.control.model_copy(update={"method": method}))
        object.__setattr__(site, "_feeds", self._feeds)  # so that no series is read or warns twice
        return site
