"""The record of a run in its folder: dispatch.csv for people, and a journal for programs."""

import csv
import json
from itertools import count
from pathlib import Path

from gridflock.agents.plant.physics import StepRecord
from gridflock.broker import documents
from gridflock.site import Site

DISPATCH, JOURNAL, PLOT = "dispatch.csv", "journal.jsonl", "dispatch.png"
JOURNAL_VERSION = 1


def make_room(folder: Path) -> None:
    """Create the folder, and move an earlier run's files into `earlier-N` inside it."""
    folder.mkdir(parents=True, exist_ok=True)
    if earlier := [folder / name for name in (DISPATCH, JOURNAL, PLOT) if (folder / name).exists()]:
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
    """Each step is on disk as soon as it is added."""

    def __init__(self, site: Site, folder: Path) -> None:
        self._site, self._folder = site, folder
        self._stores = [name for name, it in site.devices.items() if "soc" in it.initial_state()]
        make_room(folder)
        (folder / JOURNAL).write_text(json.dumps({"version": JOURNAL_VERSION}) + "\n")
        self._write_row(["time", *site.devices, *(f"{name}.soc" for name in self._stores)])

    def add(self, record: StepRecord) -> None:
        with (self._folder / JOURNAL).open("ab") as journal:
            journal.write(documents.dump(record) + b"\n")
        values = [*record.power_kw.values(), *(record.states[name]["soc"] for name in self._stores)]
        self._write_row([self._site.format_time(record.time), *(f"{v + 0.0:.12g}" for v in values)])

    def _write_row(self, cells: list[str]) -> None:
        with (self._folder / DISPATCH).open("a", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerow(cells)
