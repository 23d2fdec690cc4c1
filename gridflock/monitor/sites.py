"""The boards of the sites on a broker: written by the MQTT client, read by the web server."""

import asyncio
import threading
import time
from collections.abc import Sequence
from typing import Any

from gridflock.agents.supervisor.history import PastStep
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.session import unique_id
from gridflock.broker.topics import ANY
from gridflock.monitor.board import Board, Moment
from gridflock.monitor.metrics import exposition
from gridflock.monitor.snapshot import snapshot

MOST_SITES, MOST_PAYLOAD_BYTES = 100, 4_000_000
_FILTERS = "device/+/+", "supervisor/+", "plant/state", "plant/status"


def _now() -> Moment:
    return Moment(time.monotonic(), time.time())


class Sites:
    """One site if it is named, else all that are heard of."""

    def __init__(self, site: str | None = None, history: Sequence[PastStep] = ()) -> None:
        self._site, self._history = site, history
        self._boards: dict[str, Board] = {}
        self._connection: Connection | None = None
        self._lock = threading.Lock()
        if site:
            self._boards[site] = Board(site)
            self._recall(self._boards[site])

    async def follow(self, brokers: Sequence[BrokerAddress]) -> None:
        """Listen until cancelled. Nothing is ever published."""
        connection = self._connection = Connection(brokers, unique_id("dashboard"))
        for below in _FILTERS:
            connection.subscribe(f"gridflock/{self._site or ANY}/{below}", self.take, qos=1)
        async with connection:
            await asyncio.Event().wait()

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        _, site, *levels = topic.split("/")
        if len(payload) > MOST_PAYLOAD_BYTES:
            return
        with self._lock:
            if site not in self._boards:
                if len(self._boards) >= MOST_SITES or not payload:
                    return
                self._boards[site] = Board(site)
            board = self._boards[site]
            board.take(levels, payload, retained, _now())
            if self._history and self._is_recorded(board):
                self._recall(board)

    def _is_recorded(self, board: Board) -> bool:
        """A history does not name its site, but it does name the devices."""
        names = next((step.power_kw for step in reversed(self._history) if step.power_kw), {})
        return bool(names) and names.keys() <= board.agents.keys()

    def _recall(self, board: Board) -> None:
        board.timeline.recall(self._history)
        self._history = ()

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.connected

    def document(self, site: str | None, past_s: float) -> dict[str, Any]:
        """Of the site that is asked for; failing that, of one that is running."""
        with self._lock:
            boards = sorted(self._boards.values(), key=lambda board: board.name)
            running = [it for it in boards if any(agent.online for agent in it.agents.values())]
            board = self._boards.get(site or "") or next(iter(running or boards), None)
            return {
                "version": 1,
                "connected": self.connected,
                "sites": [it.name for it in boards],
                "site": board and snapshot(board, _now(), past_s),
            }

    def metrics(self) -> bytes:
        with self._lock:
            return exposition(self._boards.values(), self.connected, _now())
