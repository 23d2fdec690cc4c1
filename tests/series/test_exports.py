"""Every real export, against a total that is worked out here from its text with no reader."""

import csv
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock.errors import InputError
from gridflock.series import FileSeries, read_profile


@pytest.fixture
def export(shared):
    """The profile of a file, and its lines as cells."""

    def export(file, separator=",", **keys):
        (path,) = (shared / "data").glob(file)
        profile = read_profile(FileSeries(file=path.name, **keys), path.parent, ZoneInfo("UTC"))
        lines = path.read_text(encoding="latin-1").splitlines()
        return profile, list(csv.reader(lines, delimiter=separator))

    return export


def total(cells):
    return pytest.approx(
        sum(float(c.replace(",", ".")) for c in cells if c not in ("", "N/A", "NaN"))
    )


def kwh(profile):
    return profile.values @ np.diff(profile.edges) / 3600


def spans(profile, start, hours):
    first = datetime.fromisoformat(start).timestamp()
    return (profile.start, profile.end) == (first, first + hours * 3600)


@pytest.mark.parametrize(("file", "days"), [("exports/sma/*.csv", 1), ("home_subhourly/sma*", 14)])
def test_sma_power_and_counter(export, file, days):
    power, rows = export(
        file, column="GridMs.TotW (Avg)", unit="W", fill=0, timezone="Europe/Berlin"
    )
    assert kwh(power) * 1000 * 12 == total(row[7] for row in rows[9:] if row)
    assert spans(power, "2025-06-30T00:00+02:00", 24 * days)
    counted, _ = export(file, column="Metering.TotWhOut", counter=True)
    readings = [int(row[1]) for row in rows[9:] if row and row[1] != "NaN"]
    assert kwh(counted) == pytest.approx((readings[-1] - readings[0]) / 1000)
    assert kwh(counted) == pytest.approx(kwh(power), rel=0.01)


@pytest.mark.parametrize("register", ["Offtake", "Injection"])
def test_fluvius_with_its_repeated_hour_interleaved(export, register):
    keys = {"where": {"Register": f"{register}*"}, "timezone": "Europe/Brussels", "unit": "kWh"}
    power, rows = export("exports/fluvius/*", ";", column="Volume", **keys)
    mine = [row for row in rows if row[7].startswith(register)]
    assert kwh(power) == total(row[8] for row in mine)
    assert spans(power, "2023-10-28T00:00+02:00", 49)
    assert power.values[104:108].sum() / 4 == total(row[8] for row in mine[104:112:2])


def test_e_distribuzione(export):
    power, rows = export("exports/e_distribuzione/*", ";", unit="kWh", timezone="Europe/Rome")
    assert kwh(power) == total(cell for row in rows[1:] for cell in row[1:])
    assert spans(power, "2024-09-01T00:00+02:00", 720)


def test_enphase_keeps_a_clock_that_never_changes(export):
    power, rows = export("exports/enphase/*", column="Energy Consumed", unit="Wh", timezone="UTC-5")
    assert kwh(power) * 1000 == total(row[2] for row in rows[1:])
    assert spans(power, "2024-03-03T00:00-05:00", 336)
    with pytest.raises(InputError, match=r"row 172: 2024-03-10 02:00 does not exist.*key timezone"):
        export("exports/enphase/*", column="Energy Consumed", timezone="America/New_York")


def test_home_assistant_power(export):
    power, rows = export("exports/home_assistant_power/*.csv", column="state", unit="W")
    samples = [(datetime.fromisoformat(row[2]).timestamp(), float(row[1])) for row in rows[1:]]
    joules = sum(watts * (end - start) for (start, watts), (end, _) in pairwise(samples))
    assert power.values[:-1] @ np.diff(power.edges[:-1]) == pytest.approx(joules / 1000)


