"""A file as it was saved gives what a clean one does, or an error that names the key."""

import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from gridflock.errors import InputError
from gridflock.series import source
from gridflock.series.spool import BLOCK_ROWS

TIMES = [datetime(2025, 3, 13, 11, tzinfo=UTC) + timedelta(hours=n) for n in range(4)]
VALUES = [1234.5, -7.25, 0, 12]
START = TIMES[0].timestamp()


def text(stamp=lambda t: f"{t:%Y-%m-%dT%H:%M}", number=str, separator=",", header=("time", "kw")):
    rows = [header, *((stamp(t), number(v)) for t, v in zip(TIMES, VALUES, strict=True))]
    return "".join(separator.join(row) + "\n" for row in rows)


def hourly(*values, heading="kw"):
    """None is an absent row."""
    rows = (f"{START + 3600 * n:.0f},{v}\n" for n, v in enumerate(values) if v is not None)
    return f"time,{heading}\n" + "".join(rows)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


CLEAN = text()
CELLS = [("time", "kw"), *((t.replace(tzinfo=None), v) for t, v in zip(TIMES, VALUES, strict=True))]
FORMATS = (
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S", "%Y/%m/%d %H:%M", "%Y%m%d%H%M"),
    *("%d %b %Y %H:%M", "%a, %d %b %Y %H:%M:%S GMT", '"%B %d, %Y %H:%M"', "%Y%m%dT%H%M%SZ"),
)
VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{form: text(lambda t, form=form: t.strftime(form), separator=";") for form in FORMATS},
    "carriage returns": CLEAN.replace("\n", "\r"),
    "tabs": text(separator="\t"),
    "sep line": "sep=|\n" + text(separator="|"),
    "decimal comma": text(number=lambda v: str(v).replace(".", ","), separator=";"),
    "thousands commas": text(number=lambda v: f'"{v:,}"'),
    "thousands points": text(number=lambda v: f"{v:,}".translate({44: 46, 46: 44}), separator=";"),
    "thousands spaces": text(number=lambda v: f"{v:,}".replace(",", "\xa0")).encode("cp1252"),
    "accountant": text(number=lambda v: f"({-v})" if v < 0 else str(v)),
    "units in cells": text(number=lambda v: f"{v} kW".replace("-", "−")),
    "titles": "Meter 7\nUnit,kW\nFrom,2025-01-01\n\n" + CLEAN + "\nTotal,1239.25\nkw: power\n",
    "unit row": CLEAN.replace("kw\n", "kw\n,kW\n"),
    "header spelling": text(header=(" Time ", " KW (mean) ")),
    "header again": CLEAN + CLEAN,
    "time last": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.split()),
    "newest first": "time,kw\n" + "\n".join(CLEAN.split()[:0:-1]),
    "epoch": text(lambda t: f"{t.timestamp():.0f}"),
    "epoch ms": text(lambda t: f"{t.timestamp() * 1000:.0f}"),
    "serial": text(lambda t: f"{t.timestamp() / 86400 + 25569:.6f}"),
    "mixed offsets": text(lambda t: t.astimezone(ZoneInfo(f"Etc/GMT+{t.hour % 3}")).isoformat()),
    "date and time": text(lambda t: f"{t:%d/%m/%Y,%H:%M}", header=("date", "time", "kw")),
    "parts": text(lambda t: f"{t:%Y,%m,%d,%H}", header=("YEAR", "MO", "DY", "HR", "kw")),
    "range": text(lambda t: f"{t:%d.%m.%Y %H:%M} - {t.hour + 1}:00"),
    "ends": text(lambda t: f"{t + timedelta(hours=1):%F %R}", header=("interval end", "kw")),
    "zone in heading": text(
        lambda t: f"{t + timedelta(hours=1):%F %R}", header=("time (CET)", "kw")
    ),
    "column of offsets": text(lambda t: f"{t:%F} {t.hour + 2}:00,CEST", header=("t", "tz", "kw")),
    "column of zones": text(
        lambda t: f"{t:%F} {t.hour + 9}:00,Asia/Tokyo", header=("t", "tz", "kw")
    ),
    "xlsx": workbook(notes=[["About"]], data=[["Title"], [], *CELLS]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(read, name):
    profile = read(VARIANTS[name], column="kw")
    assert profile.values.tolist() == VALUES
    assert profile.edges.tolist() == [START + 3600 * n for n in range(5)]


def test_the_name_asked_for_settles_the_code_page(read):
    assert (
        read(CLEAN.replace("kw", "Мощность").encode("cp1251"), column="мощность".title()).values[0]
        == 1234.5
    )


@pytest.mark.parametrize(
    ("content", "key", "setting", "last"),
    [
        ("t,kw\n01/02/2025 00:00,1\n01/02/2025 01:00,2", "date_order", "mdy", 2),
        ("t,kw\n01/02/2025,1\n01/03/2025,2\n01/04/2025,3", "date_order", "dmy", 3),
        ('t,kw\n2025-01-01,987\n2025-01-02,"1,234"', "decimal", ".", 1234),
        ("t;kw\n2025-01-01;987\n2025-01-02;1.234", "decimal", ",", 1234),
        ("t,kw\n2025-10-26 02:00,1\n2025-10-26 02:00,2", "timezone", "Europe/Paris", 2),
        ("t,who,kw\n2025-01-01,a,1\n2025-01-01,b,2\n2025-01-02,a,3", "where", {"who": "A"}, 3),
        ("kw,a,b\n1,2025-01-01,2025-01-05\n2,2025-01-02,2025-01-06", "time", "b", 2),
        ("t,a,b\n2025-01-01,1,2\n2025-01-02,3,4", "column", "#3", 4),
        (hourly(1, "Err", 3), "missing", "Err", 3),
        (hourly(10, 12, 15, 19, heading="kWh"), "counter", True, 4),
        (workbook(a=CELLS, b=CELLS[:-1]), "sheet", "b", 0),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_what_is_ambiguous_names_the_key_that_settles_it(read, content, key, setting, last):
    with pytest.raises(InputError, match=f"key {key}"):
        read(content, quantity="power")
    assert read(content, quantity="power", **{key: setting}).values[-1] == last


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-7.25", "-7,25"), "row 3: found 3 cells under a header of 2"),
        (CLEAN.replace("-7.25", '"-7,25"'), "row 3, column 'kw': .* decimal mark"),
        (CLEAN.replace("-7.25", "inf"), "row 3, column 'kw': found 'inf'"),
        (CLEAN.replace("-7.25", '"-7.25'), "row 3: a quote opens"),
        (CLEAN.replace("13T12", "33T12"), "row 3: .* is not a time"),
        (CLEAN.replace("2025-03-13T11:00", "soon"), "row 2: 'soon' is not a time"),
        (CLEAN + "kw,time\n5,2025-03-14", "row 6: a second header"),
        (hourly("1 kW", "900 W"), "use one unit"),
        (hourly("NaN", "NaN"), "too few samples"),
        ("", "no row with a time"),
        (b"PK\x03\x04 and no more", "not an xlsx workbook"),
    ],
    ids=range(11),
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, column="kw")


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    "form", ["start", "newest first", "end", "end by old clock", "periods", "across"]
)
def test_days_of_23_and_25_hours(read, day, minutes, form):
    zone, step = ZoneInfo("Europe/Paris"), minutes * 60
    midnight = datetime.fromisoformat(day).replace(tzinfo=zone)
    edges = np.arange(midnight.timestamp(), (midnight + timedelta(1)).timestamp() + 1, step)
    count = len(edges) - 1

    def stamp(n):
        if form == "end by old clock":
            return datetime.fromtimestamp(edges[n], zone).replace(tzinfo=None) + timedelta(
                seconds=step
            )
        return datetime.fromtimestamp(edges[n + (form == "end")], zone).replace(tzinfo=None)

    lines = ["time,kw", *[f"{stamp(n)},{n}" for n in range(count)][:: -1 if "new" in form else 1]]
    if form == "periods":
        lines = ["date,period,kw", *(f"{day},{n + 1},{n}" for n in range(count))]
    if form == "across":
        hours = ",".join(f"{n + 1}" for n in range(25 * 60 // minutes))
        lines = [f"date,{hours}", ",".join(map(str, [day, *range(count)]))]
    profile = read("\n".join(lines), zone.key, stamp="end" if "end" in form else None)
    assert (profile.edges.tolist(), profile.values.tolist()) == (edges.tolist(), list(range(count)))


@pytest.mark.parametrize(
    ("heading", "quantity", "first"),
    [
        ("P [W]", "power", 0.008),
        ("load_mw", "power", 8000),
        ("E (kWh)", "power", 32),
        ("G (W/m2)", "power", 8),
        ("EUR/MWh", "price", 0.008),
        ("price_eur_mwh", "price", 0.008),
        ("p (ct/kWh)", "price", 0.08),
        ("P [W]", None, 8),
    ],
)
def test_a_stated_unit_is_converted_unless_there_is_a_scale(read, heading, quantity, first):
    content = f"time,{heading}\n2025-01-01 00:00,8\n2025-01-01 00:15,4"
    assert read(content, quantity=quantity).values[0] == pytest.approx(first)
    assert read(content, quantity=quantity, scale=2).values[0] == 16


def test_a_day_that_ends_at_24_is_stamped_at_the_ends(read):
    assert read("t,kw\n1970-01-01 23:00,1\n1970-01-01 24:00,2").start == 22 * 3600


def test_a_space_between_thousands_leaves_the_comma_as_the_decimal_mark(read):
    assert read(hourly('"886,125"', '"1 000,125"')).values.tolist() == [886.125, 1000.125]


def test_gaps_are_told_from_irregular_steps(read):
    assert not read(hourly(1, "unavailable", -999, 2, None, 3, 4, 5, 6)).gaps
    for hole in (None, "NaN"):
        content = hourly(1, 2, 3, 4, *[hole] * 5, 5, 6, 7)
        assert read(content).gaps == [(START + 4 * 3600, START + 9 * 3600)]
        assert not read(content, max_gap="5h").gaps
        assert read(content, fill=0).means(START + 3600 * np.array([3.0, 5, 9])).tolist() == [2, 0]
    assert not read(hourly(1, *[None] * 6, 2, *[None] * 15, 3, 4)).gaps
    assert not read(hourly(*range(40), *[None, None, None, None, None, 7] * 4)).gaps


def test_energy_beside_a_gap_keeps_its_own_interval(read):
    assert read(hourly(2, 1, 2, 1, None, 2, 1), unit="kWh").values.tolist() == [2, 1, 2, 1, 2, 1]
    counter = read(hourly(10, 12, "NaN", 18, 1, 3), unit="kWh", counter=True)
    assert counter.values.tolist() == [2, 3, 1, 2]


@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_a_long_file_is_paged_and_agrees_with_the_whole(read, order):
    zone, rng = ZoneInfo("Europe/Paris"), np.random.default_rng(1)
    edges, kw = START + 600.0 * np.arange(50_001), rng.integers(0, 100, 50_000) * 6
    counts = np.append(0, np.cumsum(kw // 6))
    form = "%F %R%z" if order == "shuffled" else "%F %R"
    rows = [
        f"{datetime.fromtimestamp(t, zone):{form}},{c}" for t, c in zip(edges, counts, strict=True)
    ]
    if order == "shuffled":
        random.Random(1).shuffle(rows)
    content = "time,kWh\n" + "\n".join(rows[:: -1 if order == "falling" else 1])
    profile = read(content, zone.key, counter=True)
    for first in (0, 8190, 32_700, 49_700):
        window = edges[first : first + 289 : 12]
        assert profile.means(window) == pytest.approx(
            kw[first : first + 288].reshape(-1, 12).mean(1)
        )
        assert len(profile.between(window[0], window[-1]).values) <= 2 * BLOCK_ROWS
    assert np.array_equal(profile.edges, edges) and np.allclose(profile.values, kw)


def test_a_file_past_a_limit_is_refused_before_it_is_parsed(read, monkeypatch):
    monkeypatch.setattr(source, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="over 3 rows"):
        read(CLEAN)
    monkeypatch.setattr(source, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="the limit is"):
        read(CLEAN)


@pytest.mark.parametrize("name", ["titles", "date and time", "parts", "range", "serial", "xlsx"])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name):
    rng, content = random.Random(name), VARIANTS[name]
    for _ in range(40 if name == "xlsx" else 150):
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choices(
                b'0129,;"\n-:. e\0\xff', k=rng.randint(0, 2)
            )
        try:
            profile = read(bytes(data), "Europe/Paris", column="kw")
        except InputError:
            continue
        assert (np.diff(profile.edges) > 0).all() and np.isfinite(profile.values).all()
