"""`gridflock plan`: its output, bad input, stopping, saved cuts and workers."""

import json
import signal
from pathlib import Path

import pytest

from gridflock.cli import main
from gridflock.planning import plan
from tests.support.studies import ONE_RESERVOIR, changed, plain_study, write

EXAMPLES = Path(__file__).parents[2] / "examples" / "planning"


@pytest.fixture
def run(tmp_path, capsys):
    """The exit status, and the JSON or else the error."""

    def run(study, *options):
        status = main(["plan", str(write(tmp_path, study)), "--json", *map(str, options)])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else err

    return run


def test_the_example_is_solved_shown_and_drawn(cli, tmp_path):
    done = cli("plan", EXAMPLES / "valley.toml", "--plot", "plot.svg")
    assert (done.returncode, done.stderr) == (0, "")
    assert "optimal: the bounds have met" in done.stdout and "in service from" in done.stdout
    assert "lower bound" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probabilities": [[0.5, 0.3, 0.1]] * 3}, "probabilities: those of stage 1 sum to 0.9"),
        ({"probabilities": [[0.5, 0.5]] * 3}, "stage 1 has 3 outcomes, but probabilities has 2"),
        ({"probabilities": 1}, "stage 1 has 3 outcomes, but probabilities has 1"),
        ({"thermal.gas.cost": [1, 2]}, "thermal.gas.cost: found a list of length 2"),
        ({"hydro.lake.inflow": [[1, 2]]}, "hydro.lake.inflow: found a list of length 1"),
        ({"regions.north.demand": "150"}, 'regions.north.demand: found "150"; write a number'),
        ({"regions.north.demand": {"peak": 1}}, "add [blocks]"),
        ({"thermal.gas.region": "nort"}, "unknown region 'nort'; did you mean 'north'?"),
        ({"thermal.gas.maxx": 1}, "thermal.gas.maxx: unknown key; did you mean 'max'?"),
        ({"thermal.gas.min": 2000}, "min (2000) is above max (1000)"),
        ({"hydro.lake.downstream": "lake"}, "the river loops: lake -> lake"),
        ({"hydro.lake.storage": 201}, "storage (201) is above max_storage (200)"),
        ({"hydro.lake.curve": [[1, 1], [2, 5]]}, "curve is not concave"),
        ({"thermal.gas.build": {"cost": 1, "latest": 4}}, "use a stage from 1 to 3"),
        ({"expansion.exclusive": [["gas", "lake"]]}, "unknown candidate 'gas'"),
        ({"thermal.gas.min": [0, 160, 0]}, "min output is more than it takes) in stage 2"),
        ({"thermal.gas.max": [150, 150, 0], "hydro.lake.max_turbine": 9}, "rest) in stage 3"),
        ({"hydro.lake.min_outflow": 70}, "hydro.lake.min_outflow in stage 3, outcome 1"),
    ],
)
def test_bad_input_is_named(run, changes, message):
    status, error = run(changed(ONE_RESERVOIR, changes))
    assert status == 2
    assert "study.toml: " in error and message in error


@pytest.mark.parametrize(
    ("options", "status", "rule"),
    [
        (["--max-iterations", 1], 1, "iterations"),
        (["--max-iterations", 2, "--stop", "iterations"], 0, "iterations"),
        (["--time-limit", "0.000001s"], 1, "time"),
        (["--stop", "stall"], 0, "stall"),
        (["--stop", "interval"], 0, "interval"),
    ],
)
def test_stopping_rules(run, options, status, rule):
    study = changed(ONE_RESERVOIR, {"solver": {"simulations": 50, "stall_iterations": 5}})
    found, result = run(study, *options)
    assert (found, result["stopped_by"]) == (status, rule)
    assert result["lower_bound"] <= 8333.34


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_study_resumes_to_the_same_end(run, tmp_path, monkeypatch, number):
    study, fixed = (
        plain_study(0, stages=5) | {"solver": {"simulations": 2}},
        ["--stop", "iterations"],
    )
    _, whole = run(study, *fixed, "--max-iterations", 3)
    after = plan.Run._after_sddp

    def interrupt(self, *progress):
        after(self, *progress)
        if self.policy.iterations == 2:
            signal.raise_signal(number)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(plan.Run, "_after_sddp", interrupt)
        status, error = run(study, *fixed)
    signal.signal(signal.SIGINT, previous)
    assert status == 130 and "study.cuts.json" in error
    _, resumed = run(study, *fixed, "--max-iterations", 1, "--resume")
    assert resumed["iterations"] == 3
    assert resumed["lower_bound"] == pytest.approx(whole["lower_bound"], rel=1e-12)
    assert resumed["lower_bound"] > whole["history"][0]["lower_bound"]


def test_cuts_are_neither_taken_from_another_study_nor_written_over_a_file(run, tmp_path):
    cuts = ["--cuts", tmp_path / "cuts.json"]
    assert run(ONE_RESERVOIR, *cuts)[0] == 0
    status, error = run(changed(ONE_RESERVOIR, {"thermal.gas.cost": 7}), *cuts, "--resume")
    assert status == 2 and "belong to another study" in error
    status, error = run(ONE_RESERVOIR, "--cuts", tmp_path / "study.toml")
    assert status == 2 and "holds no cuts" in error


def test_processes_and_a_dask_cluster_give_the_same_result(run):
    distributed = pytest.importorskip("distributed")
    study = plain_study(7, stages=4, outcomes=6)

    def answer(*where):
        status, result = run(study, *where)
        assert status == 0
        return result | {"seconds": None}

    alone = answer("--workers", 1)
    assert answer("--workers", 2) == alone
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster:
        assert answer("--cluster", cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks > 0
