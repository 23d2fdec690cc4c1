"""An output folder that is written whole or not at all, and knows which files are its own."""

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from gridflock.errors import InputError

RECORD = "gridflock.json"
VERSION = 1


@dataclass(frozen=True, repr=False)
class File:
    content: bytes
    secret: bool


class Folder:
    """Gathers files in memory, so that an error in the input leaves the disk as it was."""

    def __init__(self, path: Path, site_name: str) -> None:
        self.path = path.absolute()
        if not str(self.path).isprintable():
            raise InputError(f"--out: {str(path)!r} holds a control character; choose another")
        self.files: dict[str, File] = {}
        self.earlier = self._read_record(site_name)
        """What the last run noted in `record`; empty for a new folder."""
        self.record: dict[str, Any] = {"version": VERSION, "site": site_name}
        self.add(".gitignore", "# This folder holds secrets.\n*\n")

    def add(self, name: str, content: str | bytes, *, secret: bool = False) -> None:
        self.files[name] = File(content.encode() if isinstance(content, str) else content, secret)

    def existing(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except FileNotFoundError:
            return None

    def under(self, directory: str) -> Mapping[str, File]:
        """The files of a directory, by their own names."""
        start = directory + "/"
        return {n.removeprefix(start): f for n, f in self.files.items() if n.startswith(start)}

    def owner(self, name: str = ".") -> tuple[int, int]:
        """The user and group that a file here belongs to, once written.

        Root hands a new file to the owner of its directory, so that a service keeps its access.
        """
        if os.geteuid():
            return os.geteuid(), os.getegid()
        place = self.path / name
        while not place.exists() and place != self.path:
            place = place.parent
        return (place.stat().st_uid, place.stat().st_gid) if place.exists() else (0, 0)

    def write(self, hand_to: tuple[int, int] | None = None) -> None:
        """Write every file, and remove those of the last run that are no longer wanted."""
        earlier = set(self.earlier.get("files", ()))
        self._write_record(earlier | self.files.keys(), hand_to)  # in case we are cut short
        for name, file in self.files.items():
            self._put(name, file, hand_to)
        for name in earlier - self.files.keys():
            (self.path / name).unlink(missing_ok=True)
            parent = (self.path / name).parent
            if parent.is_dir() and not any(parent.iterdir()):
                parent.rmdir()
        self._write_record(set(self.files), hand_to)

    def _write_record(self, names: set[str], hand_to: tuple[int, int] | None) -> None:
        text = json.dumps(self.record | {"files": sorted(names)}, indent=1) + "\n"
        self._put(RECORD, File(text.encode(), secret=False), hand_to)

    def _put(self, name: str, file: File, hand_to: tuple[int, int] | None) -> None:
        path = self.path / name
        owner = hand_to or self.owner(str(PurePosixPath(name).parent))
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".")  # born with mode 0600
        try:
            with os.fdopen(descriptor, "wb") as stream:
                stream.write(file.content)
                os.fchmod(descriptor, 0o600 if file.secret else 0o644)
            if os.geteuid() == 0:
                os.chown(draft, *owner)
                os.chown(path.parent, *owner)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)

    def _read_record(self, site_name: str) -> dict[str, Any]:
        path = self.path / RECORD
        if not path.exists():
            if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
                raise InputError(
                    f"{self.path}: holds files that gridflock did not write; "
                    "give --out a new or empty folder"
                )
            return {}
        try:
            record: dict[str, Any] = json.loads(path.read_bytes())
            names = [PurePosixPath(name) for name in record["files"]]
            sound = not any(name.is_absolute() or ".." in name.parts for name in names)
            version, site = record["version"], record["site"]
        except (ValueError, KeyError, TypeError):
            sound = False
        if not sound or version != VERSION:
            raise InputError(
                f"{path}: damaged, or from another version; restore it, or use a new folder"
            )
        if site != site_name:
            raise InputError(
                f"{self.path}: holds the site {site!r}, not {site_name!r}; use another folder"
            )
        return record
