import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from gridflock.agents.report import DevicePlan, FrozenInputs, Report, SupervisorState
from gridflock.agents.supervisor.history import History, read_recent
from gridflock.devices.model import BALANCE
from gridflock.errors import InputError
from tests.support.commands import ROOT

DAY = 86400


def step(number, power_kw=5.0, time=None):
    """The arguments of `record`. A power of None is a step that was not agreed."""
    time = 300.0 * number if time is None else time
    agreed = power_kw is not None
    status, cost = ("optimal", 2.0) if agreed else ("not_converged", None)
    plan = DevicePlan(2.0, [power_kw], {}, {BALANCE: [0.25]}) if agreed else None
    inputs = FrozenInputs([time, time + 300], {}, {"soc": 0.5})
    verdict = SupervisorState(str(time), number, status, cost, 2.0, 1e-6, 7, None)
    return verdict, {"store": Report(number, status, 1, inputs, plan)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a folder?" / "history.sqlite"


def test_steps_come_back_once_and_in_order(path):
    with closing(History(path, DAY)) as history:
        for arguments in (step(2), step(1), step(3), step(2, 9.0), step(3, None)):
            history.record(*arguments)
        assert history.verdicts(2) == [step(2)[0], step(3)[0]]
        past = read_recent(path, 2)
    assert [(s.time, s.power_kw, s.soc, s.price) for s in past] == [
        (600, {"store": 9.0}, {"store": 0.5}, 0.25),
        (900, {"store": 5.0}, {"store": 0.5}, 0.25),
    ]


def test_old_steps_expire_but_a_leap_of_the_clock_does_not_empty_the_file(path):
    with closing(History(path, DAY)) as history:
        for number in range(400):
            history.record(*step(number))
        assert [v.step for v in history.verdicts()] == list(range(399 - 288, 400))
        history.record(*step(400, time=1e4 * DAY))
        assert len(history.verdicts()) == 289 - 100 + 1
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT count(*) FROM devices").fetchone() == (190,)


def test_nothing_recorded_is_lost_to_a_kill(path):
    script = f"""
import itertools
from tests.agents.test_history import History, step
history = History({str(path)!r}, 1e12)
for number in itertools.count():
    history.record(*step(number))
    print(number, flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE) as it:
        for _ in range(200):
            it.stdout.readline()
        it.kill()
        recorded = 200 + it.stdout.read().count(b"\n")
    assert it.returncode == -signal.SIGKILL
    with closing(History(path, 1e12)) as history:
        assert [v.step for v in history.verdicts()][:recorded] == list(range(recorded))


@pytest.mark.parametrize("damaged_from", [0, 4096], ids=["header", "tables"])
def test_a_corrupt_file_is_set_aside(path, caplog, damaged_from):
    with closing(History(path, DAY)) as history:
        history.record(*step(1))
    damaged = path.read_bytes()[:damaged_from].ljust(path.stat().st_size, b"x")
    path.write_bytes(damaged)
    with closing(History(path, DAY)) as history:
        history.record(*step(2))
        assert [v.step for v in history.verdicts()] == [2]
    assert path.with_suffix(".sqlite.corrupt-1").read_bytes() == damaged
    assert "corrupt-1" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [("user_version = 2", "schema version 2"), ("application_id = 0", "not a gridflock history")],
)
def test_a_newer_or_foreign_database_is_refused_untouched(path, change, message):
    History(path, DAY).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA {change}")
    before = path.read_bytes()
    for use in (History, read_recent):
        with pytest.raises(InputError, match=message):
            use(path, 10)
    assert path.read_bytes() == before
