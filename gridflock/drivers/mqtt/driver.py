"""The MQTT driver. It listens all the time, so neither reading nor writing waits for anything."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import AsyncExitStack
from math import inf
from time import monotonic

from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.session import unique_id
from gridflock.drivers.base import Driver, DriverError, Reading, Setpoint
from gridflock.drivers.mqtt.payloads import ABSENT, as_number, extract
from gridflock.drivers.mqtt.table import VALUE, MqttPoint, MqttTable, MqttTarget, Source
from gridflock.drivers.points import SWITCH, Pacer, as_reading, terms
from gridflock.drivers.table import Context

REPEAT_S = 30.0
"""How often a set-point that cannot be read back is sent again, in case it was lost."""
LATE_S = 55.0
"""A value this old is left out, so that it does not make fresher ones look stale."""


class _Gauge:
    """The last value of one point."""

    def __init__(self, point: MqttPoint, factor: float, on_change: bool) -> None:
        self.on_change, self._point, self._factor = on_change, point, factor
        self.value: float | None = None
        self.heard_at = -inf
        where = point.topic + (f", field {point.field}" if point.field else "")
        self._where, self.problem = where, f"nothing has been heard on {where}"

    def hear(self, found: object, retained: bool) -> None:
        if retained and not self.on_change:
            self.problem = (
                f"{self._where} has only a retained value, of unknown age; "
                "set on_change = true if it is published only when it changes"
            )
            return
        number = as_number(found)
        self.value, self.heard_at = None if number is None else number * self._factor, monotonic()
        self.problem = f"{self._where} holds {found!r:.40}, not a number"


class _Outlet:
    """One target: what was sent to it, and what the device says that it holds."""

    def __init__(self, quantity: str, target: MqttTarget, factor: float) -> None:
        self.target, self._switch, self._factor = target, quantity == SWITCH, factor
        whole = target.unit in ("W", "var")
        self._decimals = (0 if whole else 3) if target.decimals is None else target.decimals
        if target.unit == "MW" and target.decimals is None:
            self._decimals = 6
        self._pacer = Pacer(target)
        self._held: float | None = None
        self._unconfirmed: deque[tuple[float, float]] = deque(maxlen=1000)  # time, raw value

    def hear(self, found: object, retained: bool) -> None:
        words = {self.target.on: 1.0, self.target.off: 0.0} if self._switch else {}
        self._held = words.get(str(found), as_number(found))
        # A device may be a few set-points behind, and still be following.
        while any(self._holds(raw) for _, raw in self._unconfirmed):
            self._unconfirmed.popleft()

    def forget(self) -> None:
        """After an outage on either side, what the device holds is not known."""
        self._held, self._pacer = None, Pacer(self.target)
        self._unconfirmed.clear()

    def payload(self, wanted: float, now: float) -> str | None:
        """What to publish now, if anything."""
        pacer = self._pacer
        value = pacer.choose(wanted, now)
        raw = self._raw(value)
        unchanged = pacer.value is not None and raw == self._raw(pacer.value)
        if self.target.read_back:
            if self._holds(raw) and unchanged:
                self._unconfirmed.clear()
            settled = self._holds(raw) and not self._unconfirmed
        else:
            settled = unchanged and now - pacer.sent_at < (self.target.refresh or REPEAT_S)
        if (settled or pacer.too_soon(now)) and not pacer.needs_refresh(now):
            return None
        pacer.sent(value, now)
        if self.target.read_back and not (self._holds(raw) and not self._unconfirmed):
            self._unconfirmed.append((now, raw))
        if self._switch:
            text = self.target.on if raw else self.target.off
        else:
            text = f"{raw:.{self._decimals}f}"
            text = text.rstrip("0").rstrip(".") if "." in text else text
        return self.target.payload.replace(VALUE, text)

    def refusal(self, now: float) -> str | None:
        if not self._unconfirmed or now - self._unconfirmed[0][0] < self.target.confirm_within:
            return None
        held = "nothing" if self._held is None else f"{self._held:g}"
        return f"sent {self._unconfirmed[-1][1]:g} to {self.target.topic}, but read back {held}"

    def _raw(self, value: float) -> float:
        return round(value / self._factor, self._decimals) + 0.0

    def _holds(self, raw: float) -> bool:
        return self._held is not None and abs(self._held - raw) <= 0.51 * 10.0**-self._decimals


class MqttDriver(Driver):
    def __init__(self, table: MqttTable, context: Context, broker: BrokerAddress | None) -> None:
        self._table, self._device = table, context.device
        connection = Connection([broker], unique_id("driver")) if broker else context.connection
        assert connection is not None
        self._connection = connection
        self._to_enter, self._stack = broker is not None, AsyncExitStack()
        self._online: bool | None = None if table.availability else True
        self._alive_at = -inf
        self._next_poll: asyncio.TimerHandle | None = None
        self._gauges: dict[str, list[_Gauge]] = {}
        self._gaps: list[str] = []
        self._outlets: dict[str, _Outlet] = {}
        for quantity, given in table.read.items():
            for point in terms(given):
                factor = point.factor(quantity, self._device)
                gauge = _Gauge(point, factor, table.changes_only(point))
                self._gauges.setdefault(quantity, []).append(gauge)
                self._listen(point, gauge.hear)
        for quantity, target in table.write.items():
            outlet = _Outlet(quantity, target, target.factor(quantity, self._device))
            self._outlets[quantity] = outlet
            if target.read_back:
                self._listen(target.read_back, outlet.hear)
        if table.availability:
            self._listen(table.availability, self._hear_availability)
        connection.on_connect.append(self._poll)

    async def read(self) -> Reading:
        await self._start()
        now = monotonic()
        if self._online is False:
            raise DriverError("the device is offline, by its availability topic")
        if self._connection.connected and self._online:
            self._alive_at = now
        ages_s, self._gaps = {}, []
        for quantity, gauges in self._gauges.items():
            missing = [gauge.problem for gauge in gauges if gauge.value is None]
            if self._online is None and any(gauge.on_change for gauge in gauges):
                missing.append("nothing has been heard on the availability topic")
            self._gaps += missing
            if not missing and (known_at := min(map(self._known_at, gauges))) > -inf:
                ages_s[quantity] = now - known_at
        if not ages_s:
            connected = self._connection.connected
            raise DriverError(self._gaps[0] if connected and self._gaps else "no broker is reached")
        ages_s = {key: age_s for key, age_s in ages_s.items() if age_s < LATE_S} or ages_s
        values = {key: sum(gauge.value or 0.0 for gauge in self._gauges[key]) for key in ages_s}
        return as_reading(values, self._device, max(ages_s.values()))

    def gaps(self) -> list[str]:
        return self._gaps

    async def write(self, setpoint: Setpoint) -> None:
        await self._start()
        if not self._connection.connected or self._online is False:
            for outlet in self._outlets.values():
                outlet.forget()
            cause = "the device is offline" if self._online is False else "no broker is reached"
            raise DriverError(f"the set-point was not sent: {cause}")
        now = monotonic()
        for quantity, outlet in self._outlets.items():
            wanted = outlet.target.wanted(quantity, setpoint, self._device)
            if wanted is not None and (payload := outlet.payload(wanted, now)) is not None:
                # Neither retained nor queued: a set-point must not arrive after its time.
                self._connection.publish(outlet.target.topic, payload)
        if refusals := [text for each in self._outlets.values() if (text := each.refusal(now))]:
            raise DriverError("; ".join(refusals))

    async def close(self) -> None:
        await self._stack.aclose()
        if self._next_poll:
            self._next_poll.cancel()

    async def _start(self) -> None:
        if self._to_enter:
            self._to_enter = False
            await self._stack.enter_async_context(self._connection)

    def _known_at(self, gauge: _Gauge) -> float:
        """A value that is published on change holds for as long as we would hear of one.

        With no availability topic, the device's regular values are its sign of life.
        """
        if not gauge.on_change:
            return gauge.heard_at
        regular = [g.heard_at for each in self._gauges.values() for g in each if not g.on_change]
        if regular and not self._table.availability:
            return min(max(regular), max(gauge.heard_at, self._alive_at))
        return max(gauge.heard_at, self._alive_at)

    def _listen(self, source: Source, hear: Callable[[object, bool], None]) -> None:
        def on_message(topic: str, payload: bytes, retained: bool) -> None:
            if (found := extract(payload, source.field)) is not ABSENT:
                hear(found, retained)

        self._connection.subscribe(source.topic, on_message)

    def _hear_availability(self, found: object, retained: bool) -> None:
        assert self._table.availability
        was, self._online = (
            self._online,
            str(found).lower() == self._table.availability.online.lower(),
        )
        if self._online and was is False:
            for outlet in self._outlets.values():
                outlet.forget()
            self._poll()

    def _poll(self) -> None:
        """On a timer of its own: a keep-alive must not depend on how often we are read."""
        if self._next_poll:
            self._next_poll.cancel()
        if poll := self._table.poll:
            self._connection.publish(poll.topic, poll.payload)
            self._next_poll = asyncio.get_running_loop().call_later(poll.every, self._poll)
