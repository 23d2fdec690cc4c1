"""A driver for an imagined pump controller.

GET gives {"watts": 800, "target_watts": 800, "level_m3": 12.5}; PUT takes {"target_watts": 800}.
"""

import asyncio
import json
from urllib.request import Request, urlopen

from gridflock.devices import Device
from gridflock.drivers import Driver, DriverError, Reading, Setpoint
from gridflock.drivers.table import Context, DriverTable, Misfit


class PumpTable(DriverTable):
    """The keys of the driver's table. `type` and `control` are inherited."""

    url: str

    def check(self, device: Device) -> None:
        if not self.url.startswith(("http://", "https://")):
            raise Misfit(("url",), f"found {self.url!r}; start it with http:// or https://")

    def open(self, context: Context) -> Driver:
        return PumpDriver(self.url)


class PumpDriver(Driver):
    """Shadow mode is seen to outside: `write` is not called until `control = true`."""

    def __init__(self, url: str) -> None:
        self._url = url

    async def read(self) -> Reading:
        status = await self._ask("GET")
        return Reading(power_kw=-status["watts"] / 1e3, state={"level_m3": status["level_m3"]})

    async def write(self, setpoint: Setpoint) -> None:
        watts = round(-setpoint.power_kw * 1e3)
        await self._ask("PUT", json.dumps({"target_watts": watts}).encode())
        if (held := (await self._ask("GET"))["target_watts"]) != watts:
            raise DriverError(f"{self._url}: wrote {watts} W, but read back {held} W")

    async def _ask(self, method: str, body: bytes | None = None) -> dict[str, float]:
        def ask() -> dict[str, float]:
            with urlopen(Request(self._url, body, method=method), timeout=1) as answer:
                return dict(json.load(answer))

        try:
            return await asyncio.to_thread(ask)  # the agent's event loop must never wait
        except (OSError, ValueError) as error:
            raise DriverError(f"{self._url}: {error}") from None
