import pytest

from gridflock.drivers.registry import check_drivers, mqtt_topics
from gridflock.errors import InputError
from gridflock.site import load_site
from tests.support.hardware import BATTERY, LOAD, table

MQTT = 'type = "mqtt"\nread.power_kw = { topic = "d/p" }\n'
MODBUS = 'type = "modbus"\nhost = "h"\nread.power_kw = { address = 1 }\n'
SUNSPEC = 'type = "sunspec"\nhost = "h"\n'


@pytest.mark.parametrize(
    ("device", "driver", "message"),
    [
        (LOAD, "", "type: missing; add the key type, one of: "),
        (LOAD, 'type = "modbas"', "type: unknown type \"modbas\"; did you mean 'modbus'?"),
        (LOAD, MQTT + 'control = "yes"', 'control: found "yes"; write true or false'),
        (LOAD, MQTT + "control = true", "control: there is nothing to write"),
        (LOAD, MQTT + 'read.soc = { topic = "s" }', "read.soc: unknown key; use one of: power_kw"),
        (
            LOAD,
            MQTT + 'read.demand_kw = { topik = "s" }',
            "topik: unknown key; did you mean 'topic'",
        ),
        (LOAD, MQTT + 'read.demand_kw = [{ topic = "s", unit = "w" }]', "[0].unit: found 'w'; use"),
        (LOAD, MQTT + 'read.demand_kw = { topic = "s", sign = 2 }', "sign: found 2; write 1"),
        (LOAD, MQTT + 'write.power_kw = { topic = "s" }', "unrestricted_kw: missing"),
        (LOAD, MQTT + 'write.on = { topic = "d/#" }', "without + or #"),
        (LOAD, MQTT + 'write.on = { topic = "d\\nuser other" }', "name one topic in full"),
        (LOAD, MQTT + 'write.on = { topic = "gridflock/s/link/a/b" }', "reserved"),
        (LOAD, MQTT + 'write.on = { topic = "s", payload = "1" }', "put {value} where"),
        (LOAD, MQTT + 'write.on = { topic = "s", read_back.topic = "s" }', "our own message"),
        (LOAD, MQTT + 'broker = "mqtt://me:secret@h"', "broker: not a plain broker URL"),
        (LOAD, 'type = "sunspec"', "host: missing; give one of host (TCP) and serial"),
        (LOAD, SUNSPEC + "baud = 9600", "baud: this goes with serial"),
        (LOAD, SUNSPEC + "control = true", "SunSpec only measures a load"),
        (BATTERY, SUNSPEC + 'revert = "2s"', 'revert: found 2 s; give from "15s"'),
        (BATTERY, MODBUS + 'read.soc = { address = 1, type = "unit16" }', "did you mean 'uint16'"),
        (BATTERY, MODBUS + 'write.on = { address = 1, table = "input" }', "table: found"),
        (BATTERY, MODBUS + "write.power_kw = { address = 1, scale = 1e-4 }", "does not fit"),
    ],
)
def test_errors_name_the_file_the_key_and_the_cure(write_site, device, driver, message):
    path = write_site('name = "s"\n' + table("it", device, driver))
    with pytest.raises(InputError) as error:
        check_drivers(load_site(path))
    assert str(error.value).startswith(f"{path}: devices.it.driver")
    assert message in str(error.value) and "secret" not in str(error.value)


@pytest.mark.parametrize(
    ("keys", "topics"),
    [
        ("", (["d/p", "d/state"], ["d/ask"])),
        ("control = true", (["d/p", "d/state"], ["d/ask", "d/set"])),
        ('control = true\nbroker = "mqtt://h"', ([], [])),
    ],
)
def test_the_access_list_allows_set_points_only_under_control(write_site, keys, topics):
    more = 'poll.topic = "d/ask"\nwrite.on = { topic = "d/set", read_back.topic = "d/state" }\n'
    site = load_site(write_site('name = "s"\n' + table("it", LOAD, MQTT + more + keys)))
    assert mqtt_topics(site.devices["it"]) == topics
