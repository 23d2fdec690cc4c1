import asyncio
import json
import re
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest

from gridflock.broker.connection import Connection
from gridflock.drivers import DriverError, Reading
from gridflock.drivers.mqtt import driver as mqtt
from gridflock.drivers.mqtt.payloads import ABSENT, as_number, extract
from tests.support.brokers import eventually
from tests.support.hardware import BATTERY, LOAD, Registers, Server, driver_for, setpoint
from tests.support.proxy import Proxy

DOCS = Path(__file__).parents[2] / "docs"
PLAIN = 'type = "mqtt"\nread.power_kw = { topic = "d/p" }\n'


def example(page, marker):
    """The body of the driver's table in a page's example, with control turned on."""
    blocks = re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    body = next(block for block in blocks if marker in block).split("\n", 1)[1]
    body = re.sub(r"\[devices\.\w+\.", "[devices.it.", body)
    return ("control = true\n" if "write" in body else "") + body


class Bench:
    """A driver on a real broker, the device's end of it, and a clock that can be put forward."""

    def __init__(self, folder, broker, device_end):
        self._folder, self.broker, self.device, self.ahead_s = folder, broker, device_end, 0

    @asynccontextmanager
    async def open(self, device, text, address=None):
        self.connection = Connection([address or self.broker.address], "agent")
        self._synced = asyncio.Event()
        self.connection.subscribe("sync", lambda *_: self._synced.set())
        driver = driver_for(self._folder, device, text, self.connection)
        async with self.connection:
            await self.connection.wait_connected()
            await self.say()
            yield driver
            await driver.close()

    async def say(self, topic=None, payload="", retain=False):
        """Publish as the device, and wait until the driver's connection has had it."""
        self._synced.clear()
        if topic:
            text = payload if isinstance(payload, str) else json.dumps(payload)
            self.device.publish(topic, text, retain)
        self.device.publish("sync", "")
        await self._synced.wait()

    def heard(self, topic):
        """All that the driver has sent to a topic so far."""
        self.connection.publish("fence", mark := str(time.monotonic()).encode())
        self.device.wait_for("fence", mark)
        return [payload.decode() for payload in self.device.payloads(topic)]


@pytest.fixture
def bench(tmp_path, mosquitto, spy, monkeypatch):
    bench = Bench(tmp_path, mosquitto, spy(mosquitto))
    monkeypatch.setattr(mqtt, "monotonic", lambda: bench.ahead_s)
    return bench


def on_loop(test):
    def run(bench):
        asyncio.run(test(bench))

    return run


