"""Each bundle passes its own validator, and its commands run."""

import configparser
import re
import shlex
import shutil
import subprocess
import tomllib
from base64 import b64decode
from contextlib import ExitStack
from urllib.request import urlopen

import numpy as np
import pytest
import yaml

from gridflock.broker.embedded import free_port
from gridflock.broker.heartbeat import read_health
from gridflock.deploy.names import agent_login, slug
from gridflock.site import example_path, load_site
from tests.support.access import (
    SITE,
    Login,
    assert_agreed_optimum,
    gridflock,
    mosquitto_from,
    role,
    write_test_site,
)
from tests.support.brokers import wait_until

AWKWARD = ["pv-1", "pv_1", "PV-1", "on", "123", "_", "broker", "x" * 80]
DRIVER = """
[devices.diesel.driver]
type = "mqtt"
broker = "mqtt://localhost"
username = "$USER: %h"
password_file = "gen.secret"
read.power_kw = { topic = "gen/power" }
"""


def deploy(site, target, *options):
    out = site.parent / target
    assert gridflock("deploy", site, "--target", target, "--out", out, *options) == 0
    return out


@pytest.fixture
def awkward(tmp_path):
    (tmp_path / "gen.secret").write_text("the generator's password")
    loads = "".join(f'[devices.{name}]\nkind = "load"\ndemand_kw = 1\n' for name in AWKWARD)
    meters = "".join(
        f'[devices.{name}.driver]\ntype = "sunspec"\nhost = "localhost"\n'
        for name in ("PV_1", "-town", *AWKWARD)
    )
    return write_test_site(tmp_path, re.sub(r"\[graph]\n.*\n", "", SITE) + DRIVER + loads + meters)


def test_names_never_collide_and_are_dns_labels():
    names = [*AWKWARD, "-", "x" * 81, slug("pv_1"), "a--b", "a-b"]
    assert len(set(map(slug, names))) == len(names)
    assert all(re.fullmatch(r"[a-z][a-z0-9-]{0,61}[a-z0-9]", agent_login(n)) for n in names)


