"""Real processes and a real Mosquitto, treated badly."""

import json
import os
import signal
import sqlite3
import subprocess
from contextlib import closing

import msgpack
import numpy as np

from gridflock import load_site
from tests.support.brokers import wait_until
from tests.support.commands import read_dispatch, started

STEPS = 96


def child(parent, *words):
    """The id of the process that `run` started with these words in its command."""
    listing = subprocess.run(
        ["ps", "-eww", "-o", "pid=,ppid=,args="], capture_output=True, text=True
    )
    for line in listing.stdout.splitlines():
        pid, ppid, *arguments = line.split()
        if int(ppid) == parent.pid and set(words) <= set(arguments):
            return int(pid)
    return None


def test_run_finishes_with_every_row_whatever_dies(shared, mosquitto, spy, tmp_path):
    path = shared / "cases/ouessant.toml"
    site, seen = load_site(path), spy(mosquitto, "gridflock/+/device/#")
    pace = "--start=2016-04-18T08:00", f"--duration={5 * STEPS}min", "--speed=3000"

    def rows():
        file = tmp_path / "dispatch.csv"
        return len(file.read_text().splitlines()) if file.exists() else 0

    def let_steps_pass():
        now = rows()
        wait_until(lambda: rows() >= now + 3, 120)

    with started("run", path, *pace, "--broker", mosquitto.url, "--out", tmp_path, "--json") as run:
        let_steps_pass()
        link = f"gridflock/ouessant/link/{site.graph['pv'][0]}/pv"
        nan = np.array([np.nan]).tobytes()
        header = [1, 0, 1, 0, 0, 0, False, 1, "plan", 0, 0]
        for junk in (b"", b"\xc1", b"{}", msgpack.packb([9]), msgpack.packb([*header, nan])):
            seen.publish(link, junk)
        seen.publish(link, bytes(5 << 20))
        seen.publish("gridflock/ouessant/link/nobody/pv", msgpack.packb([*header, bytes(8)]))
        for topic in ("plant/pv/reading", "plant/pv/setpoint", "device/pv/report", "plant/state"):
            seen.publish(f"gridflock/ouessant/{topic}", b'{"step": NaN}')
        let_steps_pass()
        dropped = json.loads(seen.payloads("+/+/+/pv/state")[-1])["dropped"]
        for role in (["agent", "battery"], ["agent", "diesel"], ["supervisor"], ["plant"]):
            os.kill(child(run, *role), signal.SIGKILL)
            let_steps_pass()
        mosquitto.restart()
        output, errors = run.communicate(timeout=240)

    assert run.returncode == 0 and "Traceback" not in errors, errors
    assert dropped == {"malformed": 3, "version": 1, "not_finite": 1, "oversized": 1, "stranger": 1}
    summary, dispatch = json.loads(output), read_dispatch(tmp_path)
    assert summary["steps"] == len(dispatch["time"]) == len(set(dispatch["time"])) == STEPS
    assert summary["agreed_steps"] >= STEPS - 10 and summary["max_gap"] <= 1e-4
    assert summary["unserved_kwh"] < 1e-6
    assert np.abs(sum(dispatch[name] for name in site.devices)).max() < 1e-6
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as history:
        assert history.execute("select count(*) from steps").fetchone() == (STEPS,)
