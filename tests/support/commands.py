"""Commands that run in the background of a test, and what they leave behind."""

import csv
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def started(*arguments, cwd=None, env=None):
    process = subprocess.Popen(
        [sys.executable, "-m", "gridflock", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(ROOT)} | (env or {}),
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return bool(state.stdout.strip()) and not state.stdout.strip().startswith("Z")


def read_dispatch(folder):
    """The columns of dispatch.csv: times as text, the rest as arrays."""
    with (folder / "dispatch.csv").open() as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    return {k: list(v) if k == "time" else np.array(v, dtype=float) for k, v in columns.items()}
