"""The generated configuration, on a real Mosquitto with TLS."""

import asyncio
import json
from contextlib import ExitStack

import pytest

from gridflock.broker.address import parse_broker
from gridflock.broker.connection import require_broker
from gridflock.broker.embedded import free_port
from gridflock.deploy.names import agent_login
from gridflock.errors import InputError
from tests.support.access import (
    SITE,
    UNDER,
    Login,
    assert_agreed_optimum,
    gridflock,
    login_variables,
    mosquitto_from,
    role,
    write_test_site,
)
from tests.support.brokers import wait_until

PV, TOWN = agent_login("PV_1"), agent_login("-town")
WIND = '[devices.wind]\nkind = "wind"\nmax_kw = 5\navailable_kw = 5\n'


def secrets_of(out):
    files = (file for file in out.rglob("*") if file.name == "password" or file.suffix == ".key")
    return {file: file.read_text() for file in files}


@pytest.fixture(params=["password", "certificate"])
def served(request, tmp_path):
    out, port = tmp_path / "my access", free_port()
    site = write_test_site(tmp_path)
    assert gridflock("access", site, "--out", out, "--port", port, "--auth", request.param) == 0
    with mosquitto_from(out / "broker" / "mosquitto.conf", port) as reload:
        yield out, port, reload


def test_an_anonymous_client_or_another_sites_is_refused(served, tmp_path):
    out, port, _ = served
    with Login(out, port) as anonymous:
        assert not anonymous.accepted
    auth = json.loads((out / "gridflock.json").read_text())["options"]["auth"]
    other = tmp_path / "other"
    gridflock("access", tmp_path / "site.toml", "--out", other, "--auth", auth)
    (other / "authority/ca.crt").write_bytes((out / "authority/ca.crt").read_bytes())
    with Login(other, port, "agent-diesel") as stranger, Login(out, port, "agent-diesel") as own:
        assert (stranger.accepted, own.accepted) == (False, True)


def test_an_agent_writes_only_as_itself(served):
    out, port, _ = served
    expected = {
        "link/diesel/PV_1": True,
        "device/diesel/state": True,
        "plant/diesel/setpoint": True,
        "link/-town/PV_1": False,
        "link/PV_1/diesel": False,
        "link/diesel/-town": False,  # not a neighbour
        "device/PV_1/state": False,
        "device/PV_1/status": False,
        "device/diesel/forecast/max_kw": False,
        "plant/PV_1/setpoint": False,
        "supervisor/state": False,
    }
    with Login(out, port, "agent-diesel") as diesel, Login(out, port, "viewer") as viewer:
        assert {topic: diesel.may_write(UNDER + topic) for topic in expected} == expected
        assert not any(viewer.may_write(UNDER + topic) for topic in expected)
        assert set(viewer.seen) == {UNDER + "device/diesel/state"}


def test_an_agent_reads_only_what_is_meant_for_it(served):
    out, port, _ = served
    with ExitStack() as stack:
        diesel, pv, forecaster = (
            stack.enter_context(Login(out, port, login))
            for login in ("agent-diesel", PV, "forecaster")
        )
        for topic in ("link/PV_1/-town", "device/PV_1/report", "link/PV_1/diesel"):
            assert pv.may_write(UNDER + topic)
        for name in ("PV_1", "diesel"):
            assert forecaster.may_write(f"{UNDER}device/{name}/forecast/x")
        wait_until(lambda: UNDER + "device/diesel/forecast/x" in diesel.seen)
        assert set(diesel.seen) == {UNDER + "link/PV_1/diesel", UNDER + "device/diesel/forecast/x"}


def test_a_client_id_does_not_push_another_login_off(served):
    out, port, _ = served
    with (
        Login(out, port, "agent-diesel", client_id="agent-diesel") as diesel,
        Login(out, port, "viewer", client_id="agent-diesel") as viewer,
    ):
        assert viewer.accepted
        assert diesel.may_write(UNDER + "device/diesel/state")
        assert not diesel.lost.is_set()


def test_adding_and_removing_a_device_takes_only_a_reload(served, tmp_path, capsys):
    out, port, reload = served
    before = secrets_of(out)
    with Login(out, port, "agent-diesel") as diesel:
        assert not diesel.may_write(UNDER + "link/diesel/wind")
        site = write_test_site(tmp_path, SITE.replace("[[", '[["wind", "diesel"], [') + WIND)
        assert gridflock("access", site, "--out", out) == 0
        reload()
        wait_until(lambda: diesel.may_write(UNDER + "link/diesel/wind"))
        with Login(out, port, "agent-wind") as wind:
            assert wind.may_write(UNDER + "link/wind/diesel")
            wait_until(lambda: UNDER + "link/wind/diesel" in diesel.seen)
        after = secrets_of(out)
        assert before.items() < after.items()

        assert gridflock("access", write_test_site(tmp_path), "--out", out) == 0
        reload()
        wait_until(lambda: not diesel.may_write(UNDER + "link/diesel/wind"))
    assert secrets_of(out) == before
    assert {file.stat().st_mode & 0o777 for file in before} == {0o600}
    readable = [f for f in out.rglob("*") if f.is_file() and f.stat().st_mode & 0o077]
    public = "".join([*capsys.readouterr(), *(file.read_text() for file in readable)])
    assert not any(secret.strip() in public for secret in after.values())


