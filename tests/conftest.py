import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest_plugins = ["tests.support.brokers"]

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and measured data, beside the project."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference cases and data are not in ../shared")
    return folder


@pytest.fixture
def write_site(tmp_path):
    """Writes the text of a site file, and returns its path."""

    def write(text, name="site.toml"):
        path = tmp_path / name
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(tmp_path):
    """Runs the command as a user would, in `tmp_path`. Options go to `subprocess.run`."""

    def run(*arguments, env=None, **options):
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        defaults = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.run(
            [sys.executable, "-m", "gridflock", *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path} | (env or {}),
            text=True,
            **defaults | options,
        )

    return run
