"""The keys of `type = "mqtt"`."""

import os
import re
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from gridflock.broker.address import BrokerAddress
from gridflock.devices import Device
from gridflock.drivers.base import Driver
from gridflock.drivers.points import SWITCH, Point, Sum, Target, check_points, terms
from gridflock.drivers.table import Context, DriverTable, Misfit
from gridflock.settings import Duration, Flag, Settings

VALUE = "{value}"
_URL = re.compile(r"mqtt(s?)://(?:([\w.-]+)|\[([\da-fA-F:.]+)])(?::(\d{1,5}))?/?")


def _check_topic(topic: str) -> str:
    """Topics go into the broker's access list, so each must stand for itself alone."""
    if not topic or not topic.isprintable() or topic != topic.strip() or set(topic) & set("+#"):
        raise ValueError(f"found {topic!r}; name one topic in full, without + or #")
    if topic.startswith(("gridflock/", "$")):
        raise ValueError(f"found {topic!r}, which is reserved; use the device's own topic")
    return topic


Topic = Annotated[str, AfterValidator(_check_topic)]


class Source(Settings):
    """Where a value is published."""

    topic: Topic
    field: str | None = None
    """A path into JSON, like `ENERGY.Power` or `phases.0.power`. Without it, the whole payload."""


class MqttPoint(Source, Point):
    on_change: Flag | None = None


class MqttTarget(Target):
    topic: Topic
    payload: str = VALUE
    decimals: Annotated[int, Field(strict=True, ge=0, le=9)] | None = None
    on: str = "ON"
    off: str = "OFF"
    read_back: Source | None = None
    confirm_within: Duration = 10.0


class Availability(Source):
    online: str = "online"


class Poll(Settings):
    """A message that asks the device to report."""

    topic: Topic
    payload: str = ""
    every: Annotated[Duration, Field(ge=0.1)] = 30.0


class MqttTable(DriverTable):
    listens: ClassVar = True

    read: dict[str, Sum[MqttPoint]]
    write: dict[str, MqttTarget] = Field(default_factory=dict)
    on_change: Flag = False
    availability: Availability | None = None
    poll: Poll | None = None
    broker: str | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None

    def check(self, device: Device) -> None:
        check_points(device, self.read, self.write, self.control)
        for quantity, target in self.write.items():
            if VALUE not in target.payload:
                raise Misfit(("write", quantity, "payload"), f"put {VALUE} where the value goes")
            if target.read_back and target.read_back.topic == target.topic:
                cure = "name the topic on which the device reports what it has accepted"
                key = ("write", quantity, "read_back", "topic")
                raise Misfit(key, f"this would only hear our own message; {cure}")
            if quantity != SWITCH and target.model_fields_set & {"on", "off"}:
                raise Misfit(("write", quantity), "on and off belong to write.on; remove them")
        if self.broker is None:
            for name in ("username", "password_env", "password_file", "ca_file"):
                if getattr(self, name) is not None:
                    raise Misfit((name,), "this is for the device's own broker; add broker")
        elif not (url := _URL.fullmatch(self.broker)) or not 0 < int(url[4] or 1) < 65536:
            cure = "write mqtt://HOST:PORT or mqtts://HOST:PORT; a login goes in username"
            raise Misfit(("broker",), f"not a plain broker URL; {cure}")  # it may hold a secret
        elif self.ca_file and not url[1]:
            raise Misfit(("ca_file",), "the broker's URL does not use TLS; write mqtts://")
        if self.password_env and self.password_file:
            raise Misfit(("password_env",), "password_file is given too; remove one")
        if (self.password_env or self.password_file) and not self.username:
            raise Misfit(("username",), "missing; a password needs the key username")

    def sources(self) -> list[Source]:
        points = [point for given in self.read.values() for point in terms(given)]
        others = [self.availability, *(target.read_back for target in self.write.values())]
        return [*points, *filter(None, others)]

    def changes_only(self, point: MqttPoint) -> bool:
        return self.on_change if point.on_change is None else point.on_change

    def topics(self) -> tuple[list[str], list[str]]:
        if self.broker:
            return [], []
        written = {target.topic for target in self.write.values() if self.control}
        polled = {self.poll.topic} if self.poll else set()
        return sorted({source.topic for source in self.sources()}), sorted(written | polled)

    def cautions(self) -> list[str]:
        found = [
            f"write.{quantity} has no read_back, so a refused set-point would go unnoticed"
            for quantity, target in self.write.items()
            if not target.read_back
        ]
        points = [point for given in self.read.values() for point in terms(given)]
        if not self.availability and all(map(self.changes_only, points)):
            found.append("every value is on_change, so a dead device looks alive; add availability")
        return found

    def open(self, context: Context) -> Driver:
        from gridflock.drivers.mqtt.driver import MqttDriver

        return MqttDriver(self, context, self._own_broker(context.folder))

    def _own_broker(self, folder: Path) -> BrokerAddress | None:
        """Not by `parse_broker`, which would hand the site's own login to the device."""
        url = _URL.fullmatch(self.broker or "")
        if not url:
            return None
        password = None
        if self.password_env and (password := os.environ.get(self.password_env)) is None:
            raise Misfit(("password_env",), f"{self.password_env} is not set; set it")
        if self.password_file:
            try:
                password = (folder / self.password_file).read_text("utf-8").rstrip("\r\n")
            except (OSError, ValueError):
                cure = "name a text file that holds only the password"
                raise Misfit(("password_file",), f"cannot read the file; {cure}") from None
        ca_file = str(folder / self.ca_file) if self.ca_file else None
        if ca_file and not Path(ca_file).is_file():
            raise Misfit(("ca_file",), f"there is no {ca_file}; name the authority's certificate")
        tls = bool(url[1])
        port = int(url[4] or (8883 if tls else 1883))
        return BrokerAddress(url[2] or url[3], port, tls, self.username, password, ca_file)
