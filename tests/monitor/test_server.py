import json
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from gridflock.agents.supervisor.history import History
from gridflock.monitor.server import serving
from gridflock.monitor.sites import Sites
from tests.agents.test_history import step
from tests.support.brokers import wait_until
from tests.support.commands import started
from tests.support.news import step_of


def ask(url, path, method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()


@pytest.fixture(scope="module")
def url():
    with serving(Sites(), 0, names=["Hub.example"]) as url:
        yield url


def test_it_is_on_loopback_and_its_page_may_load_nothing_from_elsewhere(url):
    status, headers, _ = ask(url, "/")
    assert (status, urlsplit(url).hostname) == (200, "127.0.0.1")
    rules = [rule.split() for rule in headers["Content-Security-Policy"].split(";")]
    assert ["default-src", "'none'"] in rules
    assert {source for _, *sources in rules for source in sources} == {"'none'", "'self'"}


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_it_is_read_only(url, method):
    assert ask(url, "/api/state", method)[0] == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]", 200),
        ("hub.example", 200),
        ("other.example", 403),
        ("[", 403),
    ],
)
def test_it_answers_only_to_its_own_names(url, host, status):
    assert {ask(url, path, Host=host)[0] for path in ("/", "/api/state", "/metrics")} == {status}


def test_it_serves_only_its_own_files(url):
    assert ask(url, "/vendor/uPlot.min.css")[0] == ask(url, "/api/state?hours=x")[0] == 200
    assert ask(url, "/../server.py")[0] == 404


def test_the_command_joins_history_to_news_and_outlives_the_broker(mosquitto, spy, tmp_path):
    with closing(History(tmp_path / "history.sqlite", 1e9)) as history:
        history.record(*step(0, 3.0))
    options = "--broker", mosquitto.url, "--port=0", "--history", tmp_path / "history.sqlite"
    with started("dashboard", *options) as process:
        url = process.stdout.readline().split()[-1]

        def state(site=""):
            return json.loads(ask(url, f"/api/state?site={site}")[2])

        wait_until(lambda: state()["connected"])
        mosquitto.stop()
        wait_until(lambda: not state()["connected"])
        mosquitto.start()
        wait_until(lambda: state()["connected"])
        agents = spy(mosquitto)
        for site, name in (("other", "pump"), ("farm", "store")):
            for topic, payload in step_of(name, 1, 4.0, start=0):
                agents.publish(f"gridflock/{site}/{topic}", payload)
        wait_until(lambda: len(state()["sites"]) == 2 and state("farm")["site"]["status"])
        assert state("farm")["site"]["series"]["power_kw"][0]["values"][:2] == [3, 4]
        assert state("other")["site"]["series"]["time"][0] == 300
        assert b'agent_up{device="store",site="farm"} 1.0' in ask(url, "/metrics")[2]
        process.terminate()
        assert process.wait() == 0


def test_bad_options_are_clear_errors(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, but a page of notes " * 9)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        dashboard = "dashboard", f"--broker=mqtt://127.0.0.1:{port}"
        for arguments, message in [
            ((*dashboard, f"--port={port}"), "choose a free port"),
            ((*dashboard, "--port=70000"), "not a port"),
            ((*dashboard, "--site=#"), "not a site's name"),
            ((*dashboard, "--history=notes.txt"), "notes.txt: cannot read the history"),
            (("run", "--dashboard=0", "--transport=memory"), "fed from MQTT"),
        ]:
            done = cli(*arguments)
            assert (done.returncode, message in done.stderr) == (2, True), done.stderr
