import csv
import json

import numpy as np
import pytest

from gridflock.cli import main
from gridflock.examples.wind_history import wind_history_csv
from gridflock.scenarios.model import WindModel
from gridflock.site import example_path

SITE = example_path("windfarm")
HISTORY = SITE.with_name("wind_history.csv")
COLUMNS = "--actual", "wind", "--forecast", "forecast", "--capacity", 1


def scenarios(capsys, *arguments):
    assert main(["scenarios", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_gefcom_is_covered_and_correlated_as_in_the_paper(shared, capsys):
    file = shared / "data" / "gefcom2014_wind" / "Task4_W_Zone1.csv"
    columns = "--actual", "TARGETVAR", "--speed", "U100", "V100", "--capacity", 1
    found = scenarios(capsys, file, *columns, "--stamp", "end", "--keep", 5)
    assert found["fitted_until"] == "2012-07-02T00:00:00+00:00" and found["judged_steps"] == 4392
    assert 0.85 <= found["coverage"]["90"] <= 0.95
    assert found["correlation_error"]["mean"] <= 0.019


def test_it_saves_reduces_and_draws(tmp_path, capsys):
    model, table, plot = (tmp_path / name for name in ("m.json", "s.csv", "fan.png"))
    options = "--count", 500, "--keep", 4
    found = scenarios(capsys, SITE, *options, "--save", model, "--out", table, "--plot", plot)
    header, *rows = csv.reader(table.read_text().splitlines())
    assert len(header) == 5 and sum(found["probabilities"]) == pytest.approx(1)
    assert pytest.approx(np.array(found["scenarios"])) == np.array(rows)[:, 1:].astype(float).T
    assert plot.read_bytes().startswith(b"\x89PNG")
    again = scenarios(capsys, HISTORY, *COLUMNS, *options, "--model", model)
    assert 1000 * np.array(again["scenarios"]) == pytest.approx(np.array(found["scenarios"]))

    assert HISTORY.read_text() == wind_history_csv()
    built_in = WindModel.load(SITE.with_name("wind_model.json"))
    assert built_in.mean == pytest.approx(WindModel.load(model).mean)


def test_a_fit_on_everything_judges_nothing(capsys):
    assert main(["scenarios", str(SITE), "--until", "end", "--count", "100"]) == 0
    printed = capsys.readouterr().out
    assert "to 2025-06-30T00:00" in printed and "covers" not in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([HISTORY], "--actual COLUMN"),
        ([HISTORY, *COLUMNS[:-1], 0.001], "same unit"),
        ([HISTORY, "--actual", "wnd", *COLUMNS[2:]], "'wind'"),
        ([SITE, "--until", "2025-05-08"], "only 3 forecasts"),
        ([SITE, "--at", "2030-01-01"], "no forecast for 2030-01-01"),
        ([SITE, "--count", 5, "--keep", 6], "raise --count"),
        ([SITE, "--seed", -1], "at least 0"),
        ([SITE, "--model", HISTORY], "not a wind model"),
        ([SITE, "--capacity", 5], "leave out --capacity"),
        ([example_path("valley")], "devices.wind.available_kw: found no past forecasts"),
    ],
)
def test_bad_input_is_explained(capsys, arguments, message):
    assert main(["scenarios", *map(str, arguments)]) == 2
    assert message in capsys.readouterr().err


def test_the_history_is_never_written_over(tmp_path, capsys):
    copy = tmp_path / "history.csv"
    copy.write_text(HISTORY.read_text())
    assert main(["scenarios", *map(str, (copy, *COLUMNS, "--count", 9, "--out", copy))]) == 2
    assert copy.read_text() == HISTORY.read_text()
