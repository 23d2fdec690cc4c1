"""The package works away from its checkout."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.commands import ROOT


def call(*argv, **options):
    done = subprocess.run(list(map(str, argv)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_run_works_once_installed(tmp_path, source):
    pip, target = [sys.executable, "-m", "pip", "--quiet"], tmp_path / "installed"
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    call(*pip, "install", "--no-deps", "--target", target, package)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    assert str(target) in call(sys.executable, "-c", "import gridflock as g; print(g)", **away)
    output = call(target / "bin/gridflock", "run", "--duration=10min", "--json", **away)
    assert json.loads(output)["agreed_steps"] == 2