def test_gridflock_logs_in_from_the_environment_or_says_why_not(served, monkeypatch):
    out, port, _ = served

    def connect(variables):
        with monkeypatch.context() as patch:
            for key, value in variables.items():
                patch.setenv(key, value)
            asyncio.run(require_broker([parse_broker(f"mqtts://127.0.0.1:{port}")], 0))

    variables = login_variables(out, "viewer")
    connect(variables)
    with pytest.raises(InputError, match="GRIDFLOCK_CA_FILE"):
        connect(variables | {"GRIDFLOCK_CA_FILE": ""})
    cure = "GRIDFLOCK_CERT_FILE" if "GRIDFLOCK_CERT_FILE" in variables else "GRIDFLOCK_USERNAME"
    with pytest.raises(InputError, match=cure):
        connect({"GRIDFLOCK_CA_FILE": variables["GRIDFLOCK_CA_FILE"]})


def test_a_generated_graph_keeps_the_links_that_running_agents_use(tmp_path):
    def links(names):
        devices = "".join(WIND.replace("devices.wind", f"devices.{name}") for name in names)
        site = write_test_site(tmp_path, f'name = "s"\n{devices}')
        assert gridflock("access", site, "--out", tmp_path / "out") == 0
        return {x for x in (tmp_path / "out/broker/acl").read_text().split() if "/link/" in x}

    assert links("abdefgh") < links("abcdefgh")


def test_hardware_gets_the_mirror_of_its_agents_topics(tmp_path):
    driver = """
        [devices.diesel.driver]
        type = "mqtt"
        control = true
        read.power_kw = { topic = "gen set/power" }
        write.power_kw = { topic = "gen set/target" }
    """
    out, port = tmp_path / "out", free_port()
    site = write_test_site(tmp_path, SITE + driver)
    assert gridflock("access", site, "--out", out, "--port", port) == 0
    with (
        mosquitto_from(out / "broker" / "mosquitto.conf", port),
        Login(out, port, "agent-diesel") as agent,
        Login(out, port, "device-diesel") as device,
    ):
        topics = ("gen set/power", "gen set/target")
        assert [device.may_write(topic) for topic in topics] == [True, False]
        assert [agent.may_write(topic) for topic in topics] == [False, True]
        wait_until(lambda: "gen set/power" in agent.seen and "gen set/target" in device.seen)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--host", "hub\nallow_anonymous true"], "--host: found"),
        (["--host", "0.0.0.0"], "--host: found"),
        (["--port", "70000"], "--port: found 70000"),
        (["--bridged", "a b"], "--bridged: found"),
        (["--bridged", "north.example"], "add --host"),
    ],
)
def test_bad_options_write_nothing(tmp_path, capsys, arguments, message):
    out = tmp_path / "out"
    assert gridflock("access", write_test_site(tmp_path), "--out", out, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_it_overwrites_neither_a_users_files_nor_a_damaged_authority(tmp_path, capsys):
    site, out = write_test_site(tmp_path), tmp_path / "out"
    assert gridflock("access", site, "--out", tmp_path) == 2
    assert "new or empty folder" in capsys.readouterr().err
    gridflock("access", site, "--out", out)
    (out / "authority/ca.key").write_text("damaged")
    before = secrets_of(out)
    assert gridflock("access", site, "--out", out) == 2
    assert "ca.key" in capsys.readouterr().err
    assert secrets_of(out) == before


@pytest.mark.parametrize("auth", ["password", "certificate"])
def test_agents_on_two_bridged_brokers_reach_the_optimum(tmp_path, auth):
    site, out, first, second = write_test_site(tmp_path), tmp_path / "out", free_port(), free_port()
    options = "--port", first, "--bridged", f"localhost:{second}", "--auth", auth
    assert gridflock("access", site, "--out", out, *options) == 0
    roles = {  # PV_1 is the middle of the line, so every link crosses the bridge
        "agent-diesel": (first, "agent", site, "diesel"),
        PV: (second, "agent", site, "PV_1"),
        TOWN: (first, "agent", "--", site, "-town"),
        "supervisor": (second, "supervisor", site),
        "plant": (first, "plant", site, "--speed=1"),
    }
    with ExitStack() as stack:
        for name, port in {"broker": first, f"broker-localhost-{second}": second}.items():
            stack.enter_context(mosquitto_from(out / name / "mosquitto.conf", port))
        viewer = stack.enter_context(Login(out, first, "viewer"))
        if auth == "certificate":  # only the bridge's login differs
            with Login(out, second, PV) as pv:
                topic = UNDER + "device/PV_1/state"
                wait_until(lambda: pv.may_write(topic) and topic in viewer.seen)
                assert not pv.may_write(UNDER + "device/diesel/state")
            return
        for login, (port, command, *rest) in roles.items():
            argv = [command, f"--broker=mqtts://127.0.0.1:{port}", *rest]
            stack.enter_context(role(argv, login_variables(out, login)))
        assert_agreed_optimum(viewer)
