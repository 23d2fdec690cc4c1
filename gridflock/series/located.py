"""Settings that depend on where the site file is: paths, and times without an offset."""

from datetime import UTC, date, datetime, tzinfo
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, PrivateAttr

from gridflock.errors import InputError
from gridflock.series.source import locate
from gridflock.series.spec import FileFormat
from gridflock.series.table import Table, read_table
from gridflock.series.times import parse_time
from gridflock.settings import Settings


def _as_time_text(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | datetime) else str(value)
    try:
        parse_time(text, UTC)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


SiteTime = Annotated[str, BeforeValidator(_as_time_text)]
"""An ISO 8601 time, with or without quotes. `Located.seconds` resolves it."""


class Located(Settings):
    """A device, or a table at any depth in one, that is told the site's folder and zone."""

    _folder: Path = PrivateAttr(default=Path())
    _zone: tzinfo = PrivateAttr(default=UTC)

    def seconds(self, time: str) -> float:
        """Since the epoch. A time without an offset is in the site's zone."""
        return parse_time(time, self._zone)

    def check_files(self) -> None:
        """Raise InputError now for what reading its files or times would raise later."""


class TableFile(Located, FileFormat):
    """`{ file = "..." }` for a table. Nothing is opened until `read`; keep what you derive."""

    file: str

    def read(self, *expect: str) -> Table:
        """Any of the names to `expect` marks the header."""
        return read_table(locate(self._folder, self.file), expect, self._zone, self)


def settle(settings: object, folder: Path, zone: tzinfo) -> list[Located]:
    """Tell every `Located` within these settings where it is, and list them."""
    found = []
    if isinstance(settings, Located):
        settings._folder, settings._zone = folder, zone
        found.append(settings)
    if isinstance(settings, BaseModel):
        settings = [getattr(settings, name) for name in type(settings).model_fields]
    if isinstance(settings, dict):
        settings = list(settings.values())
    if isinstance(settings, list | tuple):
        found += [each for part in settings for each in settle(part, folder, zone)]
    return found
