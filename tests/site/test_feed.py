import pytest

from gridflock.errors import InputError
from gridflock.examples.profiles import profiles_csv
from gridflock.site import example_path, load_site

SITE = """name = "test"
timezone = "Europe/Paris"
control.horizon = [{ step = "2h", count = 1 }]
[devices.home]
kind = "load"
demand_kw = { file = "a.csv", column = "kw", scale = 2 }
"""
CSV = "\ufeffA title\ntime,kw\n2025-10-26T02:00,-4\n2025-10-26T02:00,3\n"  # the repeated hour


def test_negative_samples_count_as_zero_with_one_warning(write_site, caplog):
    write_site(CSV, "a.csv")
    site = load_site(write_site(SITE))
    start = site.parse_time("2025-10-26T00:00Z")
    assert site.span() == (start, start + 7200)
    for each in (site, site.with_method("central")):
        assert each.inputs(start)["home"].series["demand_kw"] == [3]
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        (CSV.replace("kw", "kws"), "row 2: no column 'kw'; did you mean 'kws'"),
        (CSV.replace(",3", ",high"), "row 4, column 'kw': found 'high'"),
        (CSV + "2025-03-30T02:30,1", "row 5: .* does not exist in Europe/Paris"),
        (CSV + "2025-01-01,1\n2025-01-01,2", "row 6: .* has 1 and 2"),
        (CSV, "covers 2025-10-26T02:00:00.02:00 to .* but the horizon needs"),
    ],
)
def test_bad_series_are_found_when_first_needed(write_site, text, message):
    if text:
        write_site(text, "a.csv")
    site = load_site(write_site(SITE))
    with pytest.raises(InputError, match="devices.home.demand_kw: .*a.csv.*" + message):
        site.inputs(0.0)


def test_the_committed_profiles_are_what_the_generator_writes():
    assert example_path().with_name("profiles.csv").read_text() == profiles_csv()
