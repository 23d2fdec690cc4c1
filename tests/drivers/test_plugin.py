"""examples/plugin, built into a wheel and found through its entry points."""

import asyncio
import json
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import gridflock
from gridflock.drivers import DriverError
from gridflock.drivers.registry import open_driver
from gridflock.errors import InputError
from tests.support.hardware import setpoint

PLUGIN = Path(__file__).parents[2] / "examples" / "plugin"
SITE = (PLUGIN / "site.toml").read_text()


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(folder)]
    subprocess.run(build, cwd=PLUGIN, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site-packages")
    return folder / "site-packages"


@pytest.fixture
def installed(unpacked, monkeypatch):
    monkeypatch.syspath_prepend(unpacked)
    monkeypatch.setenv("PYTHONPATH", str(unpacked))


@pytest.fixture
def controller():
    status = {"watts": 800, "target_watts": 0, "level_m3": 12.5}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(status).encode())

        def do_PUT(self):
            status.update(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.do_GET()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield status, SITE.replace(":8080", f":{server.server_port}")
        server.shutdown()


def test_unknown_until_installed():
    with pytest.raises(InputError, match='unknown kind "pump"'):
        gridflock.load_site(PLUGIN / "site.toml")


def test_agent_processes_plan_with_the_kind(installed, cli):
    done = cli("solve", PLUGIN / "site.toml", "--at", "2025-06-02T12:00", "--json")
    plan = json.loads(done.stdout)
    assert plan["status"] == "optimal"
    assert plan["cost"] == pytest.approx(24 * 3 / 2 * 0.25, rel=1e-4)  # h × m³/h ÷ m³/kWh × price


def test_check_live_reads_through_the_driver(installed, controller, write_site, cli):
    done = cli("check", write_site(controller[1]), "--live", "--json")
    assert json.loads(done.stdout)["live"]["well"]["values"] == {"power_kw": -0.8, "level_m3": 12.5}


def test_the_driver_gets_shadow_mode_and_a_guard(installed, controller, write_site):
    status, text = controller
    for keys, watts in (("", 0), ("control = true", 1500)):
        path = write_site(text + keys)
        driver = open_driver(gridflock.load_site(path).agent("well"), path, None)
        asyncio.run(driver.write(setpoint(-1.5)))
        assert status["target_watts"] == watts
    del status["level_m3"]
    with pytest.raises(DriverError, match="KeyError"):
        asyncio.run(driver.read())
