import math

import pytest

from gridflock.errors import InputError
from gridflock.site import graph, load_site

SITE = """name = "test"
[devices.gen]
kind = "generator"
max_kw = 100
[devices.home]
kind = "load"
demand_kw = 50
"""
GRID = '[devices.g]\nkind = "grid"\nmax_import_kw = 1\nmax_export_kw = 1\nimport_price = 1\n'
STORE = '[devices.b]\nkind = "battery"\ncapacity_kwh = 1\nmax_charge_kw = 1\nmax_discharge_kw = 1\n'
BAD = [
    (SITE.replace("max_kw", "maxkw"), "devices.gen.maxkw: unknown key; did you mean 'max_kw'"),
    (SITE.replace("100", "1\ncost = { liner = 1 }"), "cost.liner: .* mean 'linear'"),
    (SITE.replace("50", '{ file = "a", colum = "b" }'), "demand_kw.colum: .* mean 'column'"),
    (SITE.replace("50", '{ file = "a", column = "b", forecast = "x" }'), "of: mqtt, learn$"),
    (SITE.replace("generator", "generater"), "gen.kind: unknown kind .* mean 'generator'"),
    (SITE.replace("100", "nan"), "max_kw: found nan; write a finite number"),
    (SITE.replace("100", "inf"), "max_kw: found inf; write a finite number"),
    (SITE.replace("100", "true"), "max_kw: found true; write a number"),
    (SITE.replace("50", "true"), "demand_kw: found true; write a number, or a table"),
    (SITE.replace("100", "-1"), "max_kw: found -1; use a number of at least 0"),
    (SITE.replace("100", "1\nmin_kw = 2"), "devices.gen: min_kw .* is above max_kw"),
    (SITE.replace("home", "time"), "devices.time: the name 'time' is taken"),
    (SITE.replace("home", '"a/b"'), "use only ASCII letters"),
    (SITE + "grid_forming = true", "home.grid_forming: kind 'load' cannot"),
    (SITE + STORE + "soc = 50", "b.soc: found 50; .* write 0.5"),
    (SITE + GRID + "export_price = 2", "devices.g: export_price .* is above import_price"),
    (SITE + '[graph]\nlinks = [["gen", "hom"]]', "unknown device 'hom'; did you mean 'home'"),
    (SITE + '[graph]\nlinks = [["gen", "gen"]]', "linked to itself"),
    (SITE + "[graph]\nlinks = []", r"disconnected, in 2 parts: \[gen\], \[home\]"),
    (SITE + '[control]\nmethod = "adm"', "control.method: .* mean 'admm'"),
    (SITE + '[control]\nhorizon = [{ step = "0s", count = 1 }]', "step: found 0s"),
    (SITE + '[control]\nhorizon = [{ step = "1s", count = 2017 }]', "at most 2016"),
    ('timezone = "Paris"\n' + SITE, "timezone: .* mean 'Europe/Paris'"),
    ('name = "test"', "devices: found none"),
    (
        SITE + GRID + 'export_price = { file = "a.csv", initial = 0 }',
        "export_price.initial: does not go with the other keys",
    ),
    (SITE + STORE + "soc = 1\ncost = 0.3", "b.cost: found 0.3; write a table, .* from: linear"),
    ('name = "test"\ndevices = 3', "devices: found 3; write a table"),
    ("name = ", "not valid TOML"),
]


@pytest.mark.parametrize(("text", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_names_the_file_the_key_and_the_cure(write_site, text, message):
    with pytest.raises(InputError, match="site.toml: .*" + message):
        load_site(write_site(text))


def test_the_grid_former_is_marked_or_else_ranked(write_site):
    assert load_site(write_site(SITE + STORE + "soc = 1")).grid_former == "gen"
    assert load_site(write_site(SITE + GRID)).grid_former == "g"
    site = load_site(write_site(SITE + STORE + "soc = 1\ngrid_forming = true"))
    assert [name for name in site.devices if site.agent(name).forms_grid] == ["b"]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 14, 64, 101])
def test_a_generated_graph_is_sparse_short_and_survives_any_loss(size):
    names = [f"d{index}" for index in range(size)]
    made = graph.generate(names)
    assert made == graph.generate(reversed(names))
    assert max(map(len, made.values())) <= 4
    for name in names:
        rest = {key: tuple(set(made[key]) - {name}) for key in names if key != name}
        assert len(graph.parts(rest)) <= 1
        reached = {name}
        for _ in range(2 * math.ceil(math.log2(size))):
            reached |= {other for each in reached for other in made[each]}
        assert len(reached) == size
