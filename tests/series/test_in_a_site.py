"""Series as a user meets them: in a site file, and on the command line."""

import csv
import io
import json

import numpy as np
import pytest

from gridflock.errors import InputError
from gridflock.horizon import Horizon
from gridflock.series.spreadsheet import write_rows
from gridflock.site import load_site

HEAD = 'name = "a"\ntimezone = "Europe/Paris"\ncontrol.horizon = [{ step = "1h", count = 2 }]\n'
LOAD = HEAD + '[devices.d]\nkind = "load"\ndemand_kw = '
GRID = HEAD + '[devices.d]\nkind = "grid"\nmax_import_kw = 1\nmax_export_kw = 1\nimport_price = '


def meter(*values, heading="kw"):
    return f"time,{heading}\n" + "".join(
        f"2025-06-01T{n:02}:00,{v}\n" for n, v in enumerate(values)
    )


def test_a_long_gap_is_an_error_where_it_is_needed_and_a_short_one_a_warning(write_site, caplog):
    write_site(meter(1, "", 3, *["NaN"] * 4, 5, 6), "a.csv")
    site = load_site(write_site(LOAD + '{ file = "a.csv" }'))
    assert site.inputs(site.parse_time("2025-06-01T01:00"))["d"].series["demand_kw"].tolist() == [
        1,
        3,
    ]
    assert site.inputs(site.parse_time("2025-06-01T07:00"))
    (warning,) = caplog.messages
    assert "bridged: 1, the first of 1h from 2025-06-01T01:00" in warning
    for attempt in (site.feed("d").check, lambda: site.inputs(site.parse_time("2025-06-01T02:00"))):
        with pytest.raises(InputError, match=r"gap of 4h from 2025-06-01T03:00.* max_gap"):
            attempt()


@pytest.mark.parametrize(
    ("content", "keys", "warning"),
    [
        (meter(1, 2, 6553, 3), "", "far past the rating of 5 kW: 1 of 4, the first 6553 at"),
        (meter(1000, 2000, heading="P (W)"), "", "in W, so it is converted"),
        (meter(1, 2, heading="P (W)"), ", scale = 0.5", "only scale is applied"),
        (meter(1000, 2000, heading="P (W)"), ", scale = 0.001", None),
        (meter("NaN", 1, 2), "", "has values only from 2025-06-01T01:00"),
    ],
)
def test_what_may_be_a_misread_is_flagged(write_site, caplog, content, keys, warning):
    write_site(content, "a.csv")
    pv = f'[devices.d]\nkind = "solar"\nmax_kw = 5\navailable_kw = {{ file = "a.csv"{keys} }}'
    load_site(write_site(HEAD + pv)).feed("d").check()
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_a_tariff_follows_the_local_clock_through_a_day_of_25_hours(write_site):
    rates = """
        { days = "sat-sun", hours = "22:00-06:30", value = 1 },
        { months = "nov-feb", value = 9 },
        { days = "mon", value = 3 },
    """
    site = load_site(write_site(GRID + f"{{ tariff = [{rates}], otherwise = 2 }}"))
    horizon = Horizon(site.parse_time("2025-10-26T00:00") + 3600.0 * np.arange(27))
    prices = site.feed("d").window(horizon)["import_price"]
    assert prices.tolist() == [1] * 7 + [1.5] + [2] * 15 + [1, 1, 3]


def test_a_tariff_is_checked_against_the_export_price_all_year(write_site):
    tariff = '{ tariff = [{ months = "aug", days = "sun", value = 0 }], otherwise = 2 }'
    with pytest.raises(InputError, match=r"at 2025-08-03T00:00.*export_price"):
        load_site(write_site(GRID + tariff + "\nexport_price = 1"))


def test_forecasts_and_measured_series(write_site):
    write_site(meter(1, 2, 3), "a.csv")
    write_site(meter(-1, 4), "b.csv")
    site = load_site(
        write_site(LOAD + '{ file = "a.csv", forecast = { file = "b.csv", scale = 2 } }')
    )
    feed = site.feed("d")
    assert feed.forecasts["demand_kw"].values.tolist() == [0, 8]
    assert feed.file_names() == ["a.csv", "b.csv"]
    with pytest.raises(InputError, match=r"demand_kw\.forecast: b\.csv covers"):
        feed.check_covers(*site.span())
    feed = load_site(write_site(LOAD + '{ forecast = "learn", initial = 4 }')).feed("d")
    assert (feed.forecasts, feed.measured_only) == ({"demand_kw": "learn"}, {"demand_kw": 4})
    assert feed.window(Horizon(np.array([0.0, 1]))) == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r'"data\new.csv"', r'"data\\new.csv"', r"'.\data\new.csv'"])
def test_a_site_file_from_windows(write_site, tmp_path, encoding, path):
    (tmp_path / "data").mkdir()
    write_site(meter(1, 2), "data/new.csv")
    text = f'currency = "€"\n{LOAD}{{ file = {path} }}\n'.replace("\n", "\r\n")
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    site = load_site(tmp_path / "site.toml")
    assert (site.currency, site.feed("d").profiles["demand_kw"].values.tolist()) == ("€", [1, 2])


def test_the_series_command(cli, write_site, tmp_path):
    write_site(
        "Zeit;P (W)\n01.06.2025 02:00;3\n01.06.2025 01:00;NaN\n01.06.2025 00:00;1,5", "a.csv"
    )
    arguments = ("series", "a.csv", "--column", "p", "--timezone", "Europe/Berlin")
    assert json.loads(cli(*arguments, "--json").stdout) == {
        "time": ["2025-05-31T22:00:00+00:00", "2025-06-01T00:00:00+00:00"],
        "value": [1.5, 3],
    }
    shown = cli(*arguments, "--unit", "W", "--plot", "a.png").stdout
    for fact in ("Europe/Berlin", "1h,", "kW, from W", "0.0015 to 0.003", "1 short", "█"):
        assert fact in shown
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_check_says_how_each_series_was_understood(cli, write_site):
    write_site(meter(1, 2, heading="P [MW]"), "a.csv")
    done = cli("check", write_site(LOAD + '{ file = "a.csv" }'), "--json")
    found = json.loads(done.stdout)["series"]["d.demand_kw"]
    assert (found["step"], found["unit"], found["max"]) == ("1h", "kW, from MW", 2000)


def test_written_text_cannot_start_a_formula():
    file = io.StringIO()
    write_rows(file, [["-pv", "=1+1", " @a", "a-b", -1.5, -0.0]])
    assert list(csv.reader([file.getvalue()])) == [["'-pv", "'=1+1", "' @a", "a-b", "-1.5", "0"]]
