"""A generated broker, clients that log in to it, and a bundle's commands as plain processes."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5

from gridflock.broker.embedded import find_mosquitto
from gridflock.cli import main
from tests.support.brokers import wait_until
from tests.support.commands import ROOT

SITE = """
name = "Test_site"
[control]
horizon = [{ step = "1h", count = 2 }]
[graph]
links = [["diesel", "PV_1"], ["PV_1", "-town"]]
[devices.diesel]
kind = "generator"
max_kw = 100
cost = { linear = 0.2, quadratic = 0.001 }
[devices.PV_1]
kind = "solar"
max_kw = 50
available_kw = { file = "all data.csv", column = "sun", scale = 10 }
[devices.-town]
kind = "load"
demand_kw = { file = "all data.csv", column = "homes" }
"""
DATA = "time,homes,sun\n" + "".join(f"2030-06-01T{hour:02}:00,80,3\n" for hour in range(24))
OPTIMUM = 2 * (0.2 * 50 + 0.001 * 50**2)  # the diesel covers 80 - 30 kW, for two hours
UNDER = "gridflock/Test_site/"


def write_test_site(folder, text=SITE):
    (folder / "all data.csv").write_text(DATA)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def gridflock(*arguments):
    """In this process, which saves the imports."""
    return main(list(map(str, arguments)))


def login_variables(folder, login):
    words = shlex.split((folder / "logins" / login / "env").read_text())
    return dict(word.split("=", 1) for word in words if word != "export")


@contextmanager
def process(argv, env=None):
    child = subprocess.Popen(argv, env=os.environ | {"PYTHONPATH": str(ROOT)} | (env or {}))
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def role(arguments, env):
    return process([sys.executable, "-m", "gridflock", *map(str, arguments)], env)


@contextmanager
def mosquitto_from(configuration, port):
    """Yields a function that reloads it."""
    if not find_mosquitto():
        pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")

    def listening():
        assert child.poll() is None, "Mosquitto did not start"
        with socket.socket() as sock:
            return sock.connect_ex(("127.0.0.1", port)) == 0

    with process([find_mosquitto(), "-c", str(configuration)]) as child:
        wait_until(listening)
        yield lambda: child.send_signal(signal.SIGHUP)


class Login(ExitStack):
    """A client subscribed to everything. With MQTT 5, the broker says when it refuses a message."""

    def __init__(self, folder, port, login=None, *, client_id="", password=None):
        super().__init__()
        self.seen, self._answers, self.lost = {}, {}, threading.Event()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, reconnect_on_failure=False
        )
        home = folder / "logins" / (login or "nobody")
        own = [home / "client.crt", home / "client.key"] if (home / "client.key").exists() else []
        client.tls_set(folder / "authority" / "ca.crt", *own)
        if login and not own:
            client.username_pw_set(login, password or (home / "password").read_text().strip())
        subscribed = threading.Event()
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_disconnect = lambda *_: self.lost.set()
        client.on_message = lambda _c, _d, m: self.seen.__setitem__(m.topic, m.payload)
        client.on_publish = lambda _c, _d, mid, reason, _p: self._answers.__setitem__(mid, reason)
        try:
            client.connect("127.0.0.1", port)
        except OSError:
            self.lost.set()
        else:
            client.loop_start()
            self.callback(client.loop_stop)
            self.callback(client.disconnect)
        wait_until(lambda: subscribed.is_set() or self.lost.is_set())
        self.accepted = subscribed.is_set()

    def may_write(self, topic):
        mid = self._client.publish(topic, b"x", qos=1).mid
        wait_until(lambda: mid in self._answers)
        return not self._answers[mid].is_failure

    def document(self, topic):
        wait_until(lambda: topic in self.seen, timeout_s=120)
        return json.loads(self.seen[topic])


def assert_agreed_optimum(viewer):
    state = viewer.document(UNDER + "supervisor/state")
    assert state["status"] == "optimal"
    assert state["cost"] == pytest.approx(OPTIMUM, rel=1e-4)
    for name, power_kw in {"diesel": 50, "PV_1": 30, "-town": -80}.items():
        state = viewer.document(f"{UNDER}device/{name}/state")
        assert (state["mode"], state["power_kw"]) == ("agreed", pytest.approx(power_kw, abs=0.05))
