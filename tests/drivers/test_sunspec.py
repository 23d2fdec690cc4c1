import asyncio
from contextlib import ExitStack

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from gridflock.drivers import DriverError
from gridflock.drivers.sunspec import driver as sunspec
from gridflock.drivers.sunspec import models
from tests.support.hardware import (
    BATTERY,
    GRID,
    LOAD,
    SOLAR,
    Registers,
    Server,
    SunSpecMap,
    driver_for,
    published,
    pv_inverter,
    setpoint,
)


class Bench:
    def __init__(self, stack, folder, registers, device, keys):
        self.server = stack.enter_context(Server(registers))
        self._run = stack.enter_context(asyncio.Runner()).run
        text = f'type = "sunspec"\n{self.server.where}\n{keys}'
        self.driver = driver_for(folder, device, text)
        stack.callback(lambda: self._run(self.driver.close()))

    def read(self):
        return self._run(self.driver.read())

    def write(self, power_kw, **more):
        self._run(self.driver.write(setpoint(power_kw, **more)))

    def seen_by_pysunspec(self, model, *names):
        """The scaled values, by the SunSpec Alliance's own client."""
        client = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", self.server.port, timeout=10)
        client.scan()
        client.close()
        return [getattr(client.models[model][0], name).cvalue for name in names]


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield lambda registers, device, keys="": Bench(stack, tmp_path, registers, device, keys)


@pytest.mark.parametrize("model", models.MODELS)
def test_points_are_as_published(model):
    theirs = published(model)
    for name, ours in models.MODELS[model].items():
        point = theirs[name]
        scale_offset = theirs[point["sf"]]["offset"] if "sf" in point else None
        assert ours == (point["offset"], point["type"], scale_offset), name
        assert max(ours.offset + point["size"], (scale_offset or 0) + 1) <= 125  # one request
        if model in (123, 124, 704) and name != "ChaState":
            assert point["access"] == "RW", name


def test_enumerations_are_as_published():
    for model, name, symbols in [
        (123, "WMaxLim_Ena", "DISABLED ENABLED"),
        (123, "VArPct_Mod", "WMax"),
        (124, "ChaGriSet", "GRID"),
        (103, "St", "OFF SLEEPING"),
        (704, "WSetEna", "DISABLED ENABLED"),
        (704, "WSetMod", "W_MAX_PCT WATTS"),
        (704, "VarSetMod", "VARS"),
    ]:
        theirs = {each["name"]: each["value"] for each in published(model)[name]["symbols"]}
        for symbol in symbols.split():
            assert getattr(models, symbol.upper()) == theirs[symbol]
    bits = [each["value"] for each in published(124)["StorCtl_Mod"]["symbols"]]
    assert sum(1 << bit for bit in bits) == models.BOTH_LIMITS


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_finds_the_map_and_reads_the_scale_factor_every_time(bench, base):
    inverter = pv_inverter(base=base)
    pv = bench(inverter, SOLAR)
    assert pv.read().power_kw == pytest.approx(6)
    inverter[103, "W"], inverter[103, "W_SF"] = 12345, -1
    assert pv.read().power_kw == pytest.approx(1.2345)


@pytest.mark.parametrize("point", ["W", "W_SF"])
def test_not_implemented_is_no_value(bench, point):
    inverter = pv_inverter()
    pv = bench(inverter, SOLAR, "nominal_v = 230")
    assert (pv.read().reactive_kvar, pv.read().voltage_pu) == (None, None)
    inverter[103, point] = -0x8000
    with pytest.raises(DriverError, match="does not give power_kw"):
        pv.read()
    inverter[103, "St"] = 2  # asleep
    assert pv.read().power_kw == 0


@pytest.mark.parametrize(
    ("device", "keys", "power_kw"),
    [(GRID, "", 3), (LOAD, "", -3), (GRID, "sign = -1", -3), (GRID, "model = 113", 7)],
)
def test_meters_and_floats(bench, device, keys, power_kw):
    registers = SunSpecMap({113: {"W": 7000, "PhVphA": 241.5}, 213: {"W": 3000, "PhVphA": 241.5}})
    reading = bench(registers, device, f"nominal_v = 230\n{keys}").read()
    assert (reading.power_kw, reading.voltage_pu) == pytest.approx((power_kw, 1.05))
    assert reading.reactive_kvar is None  # NaN


