"""A site's stores take the value of what they leave behind from a study's cuts."""

import json
import subprocess
import sys

import pytest

import gridflock
from gridflock.cli import main
from gridflock.errors import InputError
from tests.support import studies

AT = "2030-01-01T00:00"
# In MWh. After stage 1, the first 100 in store replace oil at 300, and the next 100 gas at 50.
STUDY = """
stages = 2
regions.a.demand = [0, 200]
thermal.gas = { region = "a", max = 100, cost = 50 }
thermal.oil = { region = "a", max = 200, cost = 300 }
"""
LAKE = 'hydro.lake = { region = "a", storage = 0, max_storage = 200, max_turbine = 200 }'
TANK = """[battery.tank]
region = "a"
max_storage = 200
max_charge = 0
max_discharge = 200
discharge_efficiency = 1
"""
SITE = """
name = "valley"
control.horizon = [{ step = "1h", count = 4 }]
devices.town = { kind = "load", demand_kw = 100 }
devices.diesel = { kind = "generator", max_kw = 200, cost = { linear = 0.1 } }
"""
RIVER = """[devices.store]
kind = "hydro"
end_value = { file = "cuts.json", stage = 1, stores = { top = "lake" }, unit = 3.6e6 }
[[devices.store.plants]]
name = "top"
max_flow_m3s = 500
kw_per_m3s = 1
volume_m3 = 360.9e6
max_volume_m3 = 720e6
"""
BATTERY = """[devices.store]
kind = "battery"
end_value = { file = "cuts.json", stage = 1, store = "tank", unit = 1000 }
capacity_kwh = 200e3
max_charge_kw = 0
max_discharge_kw = 500
discharge_efficiency = 1
soc = 0.50125
"""


@pytest.fixture
def cuts(tmp_path):
    """Cuts taken on both sides of the bend, by resuming from another level."""

    def save(store, key):
        for level, more in ((50, []), (150, ["--resume"])):
            study = studies.changed(STUDY + store, {f"{key}.storage": level})
            path = studies.write(tmp_path, study)
            assert main(["plan", str(path), "--cuts", str(tmp_path / "cuts.json"), *more]) == 0

    return save


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize(
    ("store", "key", "device"), [(LAKE, "hydro.lake", RIVER), (TANK, "battery.tank", BATTERY)]
)
def test_a_store_gives_only_what_is_worth_less_than_diesel(
    cuts, write_site, store, key, device, method
):
    cuts(store, key)
    site = gridflock.load_site(write_site(SITE + device))
    solution = gridflock.solve(site, AT, method=method, transport="memory")
    assert solution.status == "optimal"
    assert sum(solution.power_kw["store"]) == pytest.approx(250, abs=0.5)
    assert solution.cost == pytest.approx(250 * 0.05 + 150 * 0.1, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"lake"', '"lak"', "no hydro named 'lak'; did you mean 'lake'"),
        ("{ top =", "{ tip =", "unknown name 'tip'"),
        ("stage = 1", "stage = 2", "nothing follows stage 2"),
        ("cuts.json", "absent.json", "No such file"),
        ("cuts.json", "study.toml", "expected saved cuts of version 1, but found something else"),
        ("cuts.json", "newer.json", "found version 2"),
    ],
)
def test_a_wrong_end_value_is_named(cuts, tmp_path, write_site, old, new, message):
    cuts(LAKE, "hydro.lake")
    newer = json.loads((tmp_path / "cuts.json").read_text()) | {"version": 2}
    (tmp_path / "newer.json").write_text(json.dumps(newer))
    with pytest.raises(InputError, match=f"devices.store.end_value: .*{message}"):
        gridflock.load_site(write_site(SITE + RIVER.replace(old, new)))


def test_an_agent_reads_cuts_without_the_planning_package(cuts, write_site):
    cuts(LAKE, "hydro.lake")
    script = (
        "import sys, gridflock, gridflock.cli.commands.agent;"
        "assert gridflock.load_site(sys.argv[1], whole=False).devices['store'].cuts;"
        "assert not {'gridflock.planning', 'highspy', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, write_site(SITE + RIVER)], check=True)
