"""Other frameworks on one problem. The `with_*` scripts run in an environment of their own."""

import json
import os
import subprocess
import sys
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

HERE = Path(__file__).resolve().parent
REQUIREMENTS = HERE / "requirements.txt"


def versions() -> dict[str, str]:
    lines = (line.partition("#")[0].strip() for line in REQUIREMENTS.read_text().splitlines())
    return dict(line.split("==") for line in lines if line)


def environment() -> Path:
    """The Python that has the peers. They are installed once, in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridflock"
    key = sha256(repr((versions(), sys.version)).encode()).hexdigest()[:12]
    folder = cache / f"peers-{key}"
    python, complete = folder / "bin" / "python", folder / "complete"
    if not complete.exists():
        print(f"installing the peers in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "-r", REQUIREMENTS]
        if (pip := subprocess.run(install, capture_output=True, text=True)).returncode:
            raise FileNotFoundError(f"pip could not install the peers: {pip.stderr[-500:]}")
        complete.touch()
    return python


def run(script: str, devices: list[dict[str, Any]], **settings: Any) -> dict[str, Any]:
    """Gives `seconds` and `power_kw` after each iteration, and `resident_mb` of a process."""
    with TemporaryDirectory() as scratch:
        task, answer = Path(scratch, "task.json"), Path(scratch, "answer.json")
        task.write_text(json.dumps({"devices": devices, **settings}))
        argv = [environment(), "-E", HERE / f"with_{script}.py", task, answer]
        done = subprocess.run(argv, cwd=scratch, capture_output=True, text=True, timeout=1800)
        if done.returncode:
            raise RuntimeError(f"{script} failed:\n{done.stderr[-3000:]}")
        return json.loads(answer.read_text())
