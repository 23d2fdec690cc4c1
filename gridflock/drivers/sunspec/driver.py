"""The keys of `type = "sunspec"`, and its driver."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from typing import Annotated

from pydantic import Field, field_validator

from gridflock.devices import Device
from gridflock.drivers.base import Driver, DriverError, Reading, Setpoint
from gridflock.drivers.modbus.link import Link, LinkTable, Refused
from gridflock.drivers.points import Pacer, Pacing, as_reading, check_sign
from gridflock.drivers.sunspec import controls, models
from gridflock.drivers.sunspec.controls import Control
from gridflock.drivers.sunspec.device import Block, RegisterMap
from gridflock.drivers.table import Context, Misfit
from gridflock.settings import Duration, NonNegative, Positive

SHORTEST_REVERT_S = 15.0
"""The agent repeats a set-point only every few seconds, and one repeat may fail."""
_MEASURING = (*models.INVERTERS, *models.METERS, 802)


class SunSpecTable(LinkTable):
    base: Annotated[int, Field(strict=True, ge=0, le=65531)] | None = None
    model: Annotated[int, Field(strict=True)] | None = None
    instance: Annotated[int, Field(strict=True, ge=1)] = 1
    sign: Annotated[int, Field(strict=True)] | None = None
    nominal_v: Positive | None = None
    revert: Duration = 60.0
    deadband: NonNegative = 0.0
    min_interval: Duration = 0.0

    @field_validator("sign")
    @classmethod
    def _check_sign(cls, sign: int) -> int:
        return check_sign(sign)

    def check(self, device: Device) -> None:
        super().check(device)
        if self.model is not None and self.model not in _MEASURING:
            known = ", ".join(map(str, sorted(_MEASURING)))
            raise Misfit(("model",), f"found {self.model}; use one that measures power: {known}")
        if self.revert and not SHORTEST_REVERT_S <= self.revert < 0xFFFF:
            cure = f'give from "{SHORTEST_REVERT_S:g}s" to "18h", or "0s" never to fall back'
            raise Misfit(("revert",), f"found {self.revert:g} s; {cure}")
        if self.control and _is_metered(device):
            cure = "remove control, or use the modbus or mqtt driver"
            raise Misfit(("control",), f"SunSpec only measures a {device.kind}; {cure}")

    def open(self, context: Context) -> Driver:
        return SunSpecDriver(self, context.device)


class SunSpecDriver(Driver):
    def __init__(self, table: SunSpecTable, device: Device) -> None:
        self._table, self._device, self._link = table, device, Link(table)
        self._registers = RegisterMap(self._link, table.base)
        pacing = Pacing.model_construct(
            deadband=table.deadband,
            min_interval=table.min_interval,
            refresh=table.revert / 3 or None,
        )
        self._active, self._reactive = Pacer(pacing), Pacer(pacing)
        self._gaps: list[str] = []

    async def read(self) -> Reading:
        async with self._turn():
            values = self._electrical(await self._measuring_block())
            if "soc" in self._device.initial_state():
                values["soc"] = await self._soc()
        needed = [key for key in ("power_kw", "soc") if key in values]
        self._gaps = [f"the device does not give {key}" for key in needed if values[key] is None]
        if len(self._gaps) == len(needed):
            raise DriverError(f"{self._link.name}: {self._gaps[0]}")
        return as_reading({k: v for k, v in values.items() if v is not None}, self._device)

    def gaps(self) -> list[str]:
        return self._gaps

    async def rehearse(self) -> None:
        """Raise DriverError if the device lacks what control needs. Nothing is written."""
        if not _is_metered(self._device):
            async with self._turn():
                self._require_timer(await self._power_control(0.0))

    async def write(self, setpoint: Setpoint) -> None:
        async with self._turn():
            now = monotonic()
            if setpoint.unrestricted and _is_curtailed(self._device):
                await self._release(await self._power_control(0.0))
                self._active.value = None
            else:
                power_kw = self._active.choose(setpoint.power_kw, now)
                await self._apply(await self._power_control(power_kw), self._active, power_kw)
            if setpoint.reactive_kvar is not None:
                kvar = self._reactive.choose(setpoint.reactive_kvar, now)
                control = await controls.reactive_setpoint(self._registers, 1e3 * kvar)
                await self._apply(control, self._reactive, kvar)

    async def close(self) -> None:
        self._link.close()

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        try:
            async with self._link.turn():
                await self._registers.discover()
                yield
        except DriverError as error:
            if not isinstance(error, Refused) or error.code == 2:
                self._registers.forget()
            raise

    async def _measuring_block(self) -> Block:
        inverters, meters = models.INVERTERS, models.METERS
        usual = meters + inverters if _is_metered(self._device) else (*inverters, 802, *meters)
        wanted = [self._table.model] if self._table.model else usual
        block = await self._registers.first(wanted, self._table.instance)
        if block is None:
            found = ", ".join(str(model) for model, _, _ in self._registers.models) or "none"
            cure = "check model, instance and unit_id"
            raise DriverError(f"{self._link.name}: no model to measure power among {found}; {cure}")
        return block

    def _electrical(self, block: Block) -> dict[str, float | None]:
        consumes = self._device.is_demand and block.model in models.METERS
        per_watt = (self._table.sign or (-1 if consumes else 1)) / 1e3
        watts, var = block.get("W"), _any(block, "VAr", "VAR", "Var")
        if watts is None and block.get("St") in (models.OFF, models.SLEEPING):
            watts = 0.0  # many inverters stop measuring at night
        volts, nominal = _any(block, "PhVphA", "LNV"), self._table.nominal_v
        return {
            "power_kw": None if watts is None else watts * per_watt,
            "reactive_kvar": None if var is None else var * per_watt,
            "voltage_pu": volts / nominal if volts is not None and nominal else None,
        }

    async def _soc(self) -> float | None:
        for model in (713, 802, 124):
            block = await self._registers.first([model])
            if block and (percent := _any(block, "SoC", "ChaState")) is not None:
                return percent / 100
        return None

    async def _power_control(self, power_kw: float) -> Control:
        find = controls.power_limit if _is_curtailed(self._device) else controls.power_setpoint
        return await find(self._registers, 1e3 * power_kw)

    def _require_timer(self, control: Control) -> None:
        if self._table.revert and not control.block.can_set(control.timer):
            raise DriverError(
                f"{self._link.name}: model {control.block.model} has no {control.timer}, so the "
                'device would keep its set-point if the agent died; revert = "0s" accepts that'
            )

    async def _apply(self, control: Control, pacer: Pacer, value: float) -> None:
        """The timeout goes first and the switch last: no set-point is in force without it."""
        self._require_timer(control)
        registers, block, now = self._registers, control.block, monotonic()
        settings = [
            [setting]
            for setting in ((control.timer, round(self._table.revert)), *control.settings)
            if block.can_set(setting[0]) and not registers.holds(block, [setting])
        ]
        command = [control.values, (control.enable,)]
        in_force = not settings and all(registers.holds(block, part) for part in command)
        if not pacer.needs_refresh(now):
            if in_force:
                pacer.value = value
                return
            if pacer.too_soon(now) and pacer.value is not None:
                raise DriverError(f"{self._link.name}: the set-point is no longer in force")
        pacer.sent(value, now)
        for setting in settings:
            await registers.put(block, setting)
            await registers.verify(block, setting)
        # The switch is written each time: that is what makes some devices take the new value.
        for part in command:
            await registers.put(block, part)
        for part in command:
            await registers.verify(block, part)

    async def _release(self, control: Control) -> None:
        off = [(control.enable[0], models.DISABLED)]
        if not self._registers.holds(control.block, off):
            await self._registers.put(control.block, off)
            await self._registers.verify(control.block, off)


def _is_metered(device: Device) -> bool:
    return device.is_demand or device.kind == "grid"


def _is_curtailed(device: Device) -> bool:
    return "available_kw" in device.series_keys


def _any(block: Block, *names: str) -> float | None:
    """A point that goes by different names in different models."""
    return next((value for name in names if (value := block.get(name)) is not None), None)