def test_compose_accepts_the_bundle(awkward):
    command = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    if not shutil.which(command[0]) or subprocess.call([*command, "version"]):
        pytest.skip("Compose is not installed (apt-get install docker-compose)")
    out = deploy(awkward, "compose")
    done = subprocess.run([*command, "config"], cwd=out, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    services = yaml.safe_load(done.stdout)["services"]
    agents = [each["command"][-1] for name, each in services.items() if name.startswith("agent-")]
    assert sorted(agents) == sorted(load_site(awkward).devices)
    assert not any(each["user"].startswith("0") for each in services.values())
    assert all("127.0.0.1" in str(services[name]["ports"]) for name in ("broker", "dashboard"))


def test_systemd_accepts_the_bundle(awkward):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    units = sorted((deploy(awkward, "systemd", "--auth=certificate") / "units").iterdir())
    assert len(units) == len(load_site(awkward).devices) + 3
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "gridflock" not in done.stdout + done.stderr  # an unknown key is only a warning


def test_kubernetes_accepts_the_bundle(awkward):
    validator = pytest.importorskip("kubernetes_validate.utils")
    out = deploy(awkward, "kubernetes")
    objects = [
        each
        for name in ("gridflock.yaml", "secrets.yaml")
        for each in yaml.safe_load_all((out / name).read_text())
    ]
    names = [(each["kind"], each["metadata"]["name"]) for each in objects]
    assert len(set(names)) == len(names)
    for (kind, name), each in zip(names, objects, strict=True):
        if not name.startswith("agent-") or name == "agent-diesel":  # the rest differ only in name
            validator.validate(each, validator.latest_version(), strict=True)
        for volume in each["spec"]["template"]["spec"]["volumes"] if kind == "Deployment" else ():
            match volume:
                case {"secret": {"secretName": wanted}}:
                    assert ("Secret", wanted) in names
                case {"configMap": {"name": wanted}}:
                    assert ("ConfigMap", wanted) in names
                case {"persistentVolumeClaim": {"claimName": wanted}}:
                    assert ("PersistentVolumeClaim", wanted) in names
    secret = objects[names.index(("Secret", "agent-diesel"))]["data"]["driver.password_file"]
    assert b64decode(secret) == b"the generator's password"
    holders = [f for f in out.rglob("*") if f.is_file() and secret in f.read_text()]
    assert [(f.name, f.stat().st_mode & 0o777) for f in holders] == [("secrets.yaml", 0o600)]


@pytest.mark.parametrize("case", ["example", "ouessant", "feeder13"])
def test_each_agent_has_only_its_own_table_and_columns(tmp_path, request, case):
    path = example_path()
    if case != "example":
        path = request.getfixturevalue("shared") / "cases" / f"{case}.toml"
    assert gridflock("deploy", path, "--target=compose", "--out", tmp_path) == 0
    whole = load_site(path)
    horizon = whole.control.horizon_at(whole.span()[0])
    for name in whole.devices:
        folder = tmp_path / "sites" / agent_login(name)
        part = load_site(folder / "site.toml", whole=False)
        mine, expected = part.agent(name), whole.agent(name)
        assert list(part.devices) == [name]
        assert (mine.neighbours, mine.forms_grid) == (expected.neighbours, expected.forms_grid)
        np.testing.assert_equal(mine.feed.window(horizon), expected.feed.window(horizon))
        for spec in mine.feed.files.values():
            last_row = (folder / spec.file).read_text().splitlines()[-1]
            assert last_row.count(",") <= len(mine.feed.files)


def test_a_drivers_secret_goes_to_its_agent_alone(awkward):
    out = deploy(awkward, "compose")
    holders = [f for f in out.rglob("*") if f.is_file() and "generator's" in f.read_text()]
    assert holders == [out / "logins/agent-diesel/driver.password_file"]
    assert holders[0].stat().st_mode & 0o777 == 0o600
    tables = tomllib.loads((out / "sites/agent-diesel/site.toml").read_text())
    driver = tables["devices"]["diesel"]["driver"]
    assert driver["password_file"] == "/run/gridflock/login/driver.password_file"
    assert driver["username"] == "$USER: %h"


def test_real_and_simulated_devices_are_not_mixed(tmp_path, capsys, caplog):
    site, message = write_test_site(tmp_path, SITE + DRIVER), "devices.PV_1 has no driver"
    for command in (
        ("deploy", site, "--target=compose", "--out", tmp_path / "out"),
        ("agent", site, "PV_1", f"--broker=mqtt://127.0.0.1:{free_port()}"),
    ):
        assert gridflock(*command) == 2 and message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert gridflock("check", site) == 0 and message in caplog.text


def test_a_missing_series_writes_nothing(tmp_path, capsys):
    site = write_test_site(tmp_path)
    (tmp_path / "all data.csv").unlink()
    assert gridflock("deploy", site, "--target=compose", "--out", tmp_path / "out") == 2
    assert "all data.csv" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def compose_services(out, scratch):
    """Each service's arguments and variables, with its mounts as this machine's paths."""
    for name, service in yaml.safe_load((out / "compose.yaml").read_text())["services"].items():
        mounts = {v.split(":")[1]: str(out / v.split(":")[0]) for v in service["volumes"]}
        mounts |= {"//broker:": "//localhost:", "0.0.0.0": "127.0.0.1"}
        yield name, service.get("command"), service.get("environment"), mounts


def systemd_services(out, scratch):
    """The same from the units, as install.sh lays them out."""
    subprocess.run(["sh", out / "install.sh"], env={"DESTDIR": scratch}, check=True)
    for file in (scratch / "etc/systemd/system").iterdir():
        name, text = file.name.split(".")[1], file.read_text()
        unit = configparser.ConfigParser(strict=False, interpolation=None)
        unit.read_string(text)
        credentials = scratch / "credentials" / name
        credentials.mkdir(parents=True)
        for key, source in re.findall(r"^LoadCredential=(.*):(.*)", text, re.M):
            shutil.copy(f"{scratch}{source}", credentials / key)
        for key in unit["Service"].keys() & {"statedirectory", "runtimedirectory"}:
            (scratch / unit["Service"][key]).mkdir(exist_ok=True)
        places = {"/etc/gridflock": f"{scratch}/etc/gridflock", "%d": str(credentials)}
        places |= {"%S": str(scratch), "%t": str(scratch)}
        variables = dict(re.findall(r"^Environment=(GRIDFLOCK\w+)=(.*)", text, re.M))
        yield name, shlex.split(unit["Service"]["ExecStart"])[2:], variables, places


@pytest.mark.parametrize(
    ("target", "services", "auth"),
    [("compose", compose_services, "password"), ("systemd", systemd_services, "certificate")],
)
def test_a_bundles_commands_agree_as_plain_processes(tmp_path, target, services, auth):
    port, web = free_port(), free_port()
    options = "--port", port, "--dashboard-port", web, "--auth", auth, "--start=2030-06-01T02:00"
    site = write_test_site(tmp_path, SITE + "[monitor]\nhome_assistant = true\n")
    out, log = deploy(site, target, *options, "--duration=3h"), tmp_path / "mosquitto.log"
    (tmp_path / "all data.csv").unlink()  # the bundle stands alone
    with ExitStack() as stack:
        children = []
        for name, arguments, variables, places in services(out, tmp_path / "root"):

            def here(text, places=places):
                return re.sub("|".join(map(re.escape, places)), lambda m: places[m[0]], text)

            if name == "broker":
                text = here((out / "broker/mosquitto.conf").read_text())
                text = re.sub(r"listener .*", f"listener {port} 127.0.0.1", text)
                text = text.replace("log_dest stderr", f"log_dest file {log}\nlog_type debug")
                (tmp_path / "mosquitto.conf").write_text(f"user root\n{text}")
                continue
            variables = {key: here(value) for key, value in variables.items()}
            variables["GRIDFLOCK_HEALTH_FILE"] = str(tmp_path / f"{name}.health")
            children.append(stack.enter_context(role(map(here, arguments), variables)))
        stack.enter_context(mosquitto_from(tmp_path / "mosquitto.conf", port))
        assert_agreed_optimum(stack.enter_context(Login(out, port, "viewer")))
        for name in ("agent-diesel", "supervisor", "dashboard", "plant"):
            wait_until(lambda name=name: read_health(tmp_path / f"{name}.health") == "connected")
        wait_until(lambda: b"diesel" in urlopen(f"http://127.0.0.1:{web}/metrics").read())
        assert [child.poll() for child in children] == [None] * 6
    assert "Received PUBLISH" in log.read_text()
    assert not re.findall("Denied .*", log.read_text())  # the access list has all that roles write
