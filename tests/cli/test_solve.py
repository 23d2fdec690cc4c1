import json

import pytest

from gridflock import load_site
from tests.support.checks import assert_optimal
from tests.support.commands import ROOT

MUST_RUN = """name = "must-run"
[devices.diesel]
kind = "generator"
min_kw = 80
max_kw = 100
[devices.load]
kind = "load"
demand_kw = 50
"""


@pytest.mark.parametrize(
    ("index", "method", "broker"),
    [
        (5, "admm", "mosquitto"),
        (8, "admm", "amqtt"),
        (9, "admm-consensus", "auto"),
        (11, "admm-accelerated", "auto"),
        (0, "replicator", "auto"),
    ],
)
def test_over_mqtt(cli, shared, request, index, method, broker):
    case = json.loads((shared / "cases/expected.json").read_text())[index]
    path = shared / "cases" / case["site"]
    arguments, environment = ["--at", case["at"], "--method", method, "--json"], {}
    if broker == "mosquitto":
        arguments += ["--broker", request.getfixturevalue("mosquitto").url]
    else:
        environment["GRIDFLOCK_EMBEDDED_BROKER"] = broker
    done = cli("solve", path, *arguments, env=environment)
    assert done.returncode == 0, done.stderr
    solution = json.loads(done.stdout)
    assert_optimal(load_site(path), case["at"], solution, case["cost"])
    assert solution["iterations"] <= solution["rounds"] <= solution["messages"]


@pytest.mark.parametrize("command", [["solve", "--at"], ["run", "--start"]], ids=["solve", "run"])
def test_an_infeasible_site_names_the_step_and_publishes_no_plan(
    cli, write_site, mosquitto, spy, command
):
    seen = spy(mosquitto, "gridflock/must-run/device/#")
    name, option = command
    done = cli(name, write_site(MUST_RUN), option, "2030-01-01T00:00", "--broker", mosquitto.url)
    assert done.returncode == 1
    assert "infeasible" in done.stderr and "step 1 (2030-01-01T00:00" in done.stderr
    reports = [json.loads(payload) for payload in seen.payloads("+/+/+/+/report")]
    assert reports and all(report["plan"] is None for report in reports)
    assert all(json.loads(state)["mode"] == "safe" for state in seen.payloads("+/+/+/+/state"))


def test_a_broker_that_cannot_be_reached(cli, write_site, mosquitto):
    mosquitto.stop()
    done = cli("solve", write_site(MUST_RUN), "--at", "2030-01-01T00:00", "--broker", mosquitto.url)
    assert done.returncode == 2
    assert mosquitto.url in done.stderr and "Traceback" not in done.stderr


def test_compare_shows_every_method_and_draws_a_plot(cli, shared, tmp_path):
    done = cli("compare", shared / "cases/ouessant.toml", "--at", "2016-04-18T06:00")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("optimal") == 4 and "cannot plan a site with storage" in done.stdout
    assert (tmp_path / "gridflock-out/convergence.png").read_bytes().startswith(b"\x89PNG")


def test_compare_gives_a_warning_once(cli, write_site):
    battery = "capacity_kwh = 1e4, max_charge_kw = 1, max_discharge_kw = 1, soc = 0, final_soc = 1"
    text = MUST_RUN.replace("min_kw = 80", "min_kw = 0")
    site = write_site(text + f'[devices]\nstore = {{ kind = "battery", {battery} }}\n')
    done = cli("compare", site, "--at", "2030-01-01T00:00")
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("out of reach") == 1


def test_an_agent_whose_planning_breaks_ends_the_solve(cli, write_site, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "from gridflock.protocols.local import MeritOrder\nMeritOrder.respond = lambda *_: 1 / 0\n"
    )
    site = write_site(MUST_RUN.replace("min_kw = 80", "min_kw = 0"))
    broken = {"PYTHONPATH": f"{ROOT}:{tmp_path}"}
    done = cli("solve", site, "--at", "2030-01-01T00:00", env=broken, timeout=120)
    assert done.returncode == 1 and "division by zero" in done.stderr
