import json

import promql_parser
import pytest
from prometheus_client.parser import text_string_to_metric_families

from gridflock.monitor import grafana
from gridflock.monitor.board import Board, Moment
from gridflock.monitor.metrics import METRICS, exposition
from tests.support.commands import ROOT
from tests.support.news import NOON, step_of, verdict_on

AWKWARD = 'a"} 1\\'


@pytest.fixture
def board():
    board = Board("farm")
    for topic, payload in step_of(AWKWARD, voltage_pu=0.98, dropped={"size": 2}) + verdict_on():
        board.take(topic.split("/"), payload.encode(), False, Moment(0, NOON))
    return board


def scrape(board, seconds=0, connected=True):
    text = exposition([board], connected, Moment(seconds, NOON + seconds)).decode()
    return {s.name: s for family in text_string_to_metric_families(text) for s in family.samples}


def test_every_metric_is_given_and_documented(board):
    samples = scrape(board)
    assert set(samples) == {f"gridflock_{name}" for name in [*METRICS, "broker_connected"]}
    power = samples["gridflock_device_power_kw"]
    assert power.labels == {"site": "farm", "device": AWKWARD, "kind": "battery"}
    assert (power.value, samples["gridflock_gap_ratio"].value) == (10, 2e-6)
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in samples if f"`{name}`" not in manual] == []


def test_stale_values_are_left_out(board):
    samples = scrape(board, 1000)
    assert samples["gridflock_agent_stale"].value == 1
    assert not {"gridflock_device_power_kw", "gridflock_gap_ratio"} & set(samples)
    assert [s.value for s in scrape(board, connected=False).values()] == [0]


def selectors(node):
    if isinstance(node, promql_parser.VectorSelector):
        yield node
    for part in ("expr", "lhs", "rhs", "vector_selector", "args"):
        found = getattr(node, part, [])
        for child in found if isinstance(found, list) else [found]:
            yield from selectors(child)


def test_grafana_asks_only_for_metrics_and_labels_that_exist(board):
    document = json.loads((ROOT / "deploy/grafana-dashboard.json").read_text())
    assert document == grafana.dashboard(), "write it again: python -m gridflock.monitor.grafana"
    samples = scrape(board)
    for panel in document["panels"]:
        (target,) = panel["targets"]
        (selector,) = selectors(promql_parser.parse(target["expr"]))
        labels = set(samples[selector.name].labels)
        assert {matcher.name for matcher in selector.matchers.matchers} <= labels
        if (legend := target.get("legendFormat", "")).startswith("{{"):
            assert legend.strip("{}") in labels
