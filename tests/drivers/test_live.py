import asyncio
import json

import pytest

from gridflock.broker.embedded import free_port
from gridflock.drivers import Reading, plausible
from gridflock.drivers.live import check_live
from gridflock.errors import InputError
from gridflock.site import example_path, load_site
from tests.support.hardware import BATTERY, GRID, LOAD, SOLAR, Registers, Server, pv_inverter, table

KINDS = {"pv": SOLAR, "battery": BATTERY, "house": LOAD}
TRUE_W = (6000, -2000, -4000)


@pytest.mark.parametrize(
    ("keys", "found"),
    [
        ({}, {}),
        ({"pv": 'unit = "kW"'}, {"pv": ["watts taken for kilowatts"]}),
        ({"pv": 'unit = "W", sign = -1'}, {"pv": ["wrong sign"]}),
        ({"house": "sign = -1"}, {"house": ["watts taken for kilowatts", "wrong sign"]}),
        ({"house": 'unit = "W", scale = 0.001'}, {"house": ["kilowatts taken for watts"]}),
        ({"battery": 'unit = "W", sign = -1'}, {"battery": ["would balance with this one"]}),
        ({"battery": 'unit = "MW"'}, {"battery": ["check type, word_order"]}),
        ({"house": 'unit = "W", scale = 10'}, {"house": ["sum to -36 kW, not zero"]}),
    ],
)
def test_flags_a_wrong_sign_or_unit(write_site, keys, found):
    meter = Registers()
    meter.put(0, "hhh", *TRUE_W)
    with Server(meter) as server:
        text = 'name = "s"\n'
        for address, (name, kind) in enumerate(KINDS.items()):
            point = f"address = {address}, " + keys.get(name, 'unit = "W"')
            text += table(
                name, kind, f'type = "modbus"\n{server.where}\nread.power_kw = {{{point}}}'
            )
        findings = asyncio.run(check_live(load_site(write_site(text)), (), (), 10))
    for name, finding in findings.items():
        assert len(finding.problems) == len(found.get(name, []))
        for problem, expected in zip(finding.problems, found.get(name, []), strict=True):
            assert expected in problem


def test_nothing_that_the_example_site_can_do_is_doubted():
    site = load_site(example_path())
    for hours in range(0, 24, 3):
        for name, inputs in site.inputs(site.span()[0] + 3600 * hours).items():
            for power_kw in site.devices[name].range_kw(inputs):
                reading = Reading(power_kw, inputs.state)
                assert list(plausible.doubts(reading, plausible.span_of(site, name))) == []


@pytest.mark.parametrize(
    ("reading", "doubt"),
    [(Reading(state={"soc": 62}), 'unit = "%"'), (Reading(voltage_pu=231), "likely volts")],
)
def test_percentages_and_volts(reading, doubt):
    (found,) = plausible.doubts(reading, plausible.Span(-10, 10, rated=True))
    assert doubt in found


def test_it_needs_a_driver():
    with pytest.raises(InputError, match="no device has a driver"):
        asyncio.run(check_live(load_site(example_path()), (), (), 1))


def test_the_command_reads_past_a_device_that_is_down(cli, write_site, mosquitto, spy):
    inverter, broker = pv_inverter(), spy(mosquitto)
    inverter[123, "WMaxLimPct_RvrtTms"] = 0xFFFF
    broker.publish("house/w", "4000", retain=True)
    house = 'on_change = true\nread.power_kw = { topic = "house/w", unit = "W", sign = -1 }'
    with Server(inverter) as server:
        site = write_site(
            'name = "s"\n'
            + table("pv", SOLAR, f'type = "sunspec"\ncontrol = true\n{server.where}')
            + table("grid", GRID, f'type = "sunspec"\nhost = "127.0.0.1"\nport = {free_port()}')
            + table("house", LOAD, f'type = "mqtt"\n{house}')
        )
        whole = cli("check", site, "--live", "--broker", mosquitto.url, "--json")
        one = cli("check", site, "--live", "--broker", mosquitto.url, "--device", "house")
    live = json.loads(whole.stdout)["live"]
    assert (whole.returncode, whole.stderr, inverter.writes) == (1, "", [])
    assert live["pv"]["values"] == {"power_kw": 6}
    assert "control would fail" in live["pv"]["problems"][0]
    assert "cannot connect" in live["grid"]["problems"][0]
    assert one.returncode == 0 and "house (mqtt, shadow): power_kw = -4\n  note: " in one.stdout
