"""The wire to one Modbus device. Only this module uses pymodbus, which it imports late."""

import asyncio
import logging
import random
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager
from time import monotonic
from typing import Annotated, Any, Literal

from pydantic import Field

from gridflock.devices import Device
from gridflock.drivers.base import DriverError
from gridflock.drivers.table import DriverTable, Misfit
from gridflock.settings import Duration

Space = Literal["holding", "input", "coil", "discrete"]

MOST_REGISTERS = 125
"""In one request."""
_SETTLE_S = (0.0, 0.1, 0.4)  # before each reading back: some devices take a moment to show a value
_REFUSALS = {
    1: "illegal function",
    2: "illegal data address; addresses count from 0",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path; check unit_id",
    11: "the device behind the gateway does not answer; check unit_id",
}


class Refused(DriverError):
    """The device answered, with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class LinkTable(DriverTable):
    """The keys that say where a Modbus device is."""

    host: str | None = None
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] = 502
    framing: Literal["tcp", "rtu"] = "tcp"
    serial: str | None = None
    baud: Annotated[int, Field(strict=True, gt=0)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Annotated[int, Field(strict=True, ge=1, le=2)] = 1
    unit_id: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
    timeout: Duration = 1.0

    def check(self, device: Device) -> None:
        if bool(self.host) == bool(self.serial):
            cure = 'give one of host (TCP) and serial (RTU, like "/dev/ttyUSB0")'
            raise Misfit(("host",), f"{'serial is given too' if self.host else 'missing'}; {cure}")
        foreign = {"port", "framing"} if self.serial else {"baud", "parity", "stop_bits"}
        for key in sorted(foreign & self.model_fields_set):
            raise Misfit((key,), f"this goes with {'host' if self.serial else 'serial'}; remove it")
        if self.host and ("/" in self.host or self.host.count(":") == 1):
            raise Misfit(("host",), f"found {self.host!r}; give the host alone, and use port")
        if self.unit_id == 0 and (self.serial or self.framing == "rtu"):
            raise Misfit(("unit_id",), "0 would address every device on the line; give its own")
        if not self.timeout:
            raise Misfit(("timeout",), 'found no time at all; give one such as "1s"')


class Link:
    """Make requests inside `async with link.turn()`. Every failure is a DriverError."""

    def __init__(self, table: LinkTable) -> None:
        self._table, self._lock = table, asyncio.Lock()
        self._client: Any = None
        self.name = f"{table.serial or f'{table.host}:{table.port}'} unit {table.unit_id}"

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """A serial port is locked for the turn alone, so that agents can share an RS-485 line."""
        async with self._lock:
            try:
                await self._connect()
                yield
            except asyncio.CancelledError:
                self.close()  # or a late answer could be taken for that of the next request
                raise
            finally:
                if self._table.serial:
                    self.close()

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def read(self, address: int, count: int, space: Space = "holding") -> list[int]:
        request = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[space]
        what = f"reading {space} {address}"
        reply = await self._ask(what, request, address, count=count)
        words = reply.registers if space in ("holding", "input") else reply.bits[:count]
        if len(words) != count:
            raise DriverError(f"{self.name}: {what} gave {len(words)} values, not {count}")
        return [int(word) for word in words]

    async def write(
        self, address: int, words: Sequence[int], space: Space = "holding", single: bool = False
    ) -> None:
        """By function 5 for a coil, 6 if `single`, or else 16."""
        what = f"writing {list(words)} to {space} {address}"
        if space == "coil":
            await self._ask(what, self._client.write_coil, address, bool(words[0]))
        elif single:
            await self._ask(what, self._client.write_register, address, words[0])
        else:
            await self._ask(what, self._client.write_registers, address, list(words))

    async def verify(self, address: int, words: Sequence[int], space: Space = "holding") -> None:
        """A device may acknowledge a write, and then ignore or clamp it."""
        for pause_s in _SETTLE_S:
            await asyncio.sleep(pause_s)
            if (held := await self.read(address, len(words), space)) == list(words):
                return
        raise DriverError(
            f"{self.name}: wrote {list(words)} to {space} {address}, but read back {held}; "
            "see that the device allows remote control, and this value"
        )

    async def _ask(self, what: str, request: Any, *arguments: object, **options: object) -> Any:
        from pymodbus.exceptions import ModbusException

        try:
            pending: Awaitable[Any] = request(*arguments, device_id=self._table.unit_id, **options)
            reply = await pending
        except (ModbusException, OSError):
            self.close()  # it may be half open
            raise DriverError(f"{self.name}: no answer to {what}") from None
        if reply.isError():
            cause = _REFUSALS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise Refused(f"{self.name} refused {what}: {cause}", reply.exception_code)
        return reply

    async def _connect(self) -> None:
        if self._client and self._client.connected:
            return
        self.close()
        self._client = _new_client(self._table)
        # Another agent may be using the line, and waiting out a device that is down.
        give_up_at = monotonic() + (2 * self._table.timeout if self._table.serial else 0.0)
        while not await self._client.connect():
            if monotonic() >= give_up_at:
                self.close()
                cause = "cannot open the port" if self._table.serial else "cannot connect"
                raise DriverError(f"{self.name}: {cause}")
            await asyncio.sleep(random.uniform(0.01, 0.05))


def _new_client(table: LinkTable) -> Any:
    from pymodbus import FramerType
    from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # the agent reports an outage, once
    common: dict[str, Any] = {"timeout": table.timeout, "retries": 0, "reconnect_delay": 0}
    if table.serial:
        line: dict[str, Any] = {"baudrate": table.baud, "parity": table.parity[0].upper()}
        return AsyncModbusSerialClient(table.serial, stopbits=table.stop_bits, **common | line)
    framer = FramerType.RTU if table.framing == "rtu" else FramerType.SOCKET
    return AsyncModbusTcpClient(str(table.host), port=table.port, framer=framer, **common)
