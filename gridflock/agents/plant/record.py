"""The record of a run in its folder: dispatch.csv for people, and a journal for programs."""

import json
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Literal

from gridflock.agents.plant.physics import StepRecord
from gridflock.agents.supervisor.history import HISTORY
from gridflock.broker import documents
from gridflock.series.spreadsheet import write_rows
from gridflock.site import Site

DISPATCH, JOURNAL, PLOT = "dispatch.csv", "journal.jsonl", "dispatch.png"
JOURNAL_VERSION = 1
_OURS = DISPATCH, JOURNAL, PLOT
_ALL = *_OURS, HISTORY, f"{HISTORY}-wal", f"{HISTORY}-shm"


def make_room(folder: Path, names: Sequence[str] = _ALL) -> None:
    """Create the folder, and move an earlier run's files into `earlier-N` inside it."""
    folder.mkdir(parents=True, exist_ok=True)
    if earlier := [folder / name for name in names if (folder / name).exists()]:
        aside = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
        aside.mkdir()
        for path in earlier:
            path.rename(aside / path.name)


def read_journal(folder: Path) -> list[StepRecord]:
    """A line that was cut short is passed over."""
    path = folder / JOURNAL
    lines = path.read_bytes().splitlines()[1:] if path.exists() else []
    return [record for line in lines if (record := documents.load(StepRecord, line))]


class Recorder:
    """Each step is on disk as soon as it is added. `earlier` are those from before a crash."""

    def __init__(self, site: Site, folder: Path, first_step: int) -> None:
        self._site, self._folder = site, folder
        self._stores = [name for name, it in site.devices.items() if "soc" in it.initial_state()]
        journal, found = folder / JOURNAL, read_journal(folder)
        self.earlier = found if found and found[0].step == first_step else []
        if self.earlier:
            with journal.open("ab") as file:  # in case the last line was cut short
                file.write(b"" if journal.read_bytes().endswith(b"\n") else b"\n")
        else:
            make_room(folder, _OURS)
            journal.write_text(json.dumps({"version": JOURNAL_VERSION}) + "\n")
        header = ["time", *site.devices, *(f"{name}.soc" for name in self._stores)]
        self._write_rows([header, *map(self._row, self.earlier)], "w")

    def add(self, record: StepRecord) -> None:
        with (self._folder / JOURNAL).open("ab") as journal:
            journal.write(documents.dump(record) + b"\n")
        self._write_rows([self._row(record)], "a")

    def _row(self, record: StepRecord) -> list[str | float]:
        values = [*record.power_kw.values(), *(record.states[name]["soc"] for name in self._stores)]
        return [self._site.format_time(record.time), *values]

    def _write_rows(self, rows: Sequence[Sequence[str | float]], mode: Literal["w", "a"]) -> None:
        with (self._folder / DISPATCH).open(mode, newline="", encoding="utf-8") as file:
            write_rows(file, rows)
