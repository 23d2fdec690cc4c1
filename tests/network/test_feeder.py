import numpy as np
import pytest

from gridflock.errors import InputError
from gridflock.network.linearised import Linearised
from gridflock.runs.solve import solve
from tests.support.networks import AT, GRID, wired_site

RING = [("a", "b", 2, 1, 900), ("b", "c", 1, 3), ("c", "a", 4, 2, 500), ("c", "d", 2, 2)]
DEVICES = {"grid": GRID | {"bus": "a"}, "farm": {"kind": "load", "bus": "d", "demand_kw": 400}}


def test_the_linear_model_has_the_flows_own_slopes(tmp_path):
    feeder, random = wired_site(tmp_path, RING, DEVICES).network, np.random.default_rng(1)
    network = Linearised(feeder, np.arange(4), np.zeros((2, 4), complex))
    network.move(random.normal(0, 500, (2, 8)))
    way = random.normal(0, 0.01, (2, 8))
    ahead, behind = (network.flow_at(network.point + sign * way) for sign in (1, -1))
    predicted = (network.slopes @ way[:, :, None])[:, :, 0]
    limits = (network.excess(ahead) - network.excess(behind)) / 2
    assert predicted[:, 2:] == pytest.approx(limits, rel=1e-3, abs=1e-11)
    taken_up = (ahead.power - behind.power)[:, 0] / 2
    assert way[:, 0] - predicted[:, 0] == pytest.approx(taken_up.real, rel=1e-4)
    assert way[:, 4] - predicted[:, 1] == pytest.approx(taken_up.imag, rel=1e-4)
    change = (feeder.objective(ahead) - feeder.objective(behind)) / 2
    assert (network.reactive_model()[0] * way).sum(axis=1) == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize(
    ("lines", "farm", "message"),
    [
        (RING, {"bus": "dd"}, "devices.farm.bus: unknown bus 'dd'.*did you mean 'd'"),
        ([*RING, ("e", "f", 1, 1)], {}, "no line leads to bus 'e', 'f'"),
        ([*RING, ("d", "e", 0, 0)], {}, r"lines\[4\]: the line from 'd' to 'e' has zero imp"),
        ([*RING, ("d", "d", 1, 1)], {}, "joins a bus to itself"),
        (RING, {"max_kvar": 5}, "devices.farm.max_kvar: only a source"),
        (RING, {"demand_kw": 4e5}, "does not converge.*at bus 'd'"),
    ],
)
def test_bad_networks_name_the_element(tmp_path, lines, farm, message):
    with pytest.raises(InputError, match=message):
        solve(wired_site(tmp_path, lines, DEVICES | {"farm": DEVICES["farm"] | farm}), AT)