def test_curtails_with_the_revert_timeout_set_first(bench, monkeypatch):
    inverter = pv_inverter()
    pv = bench(inverter, SOLAR, "control = true")
    monkeypatch.setattr(sunspec, "monotonic", lambda: now)
    for now in (0, 19, 21):  # noqa: B007
        pv.write(2.5)
    command = ["WMaxLimPct", "WMaxLim_Ena"]
    assert inverter.written() == ["WMaxLimPct_RvrtTms", *command, *command]
    assert pv.seen_by_pysunspec(123, *command, "WMaxLimPct_RvrtTms") == [25, 1, 60]
    inverter.writes.clear()
    for now in (22, 100):  # noqa: B007
        pv.write(6, unrestricted=True)
    assert inverter.written() == ["WMaxLim_Ena"] and inverter[123, "WMaxLim_Ena"] == 0


def test_no_control_without_a_revert_timeout_unless_accepted(bench):
    inverter = pv_inverter()
    inverter[123, "WMaxLimPct_RvrtTms"] = 0xFFFF
    with pytest.raises(DriverError, match="would keep its set-point if the agent died"):
        bench(inverter, SOLAR, "control = true").write(2)
    assert inverter.writes == []
    bench(inverter, SOLAR, 'control = true\nrevert = "0s"').write(2)
    assert inverter[123, "WMaxLimPct"] == 2000


def test_an_ignored_timeout_stops_the_set_point(bench):
    inverter = pv_inverter()
    inverter.ignore = True
    with pytest.raises(DriverError, match=r"WMaxLimPct_RvrtTms of model 123: .* read back \[0\]"):
        bench(inverter, SOLAR, "control = true").write(2)
    assert inverter.written() == ["WMaxLimPct_RvrtTms"]


def test_basic_storage(bench):
    storage = {"WChaMax": 8000, "WChaMax_SF": 0, "ChaState": 6250, "ChaState_SF": -2}
    storage |= {"InOutWRte_SF": -2, "InOutWRte_RvrtTms": 0, "StorCtl_Mod": 0, "ChaGriSet": 0}
    registers = SunSpecMap({101: {"W": -500, "W_SF": 0}, 124: storage})
    battery = bench(registers, BATTERY, "control = true")
    assert (battery.read().power_kw, battery.read().state) == (-0.5, {"soc": 0.625})
    battery.write(-2)
    names = "InWRte", "OutWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", "ChaGriSet"
    assert battery.seen_by_pysunspec(124, *names) == [25, -25, 3, 60, 1]


def test_the_700_series(bench):
    controls = {"WSet_SF": 1, "VarSet_SF": 0, "WMaxLimPct_SF": -1}
    for function in ("WSet", "VarSet", "WMaxLimPct"):
        controls |= {f"{function}Ena": 0, f"{function}EnaRvrt": 1, f"{function}RvrtTms": 0}
    registers = SunSpecMap(
        {
            701: {"W": -42, "W_SF": 2, "Var": 100, "Var_SF": 0},
            702: {"WMaxRtg": 8000, "W_SF": 0},
            704: controls | {"WSetMod": 0, "VarSetMod": 0},
            713: {"SoC": 80, "Pct_SF": 0},
        }
    )
    battery = bench(registers, BATTERY, 'control = true\nrevert = "2min"')
    reading = battery.read()
    assert (reading.power_kw, reading.reactive_kvar) == pytest.approx((-4.2, 0.1))
    assert reading.state == {"soc": 0.8}
    battery.write(-7.5, reactive_kvar=1.2)
    bench(registers, SOLAR, "control = true").write(2)
    expected = {"WSet": -7500, "WSetMod": 1, "WSetEna": 1, "WSetRvrtTms": 120, "WSetEnaRvrt": 0}
    expected |= {"VarSet": 1200, "VarSetMod": 4, "VarSetEna": 1, "VarSetRvrtTms": 120}
    expected |= {"WMaxLimPct": 25, "WMaxLimPctEna": 1, "WMaxLimPctEnaRvrt": 0}
    assert battery.seen_by_pysunspec(704, *expected) == list(expected.values())


def test_a_map_that_has_moved_is_not_written_to_but_found_again(bench):
    old = SunSpecMap({103: {"W": 1, "W_SF": 3}, 121: {}, 123: {}, 120: {}})
    pv = bench(old, SOLAR, "control = true")
    assert pv.read().power_kw == 1
    new = SunSpecMap({120: {}, 123: {}, 121: {}, 103: {"W": 2, "W_SF": 3}})
    old.words[:] = new.words
    with pytest.raises(DriverError, match="no longer at"):
        pv.write(1)
    assert old.writes == [] and pv.read().power_kw == 2


def test_a_device_that_is_not_sunspec(bench):
    with pytest.raises(DriverError, match="no SunSpec marker at 40000, 0, 50000"):
        bench(Registers(), SOLAR).read()
