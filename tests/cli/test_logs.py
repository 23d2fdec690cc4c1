import json
import logging

import pytest

from gridflock.cli.logs import JsonFormatter


@pytest.mark.parametrize(
    ("flags", "env"), [(["--log-format=json"], {}), ([], {"GRIDFLOCK_LOG_FORMAT": "json"})]
)
def test_an_error_is_one_json_line(cli, flags, env):
    done = cli("check", "absent.toml", *flags, env=env)
    entry = json.loads(done.stderr)
    assert (done.returncode, entry["level"]) == (2, "error")
    assert "absent.toml" in entry["message"]


def test_an_unknown_format_is_an_error(cli):
    done = cli("check", "absent.toml", env={"GRIDFLOCK_LOG_FORMAT": "jsn"})
    assert (done.returncode, "did you mean 'json'?" in done.stderr) == (2, True)


def test_a_runs_children_log_through_it_as_entries_of_their_own(cli, write_site):
    site = write_site(
        'name = "s"\ndevices.a = { kind = "generator", max_kw = 9, cost = { linear = 1 } }\n'
        'devices.b = { kind = "load", demand_kw = 4 }'
    )
    done = cli("run", site, "--duration=5min", "--json", "--log-format=json", "--log-level=info")
    assert json.loads(done.stdout)["agreed_steps"] == 1
    entries = [json.loads(line) for line in done.stderr.splitlines()]
    connected = [it for it in entries if it["message"].startswith("connected to broker")]
    assert {"a", "b", "supervisor"} <= {it.get("process") for it in connected}


def test_a_traceback_stays_on_its_line():
    error = ValueError("two\nlines")
    record = logging.makeLogRecord({"levelname": "ERROR", "exc_info": (ValueError, error, None)})
    (line,) = JsonFormatter().format(record).splitlines()
    assert json.loads(line)["exception"] == "ValueError: two\nlines"
