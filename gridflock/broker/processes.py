"""Child processes that are watched, started again if wanted, and never left behind."""

import asyncio
import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO, NamedTuple, Self

from gridflock.broker.backoff import Backoff
from gridflock.errors import GridflockError, InputError

logger = logging.getLogger(__name__)

KEPT_LINES = 30
STEADY_S = 10.0  # a child that has lived this long is started again without delay
_PR_SET_PDEATHSIG = 1


class Failure(NamedTuple):
    """A child that has ended for good. A negative status is the signal that ended it."""

    name: str
    exit_status: int
    last_lines: list[str]


class Child:
    """One program, through all its restarts. `pid` is that of its latest process."""

    def __init__(
        self, name: str, argv: Sequence[str], env: Mapping[str, str], log_level: int, apart: bool
    ) -> None:
        self.name = name
        self.restarts = 0
        self.last_lines: deque[str] = deque(maxlen=KEPT_LINES)
        self._log_level, self._apart = log_level, apart
        self._argv, self._env = list(argv), {**os.environ, **env}

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def _spawn(self) -> None:
        tie = _die_with_parent()
        self._process = subprocess.Popen(
            self._argv,
            env=self._env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # In a group of its own either way: Ctrl-C is for the parent, which stops the rest.
            start_new_session=self._apart,
            process_group=None if self._apart else 0,
            preexec_fn=tie,
        )
        self._guard = None if tie else _guard(self.pid)
        self._silent = asyncio.Event()
        arguments = self._process.stdout, asyncio.get_running_loop(), self._silent
        self._reader = threading.Thread(target=self._relay, args=arguments, daemon=True)
        self._reader.start()

    def _relay(
        self, output: IO[bytes], loop: asyncio.AbstractEventLoop, silent: asyncio.Event
    ) -> None:
        with output:
            while raw := output.readline(65536):
                if line := raw.decode(errors="replace").rstrip():
                    self.last_lines.append(line)
                    logger.log(self._log_level, "%s: %s", self.name, line)
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(silent.set)

    async def _wait(self) -> int:
        """The end of its output is the prompt sign of a child's end; polling is the sure one."""
        backoff = Backoff(0.002, 1.0)
        while self.running:
            if self._silent.is_set():
                await asyncio.sleep(backoff.next_s())
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(1.0):
                        await self._silent.wait()
        self._reap()
        return self._process.returncode

    def _signal(self, number: int) -> None:
        if self.running:  # not yet reaped, so the number is still this child's
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)

    def _reap(self) -> None:
        self._process.wait()
        if self._guard:
            self._guard.kill()
            self._guard.communicate()
            self._guard = None
        self._reader.join(0.5)  # for its last words


class Children:
    """A group of child processes that ends with the `async with` block, or with this process.

    Leaving the block sends SIGTERM, and SIGKILL after `grace_s` or on being cancelled again.
    What a child writes goes to the log, line by line, under its name.

    Children that are `apart` each have a session. Linux shares the processor equally among
    sessions, whatever `nice` says, so such a child is not crowded out by a hundred others.
    """

    def __init__(self, grace_s: float = 5.0, *, apart: bool = False) -> None:
        self._grace_s, self._apart = grace_s, apart
        self._children: list[Child] = []
        self._minders: list[asyncio.Task[None]] = []
        self._failures: asyncio.Queue[Failure] = asyncio.Queue()

    @property
    def pids(self) -> dict[str, int]:
        return {child.name: child.pid for child in self._children}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            for minder in self._minders:
                minder.cancel()
            for child in self._children:
                child._signal(signal.SIGTERM)
                child._signal(signal.SIGCONT)  # a stopped process cannot act on SIGTERM
            deadline = time.monotonic() + self._grace_s
            while any(child.running for child in self._children) and time.monotonic() < deadline:
                await asyncio.sleep(0.01)
        finally:  # nothing is awaited here, so nothing can cancel it
            for child in self._children:
                child._signal(signal.SIGKILL)
            for child in self._children:
                child._reap()

    async def start(
        self,
        name: str,
        argv: Sequence[str],
        *,
        env: Mapping[str, str] | None = None,
        restart: bool = False,
        log_level: int = logging.WARNING,
    ) -> Child:
        """Start a program, with `env` added to this process's environment.

        With `restart`, it is started again whenever it ends, unless it reports bad input (exit
        status 2), which trying again would not cure.
        """
        child = Child(name, argv, env or {}, log_level, self._apart)
        try:
            child._spawn()
        except OSError as error:
            raise GridflockError(f"cannot start {name} ({argv[0]}): {error.strerror}") from None
        self._children.append(child)
        self._minders.append(asyncio.create_task(self._mind(child, restart)))
        await asyncio.sleep(0)  # starting a hundred in a row must not stall the loop
        return child

    async def failure(self) -> Failure:
        """Wait for the next child that ends, with any status, and will not be started again."""
        return await self._failures.get()

    async def _mind(self, child: Child, restart: bool) -> None:
        backoff = Backoff()
        while True:
            started = time.monotonic()
            status = await child._wait()
            if not restart or status == InputError.exit_status:
                break
            if time.monotonic() - started >= STEADY_S:
                backoff = Backoff()
            how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
            logger.warning("%s %s; starting it again", child.name, how)
            await asyncio.sleep(backoff.next_s())
            try:
                child._spawn()
            except OSError as error:
                child.last_lines.append(f"cannot be started again: {error}")
                break
            child.restarts += 1
        self._failures.put_nowait(Failure(child.name, status, list(child.last_lines)))


def _die_with_parent() -> Callable[[], None] | None:
    """On Linux, what a child runs before `exec` to be killed when the starting thread ends."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def tie() -> None:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:  # it died before the call
            os._exit(1)

    return tie


def _guard(pid: int) -> subprocess.Popen[bytes]:
    """Elsewhere, a shell that kills the child when its pipe from this process closes."""
    script = f"read line; kill -s KILL -- -{pid}"
    return subprocess.Popen(
        ["/bin/sh", "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