@pytest.mark.parametrize(
    ("payload", "field", "number"),
    [
        (b" 12.5\n", None, 12.5),
        (b'"3"', None, 3),
        (b"ON", None, 1),
        (b'{"a": [{"b.c": "-4"}]}', "a.0.b.c", -4),
        (b'{"a": false}', "a", 0),
        *((bad, None, None) for bad in (b"", b"unavailable", b"nan", b"1e999", b"\xff")),
        *((bad, "a", None) for bad in (b'{"a": null}', b'{"a": {}}', b"{", b"[" * 50000)),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_payloads(payload, field, number):
    assert as_number(extract(payload, field)) == number
    assert extract(b'{"other": 1}', "a") is ABSENT


@on_loop
async def test_a_retained_value_is_not_trusted_and_a_live_one_ages(bench):
    bench.device.publish("d/p", "9", retain=True)
    async with bench.open(LOAD, PLAIN) as driver:
        with pytest.raises(DriverError, match="only a retained value"):
            await driver.read()
        await bench.say("d/p", "-2")
        bench.ahead_s = 500
        reading = await driver.read()
        assert (reading.power_kw, reading.age_s) == (-2, 500)


@on_loop
async def test_a_late_value_is_left_out_and_a_silent_device_is_not_kept_alive(bench):
    more = 'read.soc = { topic = "d/soc", on_change = true }\nread.voltage_pu = { topic = "d/v" }'
    async with bench.open(BATTERY, PLAIN + more) as driver:
        for topic in ("d/p", "d/soc", "d/v"):
            await bench.say(topic, "1")
        bench.ahead_s = 3600
        assert (await driver.read()).age_s == 3600
        await bench.say("d/p", "2")
        assert await driver.read() == Reading(power_kw=2, state={"soc": 1})


@on_loop
async def test_home_assistant_on_change_is_fresh_until_the_device_or_the_link_goes(bench):
    state, status = "ha/sensor/house_power/state", "homeassistant/status"
    bench.device.publish(state, "1500", retain=True)
    text = example("driver-recipes.md", status)
    async with Proxy(bench.broker.address) as proxy, bench.open(LOAD, text, proxy.address) as house:
        with pytest.raises(DriverError, match="availability"):
            await house.read()
        await bench.say(status, "online", retain=True)
        bench.ahead_s = 86400
        assert ((await house.read()).power_kw, (await house.read()).age_s) == (-1.5, 0)
        proxy.cut()
        await eventually(lambda: not bench.connection.connected)
        bench.ahead_s += 70
        assert (await house.read()).age_s == 70
        await bench.connection.wait_connected()
        assert (await house.read()).age_s == 0
        await bench.say(state, "unavailable")
        with pytest.raises(DriverError, match="'unavailable', not a number"):
            await house.read()
        await bench.say(status, "offline")
        with pytest.raises(DriverError, match="offline"):
            await house.read()


@on_loop
async def test_a_set_point_is_repeated_until_read_back_and_a_refusal_is_told(bench):
    async with bench.open(BATTERY, example("drivers.md", "bess/")) as driver:
        await driver.write(setpoint(1.2344))
        bench.ahead_s = 11
        await bench.say("bess/state", {"target": 0})
        with pytest.raises(DriverError, match="sent -1234 to bess/set, but read back 0"):
            await driver.write(setpoint(1.2344))
        await bench.say("bess/state", {"target": -1234})
        bench.ahead_s = 1000
        await driver.write(setpoint(1.2344))
        assert bench.heard("bess/set") == ['{"power": -1234}'] * 2
        for power_kw in range(2, 10):  # a device that is always one behind is not refusing
            bench.ahead_s += 4
            await driver.write(setpoint(power_kw))
            await bench.say("bess/state", {"target": -1000 * (power_kw - 1)})


@on_loop
async def test_without_read_back_a_set_point_is_repeated_seldom_and_never_retained(bench):
    text = PLAIN + 'control = true\nwrite.power_kw = { topic = "d/set" }'
    async with bench.open(BATTERY, text) as driver:
        for bench.ahead_s, power_kw in ((0, 10), (5, 10), (31, 10), (32, 0.25), (33, -1e-9)):
            await driver.write(setpoint(power_kw))
        assert bench.heard("d/set") == ["10", "10", "0.25", "0"]
        late = []
        bench.connection.subscribe("d/set", lambda *message: late.append(message))
        await bench.say()
        assert late == []
        bench.broker.stop()
        await eventually(lambda: not bench.connection.connected)
        with pytest.raises(DriverError, match="not sent"):
            await driver.write(setpoint(1))


@on_loop
async def test_tasmota(bench):
    async with bench.open(LOAD, example("driver-recipes.md", "tele/")) as plug:
        await bench.say("tele/heater/LWT", "Online")
        await bench.say("tele/heater/SENSOR", {"Time": "2025-01-01", "ENERGY": {"Power": 2000}})
        assert (await plug.read()).power_kw == -2
        await plug.write(setpoint(-2, unrestricted=True))
        await bench.say("stat/heater/POWER", "ON")
        await plug.write(setpoint(-3, unrestricted=True))
        await plug.write(setpoint(-1))
        assert bench.heard("cmnd/heater/POWER") == ["ON", "OFF"]


@on_loop
async def test_shelly(bench):
    text = example("driver-recipes.md", "shelly-").replace('"10s"', '"0.1s"')
    async with bench.open(LOAD, text) as relay:
        await relay.write(setpoint(0))
        await bench.say("shelly-heater/status/switch:0", {"id": 0, "output": False, "apower": 8.0})
        bench.ahead_s = 11
        await relay.write(setpoint(0))
        assert (await relay.read()).power_kw == -0.008
        assert bench.heard("shelly-heater/command/switch:0") == ["off"]
        await eventually(lambda: bench.heard("shelly-heater/command").count("status_update") > 2)


def test_victron_on_its_own_broker(tmp_path, mosquitto, spy):
    gx, inverter = spy(mosquitto), "c0619ab00000/vebus/276"
    text = example("driver-recipes.md", "keepalive").replace("mqtt://venus.local", mosquitto.url)

    async def run():
        driver = driver_for(tmp_path, BATTERY, text)
        with pytest.raises(DriverError):
            await driver.read()
        await eventually(lambda: gx.payloads("R/c0619ab00000/keepalive"))
        gx.publish(f"N/{inverter}/Ac/ActiveIn/L1/P", '{"value": 936}')
        gx.publish(f"N/{inverter}/Soc", '{"value": 80.0}')
        while driver.gaps():
            await asyncio.sleep(0.01)
            with suppress(DriverError):
                reading = await driver.read()
        await driver.write(setpoint(0.2))
        await driver.close()
        return reading

    reading = asyncio.run(run())
    assert (reading.power_kw, reading.state) == (-0.936, {"soc": 0.8})
    assert gx.wait_for(f"W/{inverter}/Hub4/L1/AcPowerSetpoint") == b'{"value": -200}'


def test_victron_over_modbus(tmp_path):
    gx = Registers()
    gx.put(12, "h", -20)
    gx.put(30, "H", 800)

    async def run(text):
        driver = driver_for(tmp_path, BATTERY, text)
        await driver.write(setpoint(0.2))
        reading = await driver.read()
        await driver.close()
        return reading.power_kw, reading.state["soc"], gx.get(37, "h")

    with Server(gx) as server:
        text = example("driver-recipes.md", "unit_id = 227")
        text = text.replace('host = "venus.local"\nunit_id = 227', server.where)
        assert asyncio.run(run(text)) == pytest.approx((0.2, 0.8, -200))


def test_a_device_s_own_broker_gets_its_own_login_and_never_the_site_s(tmp_path, monkeypatch):
    given = []
    monkeypatch.setattr(
        mqtt, "Connection", lambda to, name: given.extend(to) or Connection(to, name)
    )
    monkeypatch.setenv("GRIDFLOCK_USERNAME", "agent")
    monkeypatch.setenv("GRIDFLOCK_PASSWORD", "of the site")
    (tmp_path / "secret").write_text("of the device\n")
    own = PLAIN + 'broker = "mqtt://127.0.0.1:1884"\n'
    driver_for(tmp_path, LOAD, own)
    driver_for(tmp_path, LOAD, own + 'username = "gx"\npassword_file = "secret"')
    assert [(b.username, b.password) for b in given] == [(None, None), ("gx", "of the device")]
