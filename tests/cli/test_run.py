import json
import signal
from contextlib import ExitStack

import numpy as np
import pytest

from gridflock import load_site, simulate
from gridflock.site import example_path
from tests.support.brokers import wait_until
from tests.support.commands import is_running, read_dispatch, started

APRIL = "2016-04-18T00:00"


def test_a_measured_day_is_agreed_optimal_and_balanced(cli, shared, tmp_path):
    path, out = shared / "cases/ouessant.toml", tmp_path / "out"
    done = cli("run", path, "--start", APRIL, "--duration", "24h", "--speed", "max", "--out", out,
               "--json")  # fmt: skip
    assert done.returncode == 0, done.stderr
    summary, dispatch = json.loads(done.stdout), read_dispatch(out)
    assert summary["steps"] == summary["agreed_steps"] == len(dispatch["time"]) == 288
    assert summary["max_gap"] <= 1e-4 and summary["unserved_kwh"] < 1e-6
    assert dispatch["time"][1] == "2016-04-18T00:05:00+00:00"
    assert np.abs(sum(dispatch[name] for name in load_site(path).devices)).max() < 1e-6
    power = dispatch["battery"]
    drawn_kwh = np.cumsum(np.where(power < 0, 0.95, 1 / 0.95) * power) / 12
    assert dispatch["battery.soc"] == pytest.approx(0.5 - drawn_kwh / 5000, abs=1e-9)
    cost = (0.24 * dispatch["diesel"] + 0.05 * np.maximum(power, 0)).sum() / 12
    assert summary["cost"] == pytest.approx(cost)


def test_a_process_per_device_that_talks_only_to_neighbours(cli, mosquitto, spy):
    seen, site = spy(mosquitto), load_site(example_path())
    done = cli("run", "--duration", "15min", "--speed", "max", "--broker", mosquitto.url)
    assert done.returncode == 0, done.stderr
    assert "Agreed 3 of 3 steps" in done.stdout
    pids = {json.loads(state)["pid"] for state in seen.payloads("+/+/device/+/state")}
    assert len(pids) == len(site.devices) == 12
    assert not any(map(is_running, pids))
    used = {tuple(m.topic.split("/")[3:]) for m in seen.messages if "/link/" in m.topic}
    assert used == {(name, other) for name, others in site.graph.items() for other in others}
    later = spy(mosquitto)
    later.wait_for("+/+/supervisor/state")
    assert not later.payloads("+/+/link/#")


def test_ctrl_c_keeps_the_record_and_leaves_no_child(shared, mosquitto, spy, tmp_path, cli):
    seen, path = spy(mosquitto, "gridflock/+/device/+/state"), shared / "cases/ouessant.toml"
    with started("run", path, "--broker", mosquitto.url, "--out", tmp_path, "--json") as run:
        wait_until(lambda: len(seen.messages) > 20, 60)
        second = cli("solve", path, "--at", APRIL, "--broker", mosquitto.url)
        run.send_signal(signal.SIGINT)
        output, errors = run.communicate(timeout=60)
    assert second.returncode == 2 and "already running" in second.stderr
    summary = json.loads(output)
    assert summary["interrupted"] and "Traceback" not in errors
    assert 3 <= summary["steps"] == len(read_dispatch(tmp_path)["time"]) < 288
    assert not any(is_running(json.loads(state)["pid"]) for state in seen.payloads())


def test_roles_started_by_hand_in_any_order_need_no_supervisor(shared, mosquitto, spy, tmp_path):
    path, broker = shared / "cases/ouessant.toml", ("--broker", mosquitto.url)
    seen, pace = spy(mosquitto), ("--start", APRIL, "--duration", "1h", "--speed", "max")
    with ExitStack() as stack:
        plant = stack.enter_context(started("plant", path, *broker, *pace, "--out", tmp_path))
        for name in reversed(load_site(path).devices):
            stack.enter_context(started("agent", path, name, *broker))
            seen.wait_for(f"+/+/device/{name}/status", b"online")
        assert plant.wait(120) == 0
    assert {json.loads(state)["mode"] for state in seen.payloads("+/+/device/+/state")} == {
        "agreed"
    }
    in_memory = simulate(load_site(path), APRIL, "1h")
    expected = [record.power_kw["diesel"] for record in in_memory.records]
    assert read_dispatch(tmp_path)["diesel"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_in_a_shortage_the_cheaper_load_is_shed(shared, method, tmp_path):
    site = load_site(shared / "cases/shortage.toml")
    (tmp_path / "dispatch.csv").write_text("an earlier run")
    run = simulate(site, "2016-01-12T17:00", "2h", method=method, out=tmp_path)
    clinic_kw = site.inputs(site.parse_time("2016-01-12T17:00"))["clinic"].series["demand_kw"][0]
    assert run.agreed_steps == 24 and run.unserved_kwh > 0
    assert read_dispatch(tmp_path)["clinic"][:12] == pytest.approx(-clinic_kw)
    assert (tmp_path / "earlier-1/dispatch.csv").read_text() == "an earlier run"
