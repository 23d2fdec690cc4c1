import asyncio
import os
import random
import select
import socket
import threading
import tty
from contextlib import contextmanager
from typing import get_args

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient

from gridflock.drivers import DriverError
from gridflock.drivers.modbus import codec
from tests.support.hardware import BATTERY, LOAD, SOLAR, Registers, Server, driver_for, setpoint

MAP = """
type = "modbus"
read.power_kw = { address = 0, type = "int32", word_order = "little", unit = "W", sign = -1 }
read.soc = { address = 2, table = "input", scale = 0.1, unit = "%", missing = -1 }
write.power_kw = { address = 10, unit = "W", scale = 10, sign = -1 MORE }
"""


@pytest.fixture
def unit():
    unit = Registers()
    unit.put(0, "HHH", 0x1170, 0x0001, 625)  # 70,000 W, low word first
    return unit


@pytest.fixture
def server(unit):
    with Server(unit) as server:
        yield server


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def battery(tmp_path, server, run):
    opened = []

    def open_it(more="", keys="control = true"):
        text = f"{server.where}\n{keys}\n{MAP.replace('MORE', more)}"
        opened.append(driver_for(tmp_path, BATTERY, text))
        return opened[-1]

    yield open_it
    for driver in opened:
        run(driver.close())


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("data_type", get_args(codec.DataType))
def test_registers_agree_with_pymodbus(data_type, order):
    rng, bits = random.Random(5), 16 * codec.width(data_type)
    theirs = ModbusTcpClient.DATATYPE[data_type.upper()]
    for _ in range(50):
        value = rng.getrandbits(bits) - (0 if data_type[0] == "u" else 2 ** (bits - 1))
        value = rng.randrange(-(10**6), 10**6) / 8 if "float" in data_type else value
        words = ModbusTcpClient.convert_to_registers(value, theirs, order)
        assert codec.encode(value, data_type, order) == words
        assert codec.decode(words, data_type, order) == value


def test_reads_types_word_order_scale_and_sign(battery, unit, run):
    driver = battery()
    reading = run(driver.read())
    assert (reading.power_kw, reading.state) == (-70, {"soc": pytest.approx(0.625)})
    unit.put(2, "H", 65535)
    assert run(driver.read()).state == {}
    assert "holds no value" in driver.gaps()[0]


def test_shadow_is_the_default(battery, unit, run):
    driver = battery(keys="")
    run(driver.write(setpoint(5)))
    assert driver.shadow and run(driver.read()).power_kw == -70 and unit.writes == []


def test_a_value_is_written_once_and_again_if_the_device_loses_it(battery, unit, run):
    driver = battery()
    for _ in range(3):
        run(driver.write(setpoint(2.5)))
    assert unit.get(10, "h") == -250 and [write[0] for write in unit.writes] == [6]
    unit.put(10, "h", 0)
    run(driver.write(setpoint(2.5)))
    assert unit.get(10, "h") == -250


@pytest.mark.parametrize(
    ("keys", "written"),
    [
        ("deadband = 0.5", [-40, 0, -100]),
        ('min_interval = "1h"', [-40]),
        ('refresh = "0s"', [-40, -40, -45, 0, -100]),
        ("read_back = false", [-40, -45, 0, -100]),
    ],
)
def test_pacing(battery, unit, run, keys, written):
    driver = battery(", " + keys)
    for power_kw in (0.4, 0.4, 0.45, 0, 1):
        run(driver.write(setpoint(power_kw)))
    assert [words[0] for _, _, words in unit.writes] == [word % 65536 for word in written]


def test_refused_ignored_and_oversized_writes_are_errors(battery, unit, run):
    driver = battery(", function = 16")
    with pytest.raises(DriverError, match="does not fit"):
        run(driver.write(setpoint(400)))
    unit.refuse = True
    with pytest.raises(DriverError, match=r"refused writing .* illegal data value"):
        run(driver.write(setpoint(1)))
    assert unit.writes == []
    unit.refuse, unit.ignore = False, True
    with pytest.raises(DriverError, match=r"wrote \[100\] to holding 10, but read back \[0\]"):
        run(driver.write(setpoint(-1)))


def test_remote_control_is_enabled_after_the_set_point(battery, unit, run):
    driver = battery(
        keys='control = true\nenable = [{ address = 20, type = "uint32", value = 802 }]'
    )
    run(driver.write(setpoint(-1)))
    run(driver.write(setpoint(-1)))
    assert unit.writes == [(6, 10, [100]), (16, 20, [0, 802])]


