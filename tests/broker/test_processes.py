"""Children, the embedded broker and the signals that stop them."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import pytest

from gridflock.broker import embedded
from gridflock.broker.connection import require_broker
from gridflock.broker.embedded import find_mosquitto, local_broker
from gridflock.broker.loop import ECHO_S, run
from gridflock.broker.processes import Children
from gridflock.errors import GridflockError, InputError
from tests.support.brokers import eventually, wait_until

STUBBORN = ["sh", "-c", "trap '' TERM; echo ready; exec sleep 600"]
needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")

PARENT = f"""
import asyncio, sys
from gridflock.broker import processes
from gridflock.broker.embedded import local_broker
from gridflock.broker.loop import run

async def main(mode):
    if mode == "portable":
        processes._die_with_parent = lambda: None
    async with local_broker() as broker, processes.Children(grace_s=600) as children:
        child = await children.start("c", {STUBBORN} if mode == "stubborn" else ["sleep", "600"])
        while mode == "stubborn" and not child.last_lines:
            await asyncio.sleep(0.01)
        try:
            print(broker.pid, child.pid, flush=True)
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            print("cancelled", flush=True)
            if mode != "catch":
                raise
            return "kept"

try:
    print(run(main(sys.argv[1])))
except KeyboardInterrupt:
    print("interrupted")
"""


def alive(pid):
    """An orphan that nobody has reaped counts as dead."""
    try:
        with open(f"/proc/{pid}/stat") as file:  # noqa: PTH123
            return file.read().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            return False
        return True


@contextmanager
def parent(mode, directory):
    argv, env = [sys.executable, "-c", PARENT, mode], os.environ | {"TMPDIR": str(directory)}
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            pids = [int(word) for word in process.stdout.readline().split()]
            assert [alive(pid) for pid in pids] == [True, True]
            yield process
            wait_until(lambda: not any(map(alive, pids)))
        finally:
            process.kill()


@pytest.mark.parametrize("mode", ["plain", "portable"])
def test_no_child_outlives_a_parent_killed_outright(mode, tmp_path):
    with parent(mode, tmp_path) as process:
        process.kill()


@pytest.mark.parametrize(
    ("number", "mode", "last_word"),
    [(signal.SIGINT, "plain", "interrupted"), (signal.SIGTERM, "catch", "kept")],
)
def test_a_signal_cancels_the_job_and_cleans_up(number, mode, last_word, tmp_path):
    with parent(mode, tmp_path) as process:
        process.send_signal(number)
        assert process.stdout.read().split() == ["cancelled", last_word]
    assert not list(tmp_path.iterdir())


def test_a_second_interrupt_cuts_the_grace_short_and_leaves_nothing(tmp_path):
    with parent("stubborn", tmp_path) as process:
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "cancelled\n"
        time.sleep(ECHO_S)
        process.send_signal(signal.SIGINT)
        assert process.stdout.read() == "interrupted\n"
    assert not list(tmp_path.iterdir())


def test_a_failure_is_reported_with_its_last_words_and_stdout_stays_clean(capfd, caplog):
    async def scenario():
        async with Children() as children:
            script = "echo out; echo $WORD >&2; exit 2"
            await children.start("pv", ["sh", "-c", script], env={"WORD": "bad"}, restart=True)
            with pytest.raises(GridflockError, match="cannot start wind"):
                await children.start("wind", ["/no/such/program"])
            return await children.failure()

    assert run(scenario()) == ("pv", 2, ["out", "bad"])
    assert "pv: bad" in caplog.messages
    assert capfd.readouterr().out == ""


def test_a_child_that_dies_is_started_again():
    async def scenario():
        async with Children() as children:
            child = await children.start("pv", ["sleep", "600"], restart=True)
            first = child.pid
            assert os.getpgid(first) != os.getpgid(0)
            os.kill(first, signal.SIGKILL)
            await eventually(lambda: child.restarts == 1)
            assert child.pid != first
            assert alive(child.pid)
        assert not alive(child.pid)

    run(scenario())


def test_stopped_and_stubborn_children_are_ended_and_reaped():
    async def scenario():
        async with Children(grace_s=0.2) as children:
            stopped = await children.start("stopped", ["sleep", "600"])
            stubborn = await children.start("stubborn", STUBBORN)
            await eventually(lambda: stubborn.last_lines)
            os.kill(stopped.pid, signal.SIGSTOP)
        return stopped.pid, stubborn.pid

    for pid in run(scenario()):
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize("kind", [pytest.param("mosquitto", marks=needs_mosquitto), "amqtt"])
def test_the_local_broker_is_quiet_and_comes_back_on_its_port(kind, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("GRIDFLOCK_EMBEDDED_BROKER", kind)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    async def scenario():
        async with local_broker() as broker:
            assert (broker.kind, broker.address.host) == (kind, "127.0.0.1")
            assert not caplog.messages
            first = broker.pid
            os.kill(first, signal.SIGKILL)
            await eventually(lambda: broker.pid != first)
            await require_broker([broker.address], patience_s=30)
        assert not alive(broker.pid)

    run(scenario())
    assert not list(tmp_path.iterdir())


def test_a_local_broker_that_cannot_start_says_why(monkeypatch):
    async def start(*arguments):
        async with local_broker(*arguments):
            pass

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="port"):
        run(start("auto", taken.getsockname()[1]))
    monkeypatch.setattr(embedded, "broker_command", lambda *_: ["sh", "-c", "echo no room; exit 1"])
    with pytest.raises(GridflockError, match=r"did not start .*no room"):
        run(start())
    monkeypatch.setattr(embedded, "find_mosquitto", lambda: None)
    with pytest.raises(InputError, match="apt-get install mosquitto"):
        run(start("mosquitto"))
    monkeypatch.setenv("GRIDFLOCK_EMBEDDED_BROKER", "mosqito")
    with pytest.raises(InputError, match="did you mean 'mosquitto'"):
        run(start())
