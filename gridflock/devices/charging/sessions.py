"""Charging sessions, as the site file lists them or as a table holds them."""

from dataclasses import replace
from datetime import UTC, datetime
from math import inf, isnan
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Tag, model_validator

from gridflock.devices.charging.stays import Chargers, Stay
from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.series import Located, SiteTime, Table, TableFile
from gridflock.series.times import parse_time
from gridflock.settings import Flag, NonNegative, Positive, Settings

_HEADINGS = {
    "arrive": ("arrival", "connectionTime", "start"),
    "depart": ("departure", "disconnectTime", "end"),
    "kwh": ("requested_energy", "energy_kwh", "energy", "delivered_energy", "kWhDelivered"),
    "name": ("session_id", "sessionID", "id"),
}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def check_order(first_key: str, first: str, key: str, then: str, what: str) -> None:
    """Unless only one of the two has an offset, which takes the site's zone to judge."""
    alike = len({datetime.fromisoformat(it.strip()).tzinfo is None for it in (first, then)}) == 1
    if alike and parse_time(then, UTC) <= parse_time(first, UTC):
        raise ValueError(out_of_order(first_key, first, key, then, what))


def out_of_order(first_key: str, first: str, key: str, then: str, what: str) -> str:
    return (
        f"{what}: {key} ({then}) is not after {first_key} ({first}); correct the one or the other"
    )


class Session(Located):
    name: str | None = None
    arrive: SiteTime
    depart: SiteTime
    leaves: SiteTime | None = None
    """When it really goes, if that is before it said it would."""
    kwh: NonNegative
    max_kw: Positive | None = None
    announced: Flag | None = None
    discharge_kw: NonNegative | None = None
    spare_kwh: NonNegative | None = None

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        for key, time in self._ends().items():
            check_order("arrive", self.arrive, key, time, _backwards(self.name))
        return self

    def _ends(self) -> dict[str, str]:
        return {"depart": self.depart} | ({"leaves": self.leaves} if self.leaves else {})

    def stay(self, number: int, usual: Chargers) -> Stay:
        name, arrive = self.name or f"session {number}", self.seconds(self.arrive)
        for key, time in self._ends().items():
            if self.seconds(time) <= arrive:
                raise InputError(out_of_order("arrive", self.arrive, key, time, _backwards(name)))
        own = self.model_dump(include=set(Chargers._fields), exclude_none=True)
        leaves = self.seconds(self.leaves) if self.leaves else inf
        given = usual._asdict() | own
        return Stay(name, arrive, self.seconds(self.depart), self.kwh, leaves_early=leaves, **given)


def _backwards(name: str | None) -> str:
    return f"{name or 'the session'} leaves before it arrives"


class Columns(Settings):
    """The heading for each key of a session, where the file's is not one that is recognised."""

    name: str | None = None
    arrive: str | None = None
    depart: str | None = None
    leaves: str | None = None
    kwh: str | None = None
    max_kw: str | None = None
    announced: str | None = None
    discharge_kw: str | None = None
    spare_kwh: str | None = None


class SessionFile(TableFile):
    """A row for each session. An empty cell of an optional column stands for the usual value."""

    columns: Columns = Columns()

    def stays(self, usual: Chargers) -> list[Stay]:
        table = self.read(self.columns.arrive or "arrive", *_HEADINGS["arrive"])
        if not len(table):
            return []
        column = {
            key: given or table.find(key, *_HEADINGS.get(key, ()))
            for key, given in self.columns.model_dump().items()
        }
        arrives, departs, needs = (column[key] or key for key in ("arrive", "depart", "kwh"))
        names = table.texts(column["name"]) if column["name"] else [""] * len(table)
        names = [name or f"row {row}" for name, (row, _) in zip(names, table.rows, strict=True)]
        arrive, depart = table.times(arrives), table.times(departs)
        leaves = _optional_times(table, column["leaves"])
        for heading, times in ((departs, depart), (column["leaves"] or "", leaves)):
            for at in np.nonzero(times <= arrive)[0].tolist():
                came, went = table.texts(arrives)[at], table.texts(heading)[at]
                message = out_of_order(arrives, came, heading, went, _backwards(names[at]))
                raise table.error(message, heading, at)
        kwh = _amounts(table, needs, None)
        max_kw, discharge_kw, spare_kwh = (
            _amounts(table, column[key], getattr(usual, key))
            for key in ("max_kw", "discharge_kw", "spare_kwh")
        )
        announced = _flags(table, column["announced"], usual.announced)
        stamps = arrive.tolist(), depart.tolist()
        rest = kwh, max_kw, announced, leaves.tolist(), discharge_kw, spare_kwh
        return [Stay(*row) for row in zip(names, *stamps, *rest, strict=True)]


def _amounts(table: Table, column: str | None, usual: float | None) -> list[float]:
    if column is None:
        return [usual or 0.0] * len(table)
    values = table.numbers(column, missing_ok=usual is not None)
    for at in np.nonzero(values < 0)[0].tolist():
        raise table.error(f"found {values[at]:g}; use a number of at least 0", column, at)
    return [(usual or 0.0) if isnan(value) else value for value in values.tolist()]


def _optional_times(table: Table, column: str | None) -> Vector:
    times = np.full(len(table), inf)
    if column and (given := [at for at, text in enumerate(table.texts(column)) if text]):
        times[given] = replace(table, rows=[table.rows[at] for at in given]).times(column)
    return times


def _flags(table: Table, column: str | None, usual: bool) -> list[bool]:
    texts = table.texts(column) if column else [""] * len(table)
    for at, text in enumerate(texts):
        if text and text.lower() not in _FLAGS:
            raise table.error(f"found {text!r}; write true or false", column, at)
    return [_FLAGS.get(text.lower(), usual) for text in texts]


def _form(value: object) -> str:
    return "<file>" if isinstance(value, dict | SessionFile) else "<list>"


Sessions = Annotated[
    Annotated[tuple[Session, ...], Tag("<list>")] | Annotated[SessionFile, Tag("<file>")],
    Discriminator(_form),
]
