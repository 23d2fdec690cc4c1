"""The keys of `type = "modbus"`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridflock.devices import Device
from gridflock.drivers.base import Driver, DriverError
from gridflock.drivers.modbus import codec
from gridflock.drivers.modbus.link import LinkTable, Space
from gridflock.drivers.points import SWITCH, Point, Sum, Target, check_points
from gridflock.drivers.table import Context, Misfit
from gridflock.settings import Flag, Number, Settings


class Register(Settings):
    address: Annotated[int, Field(strict=True, ge=0, le=65535)]
    """As sent on the wire, counting from 0."""
    type: codec.DataType = "int16"
    word_order: codec.WordOrder = "big"
    table: Space = "holding"

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.table in ("coil", "discrete") and "type" in self.model_fields_set:
            raise ValueError(f"a {self.table} is one bit; remove type")
        if self.address + self.width > 65536:
            raise ValueError(f"a {self.type} at {self.address} runs past 65535; check the address")
        return self

    @property
    def width(self) -> int:
        return codec.width(self.type)

    def encode(self, value: float) -> list[int]:
        return codec.encode(value, self.type, self.word_order)


class ReadRegister(Register, Point):
    missing: Number | None = None
    """The raw value by which the device says that it has none."""


class WrittenRegister(Register):
    table: Literal["holding", "coil"] = "holding"
    function: Literal[6, 16] | None = None
    read_back: Flag = True

    @model_validator(mode="after")
    def _check_function(self) -> Self:
        if self.function == 6 and self.width > 1:
            raise ValueError(f"function 6 writes one register, too few for {self.type}; use 16")
        return self


class ModbusTarget(WrittenRegister, Target):
    on: Number = 1.0
    off: Number = 0.0


class Enable(WrittenRegister):
    """A fixed value that puts the device under remote control."""

    value: Number


class ModbusTable(LinkTable):
    read: dict[str, Sum[ReadRegister]]
    write: dict[str, ModbusTarget] = Field(default_factory=dict)
    enable: tuple[Enable, ...] = ()

    def check(self, device: Device) -> None:
        super().check(device)
        check_points(device, self.read, self.write, self.control)
        for quantity, target in self.write.items():
            if quantity != SWITCH and target.table == "coil":
                raise Misfit(("write", quantity, "table"), "a coil is one bit; use it for write.on")
            if quantity != SWITCH and target.model_fields_set & {"on", "off"}:
                raise Misfit(("write", quantity), "on and off belong to write.on; remove them")
        fixed: list[tuple[tuple[str | int, ...], Register, float]] = [
            (("enable", index), each, each.value) for index, each in enumerate(self.enable)
        ]
        if (power := self.write.get("power_kw")) and device.rating_kw:
            # Found now, rather than on the day when full power is first asked for.
            raw = device.rating_kw / power.factor("power_kw", device)
            raw = -raw if device.is_demand else raw
            fixed.append((("write", "power_kw"), power, raw))
        for key, register, value in fixed:
            try:
                register.encode(abs(value) if device.couples_steps and "write" in key else value)
            except DriverError as error:
                raise Misfit(
                    key, ("at full power, " if "write" in key else "") + str(error)
                ) from None

    def cautions(self) -> list[str]:
        return [
            f"write.{quantity} has read_back = false, so an ignored set-point would go unnoticed"
            for quantity, target in self.write.items()
            if not target.read_back
        ]

    def open(self, context: Context) -> Driver:
        from gridflock.drivers.modbus.driver import ModbusDriver

        return ModbusDriver(self, context.device)
