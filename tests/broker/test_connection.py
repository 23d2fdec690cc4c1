import asyncio
import logging
import time
from contextlib import aclosing

import pytest

from gridflock.broker import connection, failover, session
from gridflock.broker.connection import Connection
from gridflock.broker.loop import run
from gridflock.broker.watch import Received, watch
from tests.support.brokers import Broker, eventually
from tests.support.proxy import Proxy


def collect(client, topic_filter, qos=0):
    got = []
    client.subscribe(topic_filter, lambda *message: got.append(message), qos)
    return got


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("runner", [run, asyncio.run])
def test_messages_reach_each_matching_handler_despite_one_that_fails(mosquitto, runner, caplog):
    async def scenario():
        client = Connection([mosquitto.address], "a")
        client.subscribe("link/#", lambda *_: 1 / 0)
        before = collect(client, "link/+/a")
        async with client:
            await client.wait_connected()
            after = collect(client, "other")
            for topic in ("link/b/a", "bad/#", "link/a/b", "other"):
                client.publish(topic, "x")
            await eventually(lambda: after)
        assert before == [("link/b/a", b"x", False)]
        assert after == [("other", b"x", False)]

    runner(scenario())
    assert "ZeroDivisionError" in caplog.text


def test_a_burst_beyond_the_sockets_buffer_is_flushed_in_order(any_broker, spy, monkeypatch):
    monkeypatch.setattr(connection, "FLUSH_S", 30)
    seen = spy(any_broker)
    large = [bytes([n]) * 500_000 for n in range(30)]
    small = [b"%d" % n for n in range(1500)]

    async def scenario():
        async with Connection([any_broker.address], "a") as client:
            await client.wait_connected()
            for payload in large:
                client.publish("large", payload)
            for payload in small:
                client.publish("small", payload, qos=1)

    run(scenario())
    seen.wait_for("small", small[-1])
    assert seen.payloads() == large + small


def test_a_block_that_ends_at_once_still_delivers_and_leaves_its_status(any_broker, spy):
    async def scenario():
        async with Connection([any_broker.address], "a", status_topic="status") as client:
            client.publish("state", b"1", qos=1, retain=True)

    run(scenario())
    late = spy(any_broker)
    assert (late.wait_for("state"), late.wait_for("status")) == (b"1", b"offline")


def test_the_last_will_is_sent_when_the_connection_is_cut(any_broker, spy):
    seen = spy(any_broker, "status")

    async def scenario():
        async with (
            Proxy(any_broker.address) as proxy,
            Connection([proxy.address], "a", status_topic="status"),
        ):
            await eventually(lambda: seen.messages)
            await proxy.__aexit__()
            await eventually(lambda: seen.payloads() == [b"online", b"offline"])
            assert spy(any_broker).wait_for("status") == b"offline"

    run(scenario())


def test_a_client_gets_only_the_retained_messages_that_it_asked_for(any_broker, spy):
    spy(any_broker, "#").publish("private", b"1", retain=True)
    other = spy(any_broker, "public")
    other.publish("public", b"2")
    other.wait_for("public")
    assert other.payloads() == [b"2"]


def test_amqtt_sends_the_will_of_a_silent_client(tmp_path, spy, monkeypatch):
    monkeypatch.setattr(session, "KEEPALIVE_S", 1)

    async def scenario(broker):
        seen = spy(broker, "status")
        async with Connection([broker.address], "a", status_topic="status") as client:
            await client.wait_connected()
            seen.wait_for("status", b"offline")  # blocks the loop, and so the pings

    with Broker("amqtt", tmp_path) as broker:
        run(scenario(broker))


def test_a_restarted_broker_gets_subscriptions_and_retained_messages_again(any_broker, spy):
    async def scenario():
        client = Connection([any_broker.address], "a", status_topic="status")
        got, connections = collect(client, "in"), []
        client.on_connect.append(lambda: connections.append(client.connected))
        async with client:
            await client.wait_connected()
            client.publish("state", b"old", retain=True)
            client.publish("state", b"new", retain=True)
            any_broker.restart()
            await eventually(lambda: connections == [True, True])
            late = spy(any_broker)
            late.publish("in", b"hello")
            await eventually(lambda: got == [("in", b"hello", False)])
            assert (late.wait_for("state"), late.wait_for("status")) == (b"new", b"online")

    run(scenario())


