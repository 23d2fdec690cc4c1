"""Runs protocols over an agent's links. It is given messages and the time, and fills an outbox."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from gridflock.protocols.clock import SiteClock
from gridflock.protocols.election import elect
from gridflock.protocols.group import Group, Program, T, Tree
from gridflock.protocols.link import SILENCE_S, WINDOW, Link
from gridflock.protocols.messages import Body, Message, Rejected

MAX_NEWCOMERS = 32
"""Links beyond its own site file's that an agent will take on."""
_ELECTION = "elect"


@dataclass(frozen=True)
class Effort:
    """What a task has cost one agent."""

    rounds: int
    messages: int
    seconds: float


@dataclass
class _Task:
    name: str
    step: int
    begin: Callable[[Group], Program[Any]] | None
    done: Callable[[Any, Effort], None]
    started_at: float
    messages_before: int
    rounds: int = 0
    program: Program[Any] | None = None
    waits_for: tuple[str, int | None] = ("", None)


class Node:
    """One agent's end of all its links.

    Whenever a link goes down or comes up, its ends raise the epoch, which floods the graph. In
    each epoch the agents elect a tree, and then run their tasks from the beginning.

    The caller hands on what is in `outbox` after every call, and calls `tick` by `wake_at`.
    Times are seconds on any clock that never jumps.
    """

    def __init__(
        self,
        name: str,
        neighbours: Iterable[str],
        *,
        incarnation: int,
        terms: int = 0,
        silence_s: float = SILENCE_S,
        keeps_time: bool = False,
    ) -> None:
        self.name = name
        self.links = {neighbour: Link(silence_s) for neighbour in neighbours}
        self.outbox: list[tuple[str, Message]] = []
        self.wake_at = -inf
        self.tree: Tree | None = None
        self.dropped: Counter[str] = Counter()
        self.epoch = 0
        self.clock = SiteClock(keeps_time)
        self._silence_s = silence_s
        self._incarnation, self._terms = incarnation, terms
        self._now = 0.0
        self._messages = 0
        self._tasks: dict[str, _Task] = {}
        self._inbox: defaultdict[tuple[str, int, str], deque[Message]] = defaultdict(deque)

    def start(
        self,
        name: str,
        step: int,
        begin: Callable[[Group], Program[T]],
        done: Callable[[T, Effort], None],
        now: float,
    ) -> None:
        """Run a protocol with all who start the same name and step, in place of the one before.

        `done` gets its result, and gets another each time that the group changes afterwards.
        """
        self._now = now
        for link in self.links.values():
            link.expect(now)
        for key in [key for key in self._inbox if key[0] == name and key[1] < step]:
            del self._inbox[key]
        went_back = name in self._tasks and step <= self._tasks[name].step
        task = self._tasks[name] = _Task(name, step, begin, done, now, self._messages)
        if went_back:  # what neighbours have sent for it has been dropped as stale
            self._enter(self.epoch + 1)
        elif _ELECTION not in self._tasks:
            self._elect()
        elif self.tree is not None:
            self._begin(task, self.tree)

    def receive(self, sender: str, message: Message, now: float) -> None:
        self._now = now
        link = self.links.get(sender) or self._admit(sender, message)
        if link is None:
            self.dropped["stranger"] += 1
        elif now < link.shunned_until:
            self.dropped["shunned"] += 1
        elif message.terms != self._terms:
            self.dropped["other_settings"] += 1
        elif link.is_retired(message.incarnation, now):
            self.dropped["stale"] += 1
        else:
            self._take(sender, link, message)

    def tick(self, now: float) -> None:
        self._now = now
        fallen = [link for link in self.links.values() if link.falls_silent(now)]
        if fallen:
            self._enter(self.epoch + 1)
        self.links = {
            name: link
            for name, link in self.links.items()
            if link.known or link.up or link.heard(now)
        }
        for neighbour, link in self.links.items():
            for message in link.resends(now):
                self._transmit(neighbour, message)
            if link.owes_message(now):
                self._pulse(neighbour, urgent=link.is_overdue(now))
        self.wake_at = min((link.wake_at() for link in self.links.values()), default=inf)

    def _admit(self, sender: str, message: Message) -> Link | None:
        """A newcomer with our settings may introduce itself. Its link is up once it answers."""
        introduced = not message.number and message.task == sender != self.name
        room = sum(not link.known for link in self.links.values()) < MAX_NEWCOMERS
        if introduced and room and message.terms == self._terms:
            self.links[sender] = Link(self._silence_s, known=False)
        return self.links.get(sender)

    def _take(self, sender: str, link: Link, message: Message) -> None:
        hears_us = message.heard == self._incarnation
        if link.hear(message.incarnation, hears_us, self._now):
            self._enter(max(self.epoch, message.epoch) + 1)
        # What was addressed to an earlier life of ours belongs to streams that we never knew.
        if link.up and (hears_us or not message.heard):
            if message.epoch > self.epoch:
                self._enter(message.epoch)
            if message.epoch == self.epoch:
                self._deliver(sender, link.accept(message, self._now))
        if link.up and not message.number and isinstance(message.body, np.ndarray):
            self.clock.hear(message.body, self._now)
        if message.urgent and not message.number:
            self._pulse(sender)
        self.wake_at = min(self.wake_at, link.wake_at())

    def _deliver(self, sender: str, messages: list[Message]) -> None:
        epoch = self.epoch
        for message in messages:
            task = self._tasks.get(message.task)
            if self.epoch != epoch or (task and message.step < task.step):
                continue
            key = message.task, message.step, sender
            if key not in self._inbox and len(self._inbox) >= WINDOW * len(self.links):
                self._derail(sender, "too_many")
                continue
            self._inbox[key].append(message)
            if len(self._inbox[key]) > WINDOW:
                self._derail(sender, "too_many")
            elif (
                task and task.program and task.step == message.step and task.waits_for[0] == sender
            ):
                self._resume(task, task.program)

    def _enter(self, epoch: int) -> None:
        self.epoch, self.tree = epoch, None
        self._inbox.clear()
        for link in self.links.values():
            link.reset()
        for task in self._tasks.values():
            task.program = None
        if self._tasks:
            self._elect()

    def _elect(self) -> None:
        task = _Task(_ELECTION, 0, None, self._elected, self._now, self._messages)
        self._tasks[_ELECTION] = task
        neighbours = tuple(name for name, link in self.links.items() if link.up)
        self._run(task, elect(self.name, neighbours, partial(self._send, task)))

    def _elected(self, tree: Tree, effort: Effort) -> None:
        self.tree = tree
        for task in list(self._tasks.values()):
            if self.tree is tree and self._tasks[task.name] is task:
                task.rounds = max(task.rounds, effort.rounds)
                self._begin(task, tree)

    def _begin(self, task: _Task, tree: Tree) -> None:
        if task.begin is not None:
            group = Group(self.name, tuple(tree.degrees), tree, partial(self._send, task))
            self._run(task, task.begin(group))

    def _run(self, task: _Task, program: Program[Any]) -> None:
        task.program = program
        self._resume(task, program, fresh=True)

    def _resume(self, task: _Task, program: Program[Any], *, fresh: bool = False) -> None:
        try:
            if fresh:
                task.waits_for = next(program)
            while queue := self._inbox.get((task.name, task.step, task.waits_for[0])):
                rounds, body = queue.popleft()[-2:]
                length = None if body is None or isinstance(body, list) else len(body)
                if length != task.waits_for[1]:
                    raise Rejected("wrong_length")
                task.rounds = max(task.rounds, rounds)
                task.waits_for = program.send(body)
        except StopIteration as stop:
            task.program = None
            messages = self._messages - task.messages_before
            task.done(stop.value, Effort(task.rounds, messages, self._now - task.started_at))
        except Rejected as reason:
            self._derail(task.waits_for[0], str(reason))
        except Exception:
            task.program = None  # the step's deadline takes over
            raise

    def _derail(self, sender: str, reason: str) -> None:
        """A bad message has taken the place of the true one in a stream, so start afresh."""
        self.dropped[reason] += 1
        self.links[sender].strike(self._now)
        self._enter(self.epoch + 1)

    def _send(self, task: _Task, neighbour: str, body: Body) -> None:
        link, now = self.links[neighbour], self._now
        message = Message(
            self._terms, self._incarnation, link.heard(now), self.epoch, link.received,
            not link.trusted, link.sent + 1, task.name, task.step, task.rounds + 1, body,
        )  # fmt: skip
        link.record(message, now)
        self._transmit(neighbour, message)
        self.wake_at = min(self.wake_at, link.wake_at())

    def _pulse(self, neighbour: str, *, urgent: bool = False) -> None:
        link = self.links[neighbour]
        heard = link.heard(self._now)
        pulse = Message(
            self._terms, self._incarnation, heard, self.epoch, link.received,
            urgent, task=self.name, body=self.clock.word(self._now),
        )  # fmt: skip
        self._transmit(neighbour, pulse)

    def _transmit(self, neighbour: str, message: Message) -> None:
        self.links[neighbour].transmitted(self._now)
        self._messages += 1
        self.outbox.append((neighbour, message))
