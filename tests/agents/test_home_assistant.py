"""The rules are from Home Assistant's pages "MQTT", "MQTT Sensor" and "Sensor entity"."""

import asyncio
import json
import re
from contextlib import asynccontextmanager

import jinja2
import pytest

from gridflock.agents.device.home_assistant import HomeAssistant, discovery
from gridflock.agents.report import DeviceState
from gridflock.broker.connection import Connection
from gridflock.site import example_path, load_site
from tests.support.brokers import eventually

TOPIC = r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"
KEYS = {
    *("availability_topic", "payload_available", "payload_not_available", "device", "origin"),
    *("device_class", "state_class", "unit_of_measurement", "suggested_display_precision"),
    *("name", "unique_id", "state_topic", "value_template", "options"),
}
CLASSES = {  # the units and the state classes that each device class allows
    "power": ({"W", "kW", "MW"}, {"measurement"}),
    "energy": ({"Wh", "kWh", "MWh"}, {"total", "total_increasing"}),
    "battery": ({"%"}, {"measurement"}),
    "enum": ({None}, {None}),
    None: ({"EUR/kWh"}, {"measurement"}),
}
ENERGY = "gridflock/island/device/lithium/energy"


@pytest.fixture(scope="module")
def site():
    return load_site(example_path())


def render(sensor, payload):
    template = jinja2.Template(sensor["value_template"], undefined=jinja2.StrictUndefined)
    return template.render(value_json=json.loads(payload))


def test_payloads_follow_home_assistants_rules(site):
    sensors = [pair for name in site.devices for pair in discovery(site.agent(name)).items()]
    assert len({it["unique_id"] for _, it in sensors}) == len(dict(sensors)) == len(sensors)
    for topic, sensor in sensors:
        assert re.fullmatch(TOPIC, topic)
        assert {"state_topic", "availability_topic"} <= set(sensor) <= KEYS
        assert sensor["device"]["identifiers"]
        units, state_classes = CLASSES[sensor.get("device_class")]
        assert sensor.get("unit_of_measurement") in units
        assert sensor.get("state_class") in state_classes
        assert ("options" in sensor) == (sensor.get("device_class") == "enum")
    names = {sensor["name"]: sensor for sensor in discovery(site.agent("lithium")).values()}
    assert {"Energy charged", "Energy discharged"} <= set(names)
    assert render(names["State of charge"], '{"soc": 0.625}') == "62.5"
    assert render(names["State of charge"], '{"soc": null}') == "None"  # which it shows as unknown


def state(power_kw, measured_kw=None, shadow=False):
    return DeviceState("", power_kw, "agreed", None, None, "", 0, measured_kw, shadow)


@asynccontextmanager
async def lithium(site, broker, saved):
    connection = Connection([broker.address], "lithium", status_topic="status")
    connection.subscribe("status", lambda _, payload, __: heard.append(payload))
    publisher, heard = HomeAssistant(site.agent("lithium"), connection, saved), []
    publisher.update(-1e6, state(0))  # too early: a zero must not reach Home Assistant
    async with connection:
        await eventually(lambda: b"online" in heard)
        yield publisher


def test_counters_only_grow_whichever_of_disk_and_broker_is_lost(site, mosquitto, spy):
    async def live(saved, *states):
        async with lithium(site, mosquitto, saved) as publisher:
            for time_s, each in states:
                publisher.update(time_s, each)
        return saved["energy"]

    listener, saved = spy(mosquitto, ENERGY), {}
    first = [
        (0, state(120)),
        (300, state(-60)),  # 10 kWh as set
        (600, state(99, -24, shadow=True)),  # 2 kWh as measured
        (900, state(50)),  # nothing: in shadow, no set-point was written
        (9000, state(50)),  # nothing across a long silence
        (300, state(50)),  # or when the clock is set back
    ]
    more = (0, state(12)), (300, state(0))
    assert asyncio.run(live({}, *first)) == {"supplied_kwh": 10, "drawn_kwh": 2}
    assert asyncio.run(live(saved, *more)) == {"supplied_kwh": 11, "drawn_kwh": 2}
    supplied = [json.loads(payload)["supplied_kwh"] for payload in listener.payloads()]
    assert len(supplied) > 5
    assert supplied == sorted(supplied)
    mosquitto.restart()
    assert asyncio.run(live(saved, *more)) == {"supplied_kwh": 12, "drawn_kwh": 2}


def test_it_announces_itself_again_when_home_assistant_starts(site, mosquitto, spy):
    listener, count = spy(mosquitto, "+/sensor/#"), len(discovery(site.agent("lithium")))

    async def live():
        async with lithium(site, mosquitto, {}):
            await eventually(lambda: len(listener.messages) == count)
            listener.publish("homeassistant/status", "online")
            await eventually(lambda: len(listener.messages) == 2 * count)

    asyncio.run(live())


def test_a_run_gives_every_sensor_a_value(cli, write_site, mosquitto, spy):
    site = write_site(
        'name = "s"\nmonitor.home_assistant = true\n'
        'devices.mains = { kind = "grid", max_import_kw = 90, import_price = 0.25 }\n'
        'devices.pump = { kind = "load", demand_kw = 12 }'
    )
    listener = spy(mosquitto)
    done = cli("run", site, "--duration=20min", "--speed=max", "--json", "--broker", mosquitto.url)
    assert done.returncode == 0, done.stderr
    shown = {}
    for sensor in map(json.loads, listener.payloads("homeassistant/+/+/+/config")):
        assert listener.payloads(sensor["availability_topic"])[0] == b"online"
        value = render(sensor, listener.payloads(sensor["state_topic"])[-1])
        shown[sensor["device"]["name"], sensor["name"]] = value
    assert shown["s pump", "Mode"] == "agreed"
    assert float(shown["s pump", "Power"]) == pytest.approx(-12, rel=1e-3)
    assert float(shown["s mains", "Price"]) == pytest.approx(0.25, rel=1e-2)
    for counter in (("s pump", "Energy consumed"), ("s mains", "Energy imported")):
        assert 2.99 < float(shown[counter]) <= 4  # the last of four steps is still open
