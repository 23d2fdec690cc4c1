"""Agent processes on the wall clock, against Modbus, SunSpec and MQTT devices that obey them.

At the grid's price of 0.3, the optimum is known: the generator gives 5 kW, where its marginal
cost 0.1 + 0.04 p meets that price; the battery and the sun give all they can; the grid, the rest.
"""

import json
import threading
from contextlib import ExitStack, contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.brokers import wait_until
from tests.support.commands import started
from tests.support.hardware import Registers, Server, SunSpecMap, pv_inverter

SITE = """
name = "yard"
control = {{ horizon = [{{ step = "2s", count = 2 }}], fast_step = "1s" }}

[devices.grid]
kind = "grid"
max_import_kw = 50
import_price = 0.3
[devices.grid.driver]
type = "sunspec"
unit_id = 2
{sunspec}

[devices.pv]
kind = "solar"
max_kw = 10
available_kw = 6
[devices.pv.driver]
type = "sunspec"
control = true
{sunspec}

[devices.diesel]
kind = "generator"
max_kw = 20
cost = {{ linear = 0.1, quadratic = 0.02 }}
[devices.diesel.driver]
type = "modbus"
control = true
read.power_kw = {{ address = 0, type = "float32" }}
write.power_kw = {{ address = 2, type = "int32", unit = "W" }}
{modbus}

[devices.battery]
kind = "battery"
capacity_kwh = 40
max_charge_kw = 0
max_discharge_kw = 2
soc = 0.5
final_soc = 0
cost = {{ linear = 0.2 }}
[devices.battery.driver]
type = "mqtt"
control = true
read.power_kw = {{ topic = "bess", field = "w", unit = "W", sign = -1 }}
read.soc = {{ topic = "bess", field = "soc", unit = "%" }}
[devices.battery.driver.write.power_kw]
topic = "bess/set"
unit = "W"
sign = -1
read_back = {{ topic = "bess", field = "w" }}
confirm_within = "2s"

[devices.house]
kind = "load"
demand_kw = 10
[devices.house.driver]
type = "mqtt"
read.power_kw = {{ topic = "house", unit = "W", sign = -1 }}
write.on = {{ topic = "house/relay" }}
"""


class Yard:
    """The devices, and the wire between them."""

    def __init__(self, broker):
        self.inverter, self.meter = pv_inverter(), SunSpecMap({203: {"W": 0, "W_SF": 0}})
        self.genset = Registers()
        self.demand_w, self.battery_w, self.battery_refuses = 15000, 0, False
        self.states, self.relay_commands = {}, []
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        topics = [("bess/set", 0), ("house/relay", 0), ("gridflock/yard/device/+/state", 0)]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_message = lambda _client, _data, message: self._hear(message)
        client.reconnect_delay_set(0.05, 0.2)
        client.connect(broker.address.host, broker.port)

    def _hear(self, message):
        if message.topic == "house/relay":
            self.relay_commands.append(message.payload)
        elif message.topic != "bess/set":
            self.states[message.topic.split("/")[3]] = json.loads(message.payload)
        elif not self.battery_refuses:
            self.battery_w = -int(message.payload)

    def watts(self):
        """Of the sun, the generator, the battery and the grid."""
        limited = self.inverter[123, "WMaxLim_Ena"]
        sun_w = min(6000, self.inverter[123, "WMaxLimPct"]) if limited else 6000  # 0.01 % is 1 W
        own = [sun_w, self.genset.get(2, "i"), self.battery_w]
        return [*own, self.demand_w - sum(own)]

    @contextmanager
    def running(self):
        done = threading.Event()

        def measure():
            while not done.wait(0.1):
                sun_w, diesel_w, battery_w, self.meter[203, "W"] = self.watts()
                self.inverter[103, "W"] = round(sun_w / 10)
                self.genset.put(0, "f", diesel_w / 1e3)
                self._client.publish("bess", json.dumps({"w": -battery_w, "soc": 80}))
                self._client.publish("house", str(self.demand_w))

        thread = threading.Thread(target=measure)
        self._client.loop_start()
        thread.start()
        try:
            yield self
        finally:
            done.set()
            thread.join()
            self._client.disconnect()
            self._client.loop_stop()

    def settles_at(self, *watts):
        def settled():
            calm = [s["mode"] == "agreed" and not s["warnings"] for s in [*self.states.values()]]
            return sum(calm) == 5 and self.watts() == pytest.approx(watts, abs=60)

        self._wait(settled)

    def warns(self, name, text):
        self._wait(lambda: text in str(self.states.get(name, {}).get("warnings")))

    def _wait(self, condition):
        try:
            wait_until(condition, 60)
        except AssertionError:
            pytest.fail(f"the yard is at {self.watts()} W, and the agents say {self.states}")


def test_the_loop_reaches_the_optimum_through_every_fault(mosquitto, write_site, tmp_path):
    with ExitStack() as stack:
        yard = stack.enter_context(Yard(mosquitto).running())
        sunspec = stack.enter_context(Server(yard.inverter, yard.meter))
        modbus = stack.enter_context(Server(yard.genset))
        site = write_site(SITE.format(sunspec=sunspec.where, modbus=modbus.where))

        modbus.stop()  # a device that is down at start-up blocks nothing
        options = "--broker", mosquitto.url, "--state-dir", tmp_path
        names = "grid", "pv", "diesel", "battery", "house"
        agents = [stack.enter_context(started("agent", site, name, *options)) for name in names]
        yard.warns("diesel", "cannot connect")
        wait_until(lambda: yard.battery_w == 2000, 60)
        modbus.start()
        yard.settles_at(6000, 5000, 2000, 2000)
        assert yard.states["battery"]["soc"] == 0.8

        # Demand falls below the sun's power, while two devices refuse their new set-points.
        yard.genset.refuse = yard.battery_refuses = True
        yard.demand_w = 3000
        yard.warns("diesel", "refused writing")
        yard.warns("battery", "but read back -2000")
        yard.genset.refuse = yard.battery_refuses = False
        yard.settles_at(3000, 0, 0, 0)
        assert yard.inverter[123, "WMaxLimPct_RvrtTms"] == 60

        # Every connection drops, and demand rises meanwhile.
        sunspec.stop()
        modbus.stop()
        yard.warns("pv", "cannot read the device")
        yard.warns("diesel", "cannot read the device")
        mosquitto.restart()
        yard.demand_w = 16000
        sunspec.start()
        modbus.start()
        yard.settles_at(6000, 5000, 2000, 3000)
        assert yard.inverter[123, "WMaxLim_Ena"] == 0

        assert [agent.poll() for agent in agents] == [None] * 5
        assert yard.states["house"]["shadow"] and yard.relay_commands == []
        assert yard.meter.writes == []
