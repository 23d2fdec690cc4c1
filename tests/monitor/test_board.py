import json
import random

import pytest

from gridflock.agents.supervisor.history import PastStep
from gridflock.monitor.board import Board, Moment
from gridflock.monitor.metrics import exposition
from gridflock.monitor.snapshot import MOST_BANDS, snapshot
from tests.support.news import NOON, step_of, verdict_on


def at(seconds):
    return Moment(seconds, NOON + seconds)


def hear(board, messages, seconds=0, retained=False):
    for topic, payload in messages:
        board.take(topic.split("/"), payload.encode(), retained, at(seconds))


def page(board, seconds=0):
    return snapshot(board, at(seconds), 86400)


def health(board, seconds):
    return {device["name"]: device["health"] for device in page(board, seconds)["devices"]}


@pytest.fixture
def board():
    return Board("farm")


def test_the_past_and_the_plan_share_one_axis_and_a_hole_stays_a_hole(board):
    hear(board, step_of("store", 0, 1.0) + verdict_on(0) + step_of("store", 3, 5.0))
    series = page(board)["series"]
    assert [time - NOON for time in series["time"]] == [0, 300, 900, 1200, 1500, 5100]
    assert series["power_kw"][0]["values"] == [1, None, 5, 10, 15, None]
    assert series["soc"][0]["values"] == [0.5, None, 0.5, 0.4, 0.3, 0.2]
    assert series["price"] == [0.2, None, 0.2, 0.3, 0.4, None]
    assert series["gap"][:3] == [2e-6, None, None]
    assert page(board)["gap"] is None, "the verdict is three steps old"


def test_what_was_delivered_or_measured_stands_before_the_set_point(board):
    hear(board, step_of("store", 0, 1.0, measured_kw=0.7, voltage_pu=1.02))
    delivered = {"time": NOON + 300, "power_kw": {"store": 4.5}, "voltage_pu": {"a": 1, "b": 0.96}}
    hear(board, [("plant/status", "online"), ("plant/state", json.dumps(delivered))])
    hear(board, step_of("store", 1, 5.0))
    series = page(board)["series"]
    assert series["power_kw"][0]["values"][:2] == [0.7, 4.5]
    assert (series["lowest_pu"][:2], series["highest_pu"][:2]) == ([1.02, 0.96], [1.02, 1])


def test_a_reserve_that_falls_short_is_one_event(board):
    for short_kw in (0, 12, 11):
        verdict = {"time": "2025-06-02T12:00Z", "reserve_short_kw": short_kw}
        hear(board, [("supervisor/state", json.dumps(verdict))])
    assert [event["text"] for event in page(board)["events"]] == ["is 12 kW short"]


def test_an_agent_that_is_connected_but_silent_turns_stale(board):
    hear(board, step_of("a") + step_of("b"))
    assert health(board, 700) == {"a": "agreed", "b": "agreed"}
    hear(board, step_of("b", 3, mode="holding"), 900)
    assert health(board, 900) == {"a": "stale", "b": "holding"}
    assert not page(board, 900)["stale"]
    hear(board, step_of("b", 3, mode="holding"), 1700, retained=True)  # a reconnection is no news
    assert page(board, 1700)["stale"]


def test_a_state_retained_from_long_ago_is_stale_at_once(board):
    hear(board, step_of("old", -12) + step_of("new"), retained=True)
    assert health(board, 1) == {"new": "agreed", "old": "stale"}


def test_a_simulation_is_stale_by_its_own_pace(board):
    hear(board, [("plant/status", "online")])
    for number in range(3):
        hear(board, step_of("a", number, start=0), 8 * number)
    assert (health(board, 16 + 19), health(board, 16 + 21)) == ({"a": "agreed"}, {"a": "stale"})


def test_changes_become_events_once(board):
    hear(board, step_of("a"))
    for number in (1, 2):
        hear(board, step_of("a", number, mode="safe", warnings=["no meter"], dropped={"size": 1}))
    hear(board, [("device/a/status", "offline")] * 2)
    assert [event["text"] for event in page(board)["events"]] == [
        "went offline",
        "dropped link messages: size",
        "no meter",
        "fell back on its safe behaviour",
        "is online",
    ]
    hear(board, [("device/a/status", ""), ("device/a/state", "")])
    assert not board.agents


def test_a_new_run_from_an_earlier_time_replaces_the_old_one(board):
    for number in range(5):
        hear(board, step_of("a", number))
    hear(board, step_of("a", 10, 7.0, start=NOON - 2700))
    assert page(board)["series"]["power_kw"][0]["values"] == [10, 7, 14, 21, None]


def test_history_goes_before_what_was_seen_live(board):
    hear(board, step_of("a", 2, 9.0))
    board.timeline.recall(PastStep(NOON + 300 * n, 1, 0, 3, 1, {"a": n}, {}) for n in range(3))
    assert page(board)["series"]["power_kw"][0]["values"][:3] == [0, 1, 9]


def test_a_large_site_is_stacked_by_kind(board):
    for index in range(MOST_BANDS + 2):
        hear(board, step_of(f"d{index}", kind=("load", "wind")[index % 2]))
    bands = page(board)["series"]["power_kw"]
    assert {band["name"]: band["values"][0] for band in bands} == {"load": 130, "wind": 130}


@pytest.mark.parametrize("seed", range(10))
def test_no_payload_breaks_the_page_or_the_metrics(board, seed):
    chance = random.Random(seed)
    oddities = [None, [], {}, "", "0001-01-01T00:00", -1e308, 1e308, 0, [1.0], "\ud800", 10**400]

    def spoil(value):
        if chance.random() < 0.06:
            return chance.choice(oddities)
        if isinstance(value, dict):
            return {key: spoil(item) for key, item in value.items()}
        return [spoil(item) for item in value] if isinstance(value, list) else value

    for number in range(60):
        extras = {"dropped": {"size": 1}, "voltage_pu": 1.0, "host": "pi", "warnings": ["hot"]}
        for topic, payload in step_of(chance.choice("abc"), number, **extras) + verdict_on(number):
            spoilt = json.dumps(spoil(json.loads(payload))) if payload[0] == "{" else payload
            hear(board, [(topic, spoilt)], retained=chance.random() < 0.1)
        assert json.dumps(page(board), ensure_ascii=False).encode()
        assert b"gridflock_agent_up{" in exposition([board], True, at(0))


def test_a_state_from_within_a_step_belongs_to_that_step(board):
    hear(board, step_of("a"))
    for seconds, measured_kw in ((20, 8.0), (320, 6.0)):
        hear(board, step_of("a", start=NOON + seconds, measured_kw=measured_kw)[2:3])
    series = page(board)["series"]
    assert series["time"][:3] == [NOON, NOON + 300, NOON + 600]
    assert series["power_kw"][0]["values"][:3] == [8, 6, 30]
