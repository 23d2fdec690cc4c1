import json

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from gridflock import load_site
from gridflock.cli import main
from gridflock.errors import InputError
from gridflock.network.matlab import read_fields
from gridflock.network.matpower import power_flow, read_case
from gridflock.runs.solve import solve
from tests.support.networks import AT

SMALL = """function mpc = small
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
  7 1 2 1 0 0 1 1 0 11 1 1.1 0.9;  % it's a comment; with ] in it
  3 1 1 ...
      0 0 0 1 1 0 11 1 1.1 0.9
];
mpc.gen = [1, 0, 0, Inf, -Inf, 1, 10, 1, 10, 0];
mpc.branch = [
  1 7 0.01 0.02 0 0 0 0 0 0 1;
  7 3 0.03 0.04 0 0 0 0 0 0 1;
];
mpc.gencost = [2 0 0 2 30 0];
mpc.bus_name = { 'one; 100%'; 'two]' };
"""


@pytest.fixture
def command(capsys):
    def run(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    ("name", "losses_kw", "bus", "lowest"),
    [("case33bw", 202.677, "18", 0.91309), ("case69", 224.992, "65", 0.90919)],
)
def test_published_feeders(shared, command, tmp_path, name, losses_kw, bus, lowest):
    case = shared / f"data/matpower/{name}.m"
    flow = command("powerflow", case)
    assert flow["losses_kw"] == pytest.approx(losses_kw, abs=5e-4)
    assert min(flow["voltage_pu"].values()) == flow["voltage_pu"][bus]
    assert flow["voltage_pu"][bus] == pytest.approx(lowest, abs=5e-6)

    site = load_site(command("init", tmp_path, "--matpower", case)["site"])
    plan = solve(site, AT)
    assert plan.losses_kw[0] == pytest.approx(losses_kw, abs=5e-4)
    assert plan.voltage_pu[bus][0] == pytest.approx(lowest, abs=5e-6)


def test_taps_shunts_and_held_voltages_as_in_pypower(shared):
    path = shared / "data/pglib_opf/pglib_opf_case118_ieee.m"
    fields = read_fields(path)
    fields["gen"] = np.pad(fields["gen"], [(0, 0), (0, 11)])
    theirs, _ = runpf(fields | {"version": "2"}, ppoption(VERBOSE=0, OUT_ALL=0))
    voltage, _ = power_flow(read_case(path))
    assert np.abs(voltage) == pytest.approx(theirs["bus"][:, 7], abs=1e-8)
    assert np.angle(voltage, deg=True) == pytest.approx(theirs["bus"][:, 8], abs=1e-6)


def test_opf_of_one_generator_is_its_flow_at_best_voltage(write_site, command, tmp_path):
    found = command("opf", write_site(SMALL, "small.m"), "--plot", tmp_path / "profile.svg")
    assert found["status"] == "optimal"
    assert found["cost"] == pytest.approx(30 * (3 + found["losses_kw"] / 1e3))
    assert found["voltage_pu"]["1"] == pytest.approx(1.1, abs=1e-3)
    assert "voltage profile" in (tmp_path / "profile.svg").read_text()


def test_tables_name_the_weakest_bus(write_site, capsys):
    for name in "powerflow", "opf":
        assert main([name, str(write_site(SMALL, "small.m"))]) == 0
        assert "at bus 3 to" in capsys.readouterr().out


def test_conversions_are_followed_whatever_their_factors(write_site):
    text = SMALL + "pf = 0.8;\nmpc.bus(:, 4) = mpc.bus(:, 3) * tan(acos(pf));\nmpc.bus(2, 3) = 2^2;"
    case = read_case(write_site(text, "small.m"))
    assert case.demand * 10 == pytest.approx([0, 4 + 1.5j, 1 + 0.75j])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 3 0.03", "7 9 0.03", "row 2 of mpc.branch: unknown bus 9"),
        ("0.03 0.04", "0 0", "line from bus 7 to bus 3 has zero impedance"),
        ("0.04 0 0 0 0 0 0 1", "0.04 0 0 0 0 0 0 0", "bus 3 is cut off"),
        ("7 1 2 1", "7 1 2000 1000", "does not converge.* at bus [73]"),
        ("7 1 2 1", "7 1 two 1", "row 2 of mpc.bus: found 'two'"),
        ("7 1 2 1", "7 1 2", "row 2 of mpc.bus has 12 values"),
        ("7 1 2 1", "1 1 2 1", "lists bus 1 twice"),
        ("1 3 0 0", "1 1 0 0", "no reference bus"),
        ("mpc.gen =", "mpc.generators =", "mpc.gen is missing"),
        ("mpc.gencost", "system('touch ran');\nmpc.gencost", "line 14: cannot read"),
        ("= 10;", "= open('ran', 'w');", "line 2: cannot read"),
        ("= 10;", "= 9^9^9^9;", "baseMVA"),
    ],
)
def test_bad_cases_name_the_element(write_site, tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        power_flow(read_case(write_site(SMALL.replace(old, new), "small.m")))
    assert not (tmp_path / "ran").exists()