def test_down_at_start_and_dropped_later(battery, server, run):
    server.stop()
    driver = battery()
    for _ in range(2):
        with pytest.raises(DriverError, match=r"cannot connect|no answer"):
            run(driver.read())
        server.start()
        assert run(driver.read()).power_kw == -70
        server.stop()


def test_a_device_that_accepts_and_never_answers(tmp_path, run):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        where = f'host = "127.0.0.1"\nport = {silent.getsockname()[1]}\ntimeout = "0.3s"'
        driver = driver_for(tmp_path, BATTERY, where + MAP.replace("MORE", ""))
        with pytest.raises(DriverError, match="no answer"):
            run(driver.read())


def test_unrestricted_sun_percentages_phases_and_coils(tmp_path, server, unit, run):
    unit.put(30, "fff", 1.5, 2, 2.5)
    phases = ", ".join(f'{{ address = {at}, type = "float32" }}' for at in (30, 32, 34))
    common = f'type = "modbus"\ncontrol = true\n{server.where}\nread.power_kw = [{phases}]\n'
    pv = driver_for(tmp_path, SOLAR, common + 'write.power_kw = { address = 10, unit = "%" }')
    relay = driver_for(tmp_path, LOAD, common + 'write.on = { address = 640, table = "coil" }')
    assert run(pv.read()).power_kw == 6
    for free, percent in ((True, 100), (False, 30)):
        run(pv.write(setpoint(3, unrestricted=free)))
        run(relay.write(setpoint(-3, unrestricted=free)))
        assert (unit.get(10, "h"), unit.get(40, "H")) == (percent, free)
    run(pv.close())
    run(relay.close())


def test_a_generator_is_stopped_only_by_a_command(tmp_path, server, unit, run):
    points = """
    read.power_kw = { address = 0 }
    write.on = { address = 10, on = 3, off = 4 }
    write."command.gate" = { address = 11, scale = 0.01 }
    """
    text = f'type = "modbus"\ncontrol = true\n{server.where}{points}'
    genset = driver_for(tmp_path, 'kind = "generator"\nmax_kw = 9', text)
    run(genset.write(setpoint(0)))
    assert unit.writes == []
    run(genset.write(setpoint(0, commands={"on": False, "gate": 0.5})))
    assert unit.writes == [(6, 10, [4]), (6, 11, [50])]
    with pytest.raises(DriverError, match="no number 'gate' to write; it has: on"):
        run(genset.write(setpoint(0, commands={"on": True})))
    run(genset.close())


def test_rtu_frames_through_a_tcp_gateway(tmp_path, unit, run):
    with Server(unit, framer=FramerType.RTU) as server:
        text = f'{server.where}\nframing = "rtu"' + MAP.replace("MORE", "")
        driver = driver_for(tmp_path, BATTERY, text)
        assert run(driver.read()).power_kw == -70
        run(driver.close())


@contextmanager
def serial_cable():
    """The names of two pseudo-terminals, joined as by a cable."""
    (a, near), (b, far) = os.openpty(), os.openpty()
    tty.setraw(near)
    tty.setraw(far)
    done = threading.Event()

    def carry():
        while not done.is_set():
            for end in select.select([a, b], [], [], 0.05)[0]:
                os.write(b if end == a else a, os.read(end, 1024))

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(near), os.ttyname(far)
    finally:
        done.set()
        thread.join()
        for end in (a, b, near, far):
            os.close(end)


def test_rtu_with_two_devices_on_one_serial_line(tmp_path, unit):
    other = Registers()
    other.put(0, "HHH", 2000, 0, 100)

    async def use(port, unit_id):
        where = f'serial = "{port}"\nunit_id = {unit_id}\ntimeout = "5s"\ncontrol = true'
        text = where + MAP.replace("MORE", "")
        driver = driver_for(tmp_path, BATTERY, text)
        await driver.write(setpoint(unit_id))
        return [(await driver.read()).power_kw for _ in range(3)]

    async def both(port):
        return await asyncio.gather(use(port, 1), use(port, 2))

    with serial_cable() as (near, far), Server(unit, other, serial=far):
        assert asyncio.run(both(near)) == [[-70] * 3, [-2] * 3]
    assert (unit.get(10, "h"), other.get(10, "h")) == (-100, -200)


def test_a_missing_serial_port(tmp_path, run):
    where = f'serial = "{tmp_path}/tty"\ntimeout = "0.05s"'
    with pytest.raises(DriverError, match="cannot open the port"):
        run(driver_for(tmp_path, BATTERY, where + MAP.replace("MORE", "")).read())
