"""The supervisor's record of every control step, in one SQLite file.

A step is one transaction in a write-ahead log, so a process that is killed loses nothing that it
had recorded, and the dashboard can read while the supervisor writes.
"""

import logging
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from gridflock.agents.report import Report, SupervisorState
from gridflock.broker import documents
from gridflock.devices.model import BALANCE
from gridflock.errors import InputError

log = logging.getLogger(__name__)

HISTORY = "history.sqlite"
SCHEMA_VERSION = 1
_APPLICATION_ID = 0x47464C4B  # "GFLK"
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS steps (
        step INTEGER PRIMARY KEY, time REAL NOT NULL, status TEXT NOT NULL, price REAL, cost REAL,
        reference_cost REAL, gap REAL, iterations INTEGER NOT NULL, seconds REAL NOT NULL,
        verdict TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS steps_by_time ON steps (time);
    CREATE TABLE IF NOT EXISTS devices (
        step INTEGER NOT NULL REFERENCES steps ON DELETE CASCADE, name TEXT NOT NULL,
        power_kw REAL, soc REAL, PRIMARY KEY (step, name)
    ) WITHOUT ROWID;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {SCHEMA_VERSION};
    COMMIT;
"""
# If the graph is split, each part reports on the step. The part that agreed a plan stands.
_PUT_STEP = """
    INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        time = excluded.time, status = excluded.status, price = excluded.price,
        cost = excluded.cost, reference_cost = excluded.reference_cost, gap = excluded.gap,
        iterations = excluded.iterations, seconds = excluded.seconds, verdict = excluded.verdict
    WHERE excluded.cost IS NOT NULL OR steps.cost IS NULL
"""
_PUT_DEVICE = """
    INSERT INTO devices VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        power_kw = coalesce(excluded.power_kw, power_kw), soc = coalesce(excluded.soc, soc)
"""
_EXPIRED_AT_ONCE = 100
"""Steps dropped for each one recorded, at most: a clock that leaps must not empty the file."""
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB


@dataclass(frozen=True)
class PastStep:
    time: float
    price: float | None
    gap: float | None
    iterations: int
    seconds: float
    power_kw: dict[str, float]
    """The agreed set-points."""
    soc: dict[str, float]
    """At the start of the step."""


class History:
    """The file, open for writing. It may be used from any one thread at a time."""

    def __init__(self, path: str | Path, retention_s: float) -> None:
        self._path, self._retention_s = Path(path), retention_s
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = self._open()
        except sqlite3.Error as error:
            if not _is_damage(error):
                raise InputError(
                    f"{path}: cannot keep the history here ({error}); name a file in a local "
                    "folder that this user can write"
                ) from None
            self._start_afresh(error)

    def _open(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._path, check_same_thread=False)
        try:
            is_new = not _has_schema(db, self._path)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = NORMAL")  # spares an SD card; the file stays sound
            db.execute("PRAGMA foreign_keys = ON")
            if is_new:
                db.executescript(_SCHEMA)
        except BaseException:
            db.close()
            raise
        return db

    def _start_afresh(self, damage: sqlite3.Error) -> None:
        names = (Path(f"{self._path}.corrupt-{n}") for n in count(1))
        aside = next(name for name in names if not name.exists())
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{self._path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        log.warning("%s: %s; moved it to %s, and began a new history", self._path, damage, aside)
        self._db = self._open()

    def record(self, state: SupervisorState, reports: Mapping[str, Report]) -> None:
        """Keep a step, in place of any with its number. A full disk is a warning, not an error."""
        try:
            try:
                self._write(state, reports)
            except sqlite3.Error as error:
                if not _is_damage(error):
                    raise
                self._db.close()
                self._start_afresh(error)
                self._write(state, reports)
        except (sqlite3.Error, OSError, OverflowError) as error:
            log.warning("%s: could not record the step at %s: %s", self._path, state.time, error)

    def _write(self, state: SupervisorState, reports: Mapping[str, Report]) -> None:
        first = next(iter(reports.values()))
        time, prices = first.inputs.edges[0], first.plan and first.plan.prices.get(BALANCE)
        step = (
            *(state.step, time, state.status, prices[0] if prices else None),
            *(state.cost, state.reference_cost, state.gap, state.iterations),
            max(report.seconds for report in reports.values()),
            documents.dump(state).decode(),
        )
        devices = [
            (state.step, name, it.plan and it.plan.power_kw[0], it.inputs.state.get("soc"))
            for name, it in reports.items()
        ]
        with self._db:
            self._db.execute(_PUT_STEP, step)
            self._db.executemany(_PUT_DEVICE, devices)
            self._db.execute(
                "DELETE FROM steps WHERE step IN "
                "(SELECT step FROM steps WHERE time < ? ORDER BY time LIMIT ?)",
                (time - self._retention_s, _EXPIRED_AT_ONCE),
            )

    def verdicts(self, since_step: int = 0) -> list[SupervisorState]:
        """Of that step and all later ones, in order."""
        query = "SELECT verdict FROM steps WHERE step >= ? ORDER BY step"
        rows = self._db.execute(query, (since_step,))
        return [state for (text,) in rows if (state := documents.load(SupervisorState, text))]

    def close(self) -> None:
        self._db.close()


def read_recent(path: Path, most_steps: int) -> list[PastStep]:
    """The last steps of a history, oldest first; none if there is no history yet. Only reads."""
    if not path.exists():
        return []
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            db.execute("BEGIN")
            if not _has_schema(db, path):
                return []
            rows = db.execute(
                "SELECT step, time, price, gap, iterations, seconds FROM steps "
                "ORDER BY step DESC LIMIT ?",
                (most_steps,),
            )
            steps = {
                step: PastStep(time, price, gap, iterations, seconds, {}, {})
                for step, time, price, gap, iterations, seconds in rows
            }
            for step, name, power_kw, soc in db.execute(
                "SELECT step, name, power_kw, soc FROM devices WHERE step >= ?",
                (min(steps, default=0),),
            ):
                if power_kw is not None:
                    steps[step].power_kw[name] = power_kw
                if soc is not None:
                    steps[step].soc[name] = soc
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: cannot read the history ({error}); name the file that the supervisor writes"
        ) from None
    return list(reversed(steps.values()))


def _has_schema(db: sqlite3.Connection, path: Path) -> bool:
    """False for an empty database. One that is not ours to touch is refused."""
    application, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return False
    if application != _APPLICATION_ID:
        raise InputError(f"{path}: this database is not a gridflock history; name another file")
    if version > SCHEMA_VERSION:
        raise InputError(
            f"{path}: the history has schema version {version}, and this gridflock knows only up "
            f"to {SCHEMA_VERSION}; upgrade gridflock, or name another file"
        )
    return True


def _is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
