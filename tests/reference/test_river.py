import json

import numpy as np
import pytest

from gridflock.examples import example_path
from gridflock.reference.river import Market, schedule_river
from gridflock.site import load_site
from tests.support import rivers
from tests.support.rivers import AT


def study(river, folder, max_kw=np.inf):
    site = load_site(river.write(folder))
    inputs = site.inputs(site.parse_time(AT))
    market = Market(inputs["market"].series["export_price"], max_kw)
    return schedule_river(site.devices["river"], inputs["river"], market)


@pytest.mark.parametrize("seed", range(6))
def test_the_schedule_is_within_half_a_percent_of_brute_force(seed, tmp_path):
    river = rivers.small_station(seed)
    found, (plant,) = study(river, tmp_path), river.plants
    assert found.best.profit == pytest.approx(rivers.dynamic_programme(river), rel=0.005)
    assert found.best.profit >= max(found.constant_head.profit, found.starting_head.profit)

    # The profit is that of the paper's equations, for these flows.
    flows = [found.best.columns[f"station.unit{n}.flow_m3s"] for n in (1, 2)]
    release = sum(flows) + found.best.columns["station.spill_m3s"]
    volume = plant["volume_m3"] + np.append(0, 3600 * np.cumsum(plant["inflow_m3s"] - release))
    profit = plant.get("water_value", 0) * (volume[-1] - volume[0])
    for flow, unit in zip(flows, plant["units"], strict=True):
        power_kw = rivers.station_kw(plant, volume[:-1], volume[1:], release, flow)
        starts = np.diff(1 * (flow > 0), prepend=unit.get("on", 0)) > 0
        profit += (
            power_kw @ river.devices["market"]["export_price"] - unit["start_cost"] * starts.sum()
        )
        assert power_kw.max() <= unit.get("max_kw", np.inf) * (1 + 1e-9)
    assert found.best.profit == pytest.approx(profit, rel=1e-10)
    assert volume[-1] >= rivers.final_m3(plant) - 1e-3


def test_the_schedule_keeps_to_the_grids_limit(tmp_path):
    river = rivers.small_station(4)
    assert study(river, tmp_path).best.power_kw.max() > 9e4
    assert study(river, tmp_path, 8e4).best.power_kw.max() == pytest.approx(8e4, rel=1e-3)


def test_with_constant_head_it_is_the_lp(tmp_path):
    river = rivers.random_river(2)
    grid = river.devices["market"]
    grid["import_price"] = grid["export_price"]
    found = study(river, tmp_path, grid["max_export_kw"])
    assert found.best.profit == pytest.approx(-rivers.optimum(river), rel=1e-7)


def test_the_commands_on_the_example(cli):
    arguments = example_path("valley"), "--at", "2025-06-02T00:00"
    result = json.loads(cli("river", *arguments, "--json").stdout)
    assert result["converged"] and result["profit"] > result["constant_head_profit"]
    assert result["revenue"] == pytest.approx(np.dot(result["price"], result["power_kw"]))
    assert "volume_m3" in cli("solve", *arguments, "--transport", "memory").stdout
    refused = cli("river", *arguments, "--river", "rivr")
    assert refused.returncode == 2 and "did you mean 'river'" in refused.stderr
