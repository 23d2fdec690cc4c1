"""The top level of a site file. A new table is one more field of `SiteFile`."""

import re
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, field_validator

from gridflock.errors import suggest
from gridflock.network.table import NetworkTable
from gridflock.settings import Flag, Settings
from gridflock.site.control import Control
from gridflock.site.monitor import Monitor
from gridflock.site.sizing import Sizing

MOST_DEVICES = 5000


def _check_name(name: str) -> str:
    """Names go into topics, file names and columns, so they hold nothing special to any."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+", name):
        raise ValueError(f"found the name {name!r}; use only ASCII letters, digits, - and _")
    return name


def _check_device_name(name: str) -> str:
    if name == "time":
        raise ValueError("the name 'time' is taken by a column of dispatch.csv; choose another")
    return _check_name(name)


def _check_link(ends: tuple[str, ...]) -> tuple[str, ...]:
    if len(ends) != 2:
        raise ValueError(f'found {list(ends)}; a link is two names, like ["diesel", "pv"]')
    return ends


Name = Annotated[str, AfterValidator(_check_name)]
DeviceName = Annotated[str, AfterValidator(_check_device_name)]


class GraphTable(Settings):
    links: tuple[Annotated[tuple[str, ...], AfterValidator(_check_link)], ...]


class AgentTable(Settings):
    """In place of `[graph]`, in a file that holds one device of a larger site."""

    neighbours: tuple[DeviceName, ...]
    forms_grid: Flag = False


class SiteFile(Settings):
    name: Name
    timezone: str = "UTC"
    currency: str = "EUR"
    control: Control = Control.model_construct()
    graph: GraphTable | None = None
    agent: AgentTable | None = None
    monitor: Monitor = Monitor.model_construct()
    network: NetworkTable | None = None
    sizing: Sizing | None = None
    devices: dict[DeviceName, dict[str, Any]] = Field(default_factory=dict)
    """Each table is then checked by the class of its own kind."""

    @field_validator("devices", mode="before")
    @classmethod
    def _check_count(cls, devices: object) -> object:
        if isinstance(devices, dict) and len(devices) > MOST_DEVICES:
            cure = "merge those that act alike, such as the loads of one feeder"
            raise ValueError(f"found {len(devices)}, and the limit is {MOST_DEVICES}; {cure}")
        return devices

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, key: str) -> str:
        try:
            ZoneInfo(key)
        except (KeyError, ValueError, OSError):
            zones = sorted(available_timezones())
            alike = [z for z in zones if key.lower() in (z.lower(), z.lower().rpartition("/")[2])]
            cure = f"did you mean {alike[0]!r}?" if alike else suggest(key, zones)
            if not cure.endswith("?"):
                cure = 'use an IANA name such as "Europe/Paris" or "UTC"'
            raise ValueError(f"unknown timezone {key!r}; {cure}") from None
        return key

    @field_validator("currency")
    @classmethod
    def _check_currency(cls, currency: str) -> str:
        if not (currency and currency.isprintable()):
            raise ValueError(f'found {currency!r}; write a code or a sign, such as "EUR" or "$"')
        return currency