@pytest.mark.parametrize("sensor", ["microwave", "water_heater"])
def test_home_assistant_counters_that_reset(export, sensor):
    file = "exports/home_assistant_unavailable/*"
    power, rows = export(file, where={"entity_id": f"*{sensor}*"}, counter=True, unit="kWh")
    readings = [float(row[1]) for row in rows if sensor in row[0] and row[1][0] != "u"]
    before_resets = sum(a for a, b in pairwise(readings) if b < a)
    assert kwh(power) == pytest.approx(readings[-1] - readings[0] + before_resets)
    with pytest.raises(InputError, match="key where"):
        export(file, column="state")


def test_pvgis(export):
    light, rows = export(
        "exports/pvgis/pvgis*", column=["Gb(i)", "Gd(i)", "Gr(i)"], timezone="Europe/Rome"
    )
    assert kwh(light) == total(cell for row in rows[9:] if len(row) == 8 for cell in row[1:4])
    assert spans(light, "2016-01-01T00:10Z", 14)
    light, rows = export("exports/pvgis/tmy*", column="G(h)", year=2025)
    assert kwh(light) == total(row[3] for row in rows[18:] if len(row) == 10)
    assert spans(light, "2025-01-01T00:00Z", 240)


def test_a_table_of_months_is_refused(export):
    with pytest.raises(InputError, match="too coarse"):
        export("exports/nasa_power/*", column="T2M")


@pytest.mark.parametrize(
    ("file", "column", "place", "start", "hours"),
    [
        ("exports/entsoe/*spring*", "Day-ahead Price", 1, "2020-03-26T00:00+01:00", 143),
        ("exports/entsoe/*autumn*", "Day-ahead Price", 1, "2020-10-22T00:00+02:00", 145),
        ("entsoe_spain_2020/day*", "Day-ahead Price", 1, "2020-01-01T00:00+01:00", 8784),
        ("entsoe_spain_2020/act*", "Solar - Actual Aggregated", 2, "2020-01-01T00:00+01:00", 8784),
    ],
)
def test_entsoe(export, file, column, place, start, hours):
    profile, rows = export(file, column=column)
    assert profile.values.sum() == total(row[place] for row in rows[1:])
    assert spans(profile, start, hours)


@pytest.mark.parametrize(
    ("file", "start", "hours"),
    [
        ("0329", "2020-03-29T00:00+01:00", 23),
        ("1022", "2020-10-22T00:00+02:00", 24),
        ("3010", "2022-10-30T00:00+02:00", 25),
    ],
)
def test_omie(export, file, start, hours):
    column = "Precio marginal en el sistema español"
    price, rows = export(f"omie/*{file}.txt", ";", column=column, unit="EUR/MWh")
    assert price.values.sum() * 1000 == total(rows[3][1:])
    assert spans(price, start, hours)


@pytest.mark.parametrize("name", ["PV", "Battery", "Total"])
def test_ucsd_newest_first(export, name):
    power, rows = export(f"ucsd_trade_street/*{name}.csv", timezone="America/Los_Angeles")
    assert power.values.sum() == total(row[1] for row in rows[1:])
    assert power.values[0] == float(rows[-1][1])
    assert spans(power, "2018-03-01T00:00-08:00", 122 * 24 - 1)


@pytest.mark.parametrize("phase", "ABC")
def test_shelly_out_of_order_and_repeated(export, phase):
    keys = {"column": "Active energy Wh", "unit": "Wh", "timezone": "Europe/Amsterdam"}
    power, rows = export(f"home_subhourly/*phase{phase}.csv", **keys)
    assert kwh(power) * 1000 == total({row[0]: row[1] for row in rows[1:]}.values())
    assert spans(power, "2025-01-06T00:00Z", 336)


def test_numbered_periods(export):
    power, rows = export("rts_gmlc_wind/DAY*", column="309_WIND_1", unit="MW")
    assert kwh(power) / 1000 == total(row[4] for row in rows[1:])
    assert spans(power, "2020-01-01T00:00Z", 8784)
