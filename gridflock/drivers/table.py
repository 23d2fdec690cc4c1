"""A device's `driver` table. Each type of driver is a subclass that knows how to open itself."""

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from gridflock.broker.connection import Connection
from gridflock.devices import Device
from gridflock.drivers.base import Driver
from gridflock.settings import Flag, Settings


@dataclass(frozen=True)
class Context:
    """What a driver is given beside its table."""

    name: str
    device: Device
    folder: Path
    """That of the site file, to which paths are relative."""
    connection: Connection | None
    """The agent's own, not yet entered. None only if the table names no `topics`."""


class Misfit(ValueError):
    """A key of a driver's table does not suit the device. The message says the cure."""

    def __init__(self, key: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key = key


class DriverTable(Settings):
    """An entry point in the group `gridflock.drivers` names a subclass of this."""

    listens: ClassVar[bool] = False
    """Whether values come in their own time, so that a first reading must be waited for."""

    type: str
    control: Flag = False
    """Until it is true, the driver's `write` is never called."""

    def check(self, device: Device) -> None:
        """Raise `Misfit` if the table cannot serve this device."""

    def topics(self) -> tuple[list[str], list[str]]:
        """The topics that the driver reads, and those that it writes, on the site's broker."""
        return [], []

    def cautions(self) -> list[str]:
        """What `check --live` should say of the table, beside what it reads."""
        return []

    @abstractmethod
    def open(self, context: Context) -> Driver:
        """The driver. It connects when first used, so that a device that is down blocks nothing."""
