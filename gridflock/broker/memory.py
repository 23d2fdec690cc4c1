"""A seeded network in one process, on a clock of its own. It can drop, delay, repeat and split."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf
from random import Random
from typing import Protocol

from gridflock.protocols.messages import Message


class Node(Protocol):
    """Whatever is driven as `gridflock.protocols.node.Node` is."""

    name: str
    outbox: list[tuple[str, Message]]

    @property
    def wake_at(self) -> float: ...
    def receive(self, sender: str, message: Message, now: float) -> None: ...
    def tick(self, now: float) -> None: ...


@dataclass(frozen=True)
class Conditions:
    loss: float = 0.0
    """The share of messages that are dropped."""
    repeat: float = 0.0
    """The share that arrive twice."""
    delay_s: float = 0.001
    jitter_s: float = 0.0
    """Up to this much more delay, drawn for each message, which reorders them."""


class MemoryNetwork:
    def __init__(self, conditions: Conditions | None = None, seed: int = 0) -> None:
        self.conditions = conditions or Conditions()
        self.now = 0.0
        self.nodes: dict[str, Node] = {}
        self.cut: set[tuple[str, str]] = set()
        """(sender, receiver) pairs between which nothing passes."""
        self._random = Random(seed)
        self._order = count()
        self._events: list[tuple[float, int, str, str, Message | None]] = []
        self._alarms: dict[str, float] = {}

    def attach(self, node: Node) -> None:
        """Add a node, or put it in the place of the one with its name."""
        self.nodes[node.name] = node
        self._alarms[node.name] = inf
        self._collect(node)

    def detach(self, name: str) -> Node:
        """Take a node away, as if its process had died or frozen."""
        return self.nodes.pop(name)

    def run(self, seconds: float = inf, until: Callable[[], bool] = lambda: False) -> bool:
        """Let time pass, until a condition holds. Returns whether it does."""
        for each in self.nodes.values():
            self._collect(each)
        events, end = self._events, self.now + seconds
        while not until():
            if not events or events[0][0] > end:
                self.now = end if end < inf else self.now
                return False
            self.now, _, receiver, sender, message = heappop(events)
            if (node := self.nodes.get(receiver)) is None:
                continue
            if message is not None:
                node.receive(sender, message, self.now)
            elif self._alarms[receiver] == self.now:
                self._alarms[receiver] = inf
                node.tick(self.now)
            self._collect(node)
        return True

    def _collect(self, node: Node) -> None:
        name, weather, draw = node.name, self.conditions, self._random.random
        for receiver, message in node.outbox:
            if (name, receiver) in self.cut:
                continue
            for _ in range(2 if weather.repeat and draw() < weather.repeat else 1):
                if not (weather.loss and draw() < weather.loss):
                    at = self.now + weather.delay_s + weather.jitter_s * draw()
                    heappush(self._events, (at, next(self._order), receiver, name, message))
        node.outbox.clear()
        if (wake_at := max(node.wake_at, self.now)) < self._alarms[name]:
            self._alarms[name] = wake_at
            heappush(self._events, (wake_at, next(self._order), name, name, None))
