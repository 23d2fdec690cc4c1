import csv
import json

import pytest

from gridflock.cli import main
from gridflock.examples import example_path
from gridflock.examples.dongfushan import profiles_csv
from gridflock.planning.sizing.problem import Problem

QUICK = "--population", "8", "--generations", "2"
SITE = """
name = "farm"
currency = "KES"
devices.barn = { kind = "load", demand_kw = 10 }
devices.pv = { kind = "solar", max_kw = 10, available_kw = 4 }
devices.diesel = { kind = "generator", max_kw = 20, cost = { linear = 0.3 }, co2_kg_per_kwh = 1 }
"""
PV = "[sizing.devices.pv]\nkw = [0, 10, 20]\ncost_per_kw = 20000\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return call


def test_the_example_is_what_its_generator_writes():
    assert example_path("dongfushan").with_suffix(".csv").read_text() == profiles_csv()


def test_a_point_is_picked_from_the_saved_front_and_runs(run, tmp_path, monkeypatch):
    run("init", "island", "--example", "dongfushan")
    site = tmp_path / "island/site.toml"
    text = site.read_text(encoding="utf-8").replace("[sizing]", '[sizing]\nduration = "2d"')
    site.write_text(text.replace("count = 24", "count = 3"), encoding="utf-8")
    status, out, _ = run("size", site, *QUICK)
    assert status == 0 and "balanced" in out
    assert (tmp_path / "gridflock-out/front.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "gridflock-out/front.csv").read_text().splitlines()))

    monkeypatch.setattr(Problem, "evaluate", None)
    options = "--pick", "2", "--write", "far/away/site.toml", "--out", "gridflock-out", "--json"
    result = json.loads(run("size", site, *QUICK, *options)[1])
    assert result["front"][1]["cost"] == pytest.approx(float(rows[1]["cost"]))
    monkeypatch.chdir(tmp_path / "far/away")
    options = "--duration", "1h", "--transport", "memory", "--method", "central", "--json"
    assert json.loads(run("run", "site.toml", "--speed", "max", *options)[1])["agreed_steps"] == 1


def test_a_small_problem_is_enumerated_and_json_alone_writes_nothing(run, write_site, tmp_path):
    result = json.loads(run("size", write_site(SITE + PV), "--json")[1])
    assert [point["design"] for point in result["front"]] == [{"pv.kw": kw} for kw in (0, 10, 20)]
    assert [point["co2_kg"] for point in result["front"]] == pytest.approx([87600, 52560, 17520])
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


def test_a_site_without_the_table_is_sized_at_costs_said_to_be_guessed(cli):
    done = cli("size", example_path(), *QUICK, "--json")
    assert "GUESSED" in done.stderr and "[sizing.devices.diesel]" in done.stderr
    result = json.loads(done.stdout)
    assert "lithium.kwh" in result["front"][0]["design"]
    assert "emissions are GUESSED" in done.stderr and result["present"]["co2_kg"] > 0


def test_an_interrupted_search_keeps_its_front(run, write_site, monkeypatch):
    evaluate_all = Problem.evaluate_all

    def interrupt(problem, batch):
        if (10,) in batch:
            raise KeyboardInterrupt
        return evaluate_all(problem, batch)

    monkeypatch.setattr(Problem, "evaluate_all", interrupt)
    status, out, _ = run(
        "size", write_site(SITE + PV.replace("[0, 10, 20]", "{ max = 20 }")), "--json"
    )
    assert status == 130 and json.loads(out)["evaluated"] == 10


@pytest.mark.parametrize(
    ("table", "options", "status", "message"),
    [
        ("", (), 2, "add a table such as [sizing.devices.pv] with kw = { min = 0, max = 20 }"),
        (PV.replace(".pv", ".pvv"), (), 2, "did you mean 'pv'?"),
        (PV.replace(".pv", ".barn"), (), 2, "kind 'load' cannot be sized"),
        (PV.replace("kw", "kwh"), (), 2, "sizing.devices.pv.cost_per_kwh: this is for a battery"),
        ("[sizing.devices.pv]\nkw = 5", (), 2, "add cost_per_kw"),
        (PV.replace("[0, 10, 20]", "{ min = 9, max = 3 }"), (), 2, "min (9) is above max (3)"),
        (PV.replace("[0, 10, 20]", "{ mx = 3 }"), (), 2, "did you mean 'max'?"),
        (PV + "[sizing.rule]\nstop_soc = 80", (), 2, "a share from 0 to 1"),
        ('[sizing]\nduration = "5min"\n' + PV, (), 2, "makes 0 steps"),
        (PV, ("--pick", "4"), 2, "a number from 1 to 3"),
        (PV, ("--write", "site.toml"), 2, "already exists"),
        ("[sizing.devices.diesel]\nkw = [1, 2]\ncost_per_kw = 1", (), 1, "leaves 40.00% of"),
        ("[sizing.devices.diesel]\nkw = 0\ncost_per_kw = 1", (), 1, "a device to form the grid"),
    ],
)
def test_what_cannot_be_done_is_explained(run, write_site, table, options, status, message):
    path = write_site(SITE + table)
    found, _, error = run("size", path, *options)
    assert (found, path.read_text()) == (status, SITE + table)
    assert message in error
