"""What an agent keeps on disk, to have a plan to hold after a restart."""

import json
import logging
import os
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from threading import Lock
from typing import Any
from zlib import crc32

from gridflock.agents.device.controller import Controller
from gridflock.agents.device.orders import Orders
from gridflock.broker import documents

log = logging.getLogger(__name__)

VERSION = 1
SAVE_EVERY_S = 900.0
"""To spare an SD card. A plan this old is still a day's worth of orders."""


@dataclass(frozen=True)
class Saved:
    version: int
    settings: int
    """A digest of the device's table: a plan made for other limits is not held."""
    orders: Orders | None
    state: dict[str, Any]
    forecasters: dict[str, Any]
    extra: dict[str, Any] = field(default_factory=dict)


def default_folder() -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):  # systemd's
        return Path(given.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gridflock"


def digest(controller: Controller) -> int:
    table = controller.config.device.model_dump_json(exclude_defaults=True, exclude={"driver"})
    return crc32(table.encode())


def snapshot(controller: Controller, extra: dict[str, Any]) -> Saved:
    outlook = controller.outlook.save()
    return Saved(VERSION, digest(controller), controller.orders(), controller.state, outlook, extra)


def restore(controller: Controller, saved: Saved) -> None:
    """Raises ValueError, LookupError or TypeError if what was saved makes no sense."""
    if saved.orders and len(saved.orders.edges) != len(saved.orders.steps) + 1:
        raise ValueError("the plan's steps do not match its times")
    controller.outlook.restore(saved.forecasters)
    if saved.settings == digest(controller):
        controller.held, controller.state = saved.orders, controller.state | saved.state


class Store:
    """A disk that is full, read-only or damaged earns a warning, and never stops the agent."""

    def __init__(self, path: Path, controller: Controller) -> None:
        self._path, self._controller = path, controller
        self._saved_at = -inf
        self._failing = False
        self._writing = Lock()  # the last write, at exit, may meet one from a thread
        self.extra: dict[str, Any] = {}
        """For others to keep JSON in."""
        try:
            self._load(path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValueError, LookupError, TypeError) as error:
            self._set_aside(error)

    def _load(self, content: bytes) -> None:
        if (version := json.loads(content)["version"]) != VERSION:
            raise ValueError(f"it is of version {version!r}, and this gridflock reads {VERSION}")
        if (saved := documents.load(Saved, content)) is None:
            raise ValueError("its fields are not those of a saved plan")
        restore(self._controller, saved)
        self.extra = saved.extra

    def _set_aside(self, error: Exception) -> None:
        aside = self._path.with_suffix(".corrupt")
        try:
            while aside.exists():
                aside = aside.with_name(aside.name + "~")
            self._path.rename(aside)
        except OSError:
            aside = self._path
        log.warning("%s cannot be used (%s); it is kept as %s", self._path, error, aside.name)

    def take(self, now: float, *, last: bool = False) -> bytes | None:
        """What to `write`, if it is time to."""
        if self._controller.planned is None or not (last or now >= self._saved_at + SAVE_EVERY_S):
            return None
        self._saved_at = now
        return documents.dump(snapshot(self._controller, self.extra))

    def write(self, content: bytes) -> None:
        """The old file stands until the new one is whole on the disk."""
        draft = self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._writing:
                with draft.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot save the plan in %s: %s", self._path, error.strerror)
            self._failing = True
