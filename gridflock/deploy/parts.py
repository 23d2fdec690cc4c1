"""Cutting a site file into what each service is given.

It works on the raw tables, so that it needs no knowledge of a kind's or a driver's keys.
"""

import copy
import csv
import io
import logging
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from gridflock.errors import InputError
from gridflock.series import FileSeries, read_profile
from gridflock.series.reader import Tables
from gridflock.series.source import locate
from gridflock.site import Site
from gridflock.site.validation import Key, key_error, read_toml

log = logging.getLogger(__name__)

SITE_FILE = "site.toml"
Table = dict[str, Any]


class Parts:
    """Each part is a flat folder: `site.toml`, and the files that it names."""

    def __init__(self, site: Site) -> None:
        self._site, self._tables = site, read_toml(site.path)
        self._home = site.path.absolute().parent
        self._read: Tables = {}
        self._cuts: dict[tuple[Path, str], bytes | None] = {}
        self._users: dict[Path, set[str]] = {}
        for name, table in self._tables["devices"].items():
            for _, spec in _file_tables(table):
                self._users.setdefault(self._source(spec), set()).add(name)

    def whole(self) -> dict[str, bytes]:
        return self._with_data(self._tables)

    def for_agent(self, name: str, login_directory: str) -> dict[str, bytes]:
        """Its driver is pointed at `login_directory` for the files of `driver_secrets`."""
        config = self._site.agent(name)
        tables = {k: v for k, v in self._tables.items() if k not in ("graph", "devices")}
        tables["agent"] = {"neighbours": list(config.neighbours), "forms_grid": config.forms_grid}
        if "network" in tables and (former := self._site.grid_former):
            tables["network"] = tables["network"] | {"slack_bus": self._site.devices[former].bus}
        device = copy.deepcopy(self._tables["devices"][name])
        for key in self._driver_settings(name, "_file"):
            device["driver"][key] = f"{login_directory}/{_secret_name(key)}"
        tables["devices"] = {name: device}
        return self._with_data(tables, name)

    def driver_secrets(self, name: str) -> dict[str, bytes]:
        """The files that a driver names in keys such as `password_file`."""
        return {
            _secret_name(key): self._content(self._home / file, ("devices", name, "driver", key))
            for key, file in self._driver_settings(name, "_file").items()
        }

    def driver_variables(self, name: str) -> list[str]:
        """The variables that a driver names in keys such as `password_env`."""
        return list(self._driver_settings(name, "_env").values())

    def serial_ports(self, name: str) -> list[str]:
        texts = _texts(self._tables["devices"][name].get("driver"))
        return sorted({text for text in texts if re.fullmatch(r"/dev/[\w./:+-]+", text)})

    def _driver_settings(self, name: str, ending: str) -> dict[str, str]:
        driver = self._site.devices[name].driver or {}
        return {k: v for k, v in driver.items() if k.endswith(ending) and isinstance(v, str)}

    def _content(self, source: Path, key: Key) -> bytes:
        try:
            return source.read_bytes()
        except OSError as error:
            problem = f"{source}: {error.strerror}; check the path"
            raise key_error(self._site.path, key, problem) from None

    def _source(self, spec: Table) -> Path:
        return locate(self._home, spec["file"]).resolve()

    def _with_data(self, tables: Table, agent: str | None = None) -> dict[str, bytes]:
        tables = copy.deepcopy(tables)
        uses: dict[Path, list[tuple[Key, Table]]] = {}
        for key, spec in _file_tables(tables):
            uses.setdefault(self._source(spec), []).append((key, spec))
        files = {}
        for number, (source, found) in enumerate(uses.items(), start=1):
            specs = [spec for _, spec in found]
            content = self._content(source, (*found[0][0], "file"))
            if agent:
                cut = self._cut(source, content, specs)
                if cut is None and (others := self._users.get(source, set()) - {agent}):
                    log.warning(
                        f"{agent} is given all of {source}, which also serves {min(others)}: it "
                        "could not be cut safely; to keep them apart, give each a file of its own"
                    )
                content = cut or content
            name = f"{number}-{_plain(source.name)}"
            files[name] = content
            for spec in specs:
                spec["file"] = name
        return {SITE_FILE: tomli_w.dumps(tables).encode(), **files}

    def _cut(self, source: Path, content: bytes, specs: Sequence[Table]) -> bytes | None:
        """The file with only these series' columns, if they then read exactly as they did."""
        try:
            series = [FileSeries.model_validate(spec) for spec in specs]
        except ValidationError:
            return None
        words = {text for spec in specs for text in _texts(spec)}
        key = source, repr([each.model_dump(exclude={"file"}) for each in series])
        if key not in self._cuts:
            cuts = _narrowed(content, {name for each in series for name in each.columns}, words)
            self._cuts[key] = next((cut for cut in cuts if self._same(source, cut, series)), None)
        return self._cuts[key]

    def _same(self, source: Path, cut: bytes, series: Sequence[FileSeries]) -> bool:
        zone = self._site.zone
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / source.name).write_bytes(cut)
            for each in series:
                moved = each.model_copy(update={"file": source.name})
                try:
                    before = read_profile(each, self._home, zone, self._read)
                    after = read_profile(moved, Path(scratch), zone)
                except InputError:
                    return False
                if not np.array_equal(before.edges, after.edges) or not np.array_equal(
                    before.values, after.values, equal_nan=True
                ):
                    return False
        return True


def _plain(name: str) -> str:
    """Fit for a file, a systemd credential and a key of a ConfigMap."""
    return re.sub(r"[^A-Za-z0-9._-]", "_", name)[-100:]


def _secret_name(key: str) -> str:
    return f"driver.{_plain(key)}"


def _narrowed(content: bytes, columns: set[str], words: set[str]) -> Iterator[bytes]:
    """Candidates that keep the time, in one column or two, and the columns that are named."""
    text = content.decode("utf-8-sig", errors="surrogateescape")
    for delimiter in ",;\t":
        try:
            rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
        except csv.Error:
            continue
        headers = (row for row in rows[:100] if columns <= {cell.strip() for cell in row})
        header = next(headers, None)
        if header is None:
            continue
        named = {index for index, cell in enumerate(header) if cell.strip() in words}
        for time_columns in ({0}, {0, 1}):
            kept, out = sorted(time_columns | named), io.StringIO()
            writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
            writer.writerows([row[index] for index in kept if index < len(row)] for row in rows)
            yield out.getvalue().encode(errors="surrogateescape")


def _walk(value: object, key: Key = ()) -> Iterator[tuple[Key, object]]:
    yield key, value
    if isinstance(value, dict | list):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _walk(inner, (*key, part))


def _file_tables(value: object) -> Iterator[tuple[Key, Table]]:
    for key, inner in _walk(value):
        if isinstance(inner, dict) and isinstance(inner.get("file"), str):
            yield key, inner


def _texts(value: object) -> Iterator[str]:
    return (inner for _, inner in _walk(value) if isinstance(inner, str))