def test_without_a_broker_qos_1_waits_within_bounds_with_one_warning(
    mosquitto, caplog, monkeypatch
):
    monkeypatch.setattr(connection, "MAX_QUEUED", 3)
    mosquitto.stop()

    async def scenario():
        async with Connection([mosquitto.address], "a") as client:
            got = collect(client, "t", qos=1)
            client.publish("t", b"dropped")
            await asyncio.sleep(0.5)
            assert not client.connected
            assert ["refused" in text for text in warnings(caplog)] == [True]
            for n in range(6):
                client.publish("t", str(n), qos=1)
            mosquitto.start()
            await eventually(lambda: len(got) == 3)
            assert [payload for _, payload, _ in got] == [b"3", b"4", b"5"]

    run(scenario())


def test_a_half_open_connection_is_replaced_and_loses_no_qos_1(any_broker, spy, monkeypatch):
    monkeypatch.setattr(session, "PING_S", 0.2)
    seen = spy(any_broker)

    async def scenario():
        async with (
            Proxy(any_broker.address) as proxy,
            Connection([proxy.address], "a", status_topic="status") as client,
        ):
            got = collect(client, "in")
            await eventually(lambda: seen.messages)
            proxy.silence()
            client.publish("out", b"kept", qos=1)
            await eventually(lambda: b"kept" in seen.payloads("out"))
            proxy.cut(only_silent=True)  # the old connection's end must not undo the new one
            await asyncio.sleep(0.2)
            seen.publish("in", b"hello")
            await eventually(lambda: got and seen.payloads("status")[-1] == b"online")

    run(scenario())


def test_a_client_that_stalls_does_not_blame_the_broker(mosquitto, monkeypatch, caplog):
    monkeypatch.setattr(session, "PING_S", 0.2)

    async def scenario():
        async with Connection([mosquitto.address], "a") as client:
            await client.wait_connected()
            time.sleep(1.2)
            await asyncio.sleep(0.3)
            assert client.connected

    run(scenario())
    assert not warnings(caplog)


def test_clients_fail_over_and_come_back_together(mosquitto, tmp_path, monkeypatch, spy):
    monkeypatch.setattr(failover, "FAIL_BACK_S", 0.1)

    async def scenario(spare):
        brokers, heard = [mosquitto.address, spare.address], set()

        async def listen():
            async for message in watch(brokers, ["t"]):
                heard.add(message.payload)

        async def all_are_on(broker, word):
            witness = spy(broker, "t")
            async with asyncio.timeout(30):
                while not (word in heard and word in witness.payloads()):
                    client.publish("t", word)
                    await asyncio.sleep(0.02)

        listening = asyncio.create_task(listen())
        async with Connection(brokers, "a", status_topic="status") as client:
            await all_are_on(mosquitto, b"first")
            mosquitto.stop()
            await all_are_on(spare, b"spare")
            mosquitto.start()
            await all_are_on(mosquitto, b"back")
            assert spy(spare).wait_for("status") == b"offline"

            bridge = spy(mosquitto, "status")
            bridge.publish("status", b"offline", retain=True)
            await eventually(lambda: bridge.payloads()[-2:] == [b"offline", b"online"])
        listening.cancel()

    with Broker("mosquitto", tmp_path) as spare:
        run(scenario(spare))


def test_watch_gives_retained_messages_and_outlasts_a_restart(any_broker, spy, caplog):
    spy(any_broker).publish("a/state", b"1", retain=True)
    subscriptions = []

    async def scenario():
        stream = watch(
            [any_broker.address], ["a/#", "b"], on_subscribed=lambda: subscriptions.append(1)
        )
        async with aclosing(stream), asyncio.timeout(30):
            first = await anext(stream)
            assert (first.topic, first.payload) == ("a/state", b"1")
            assert first.retained
            any_broker.restart()
            await eventually(lambda: len(subscriptions) == 2)
            spy(any_broker).publish("b", b"2")
            assert await anext(stream) == Received("b", b"2", False)

    run(scenario())
    assert len(warnings(caplog)) == 1
