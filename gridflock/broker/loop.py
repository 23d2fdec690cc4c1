"""Run a coroutine as a program's main job, so that Ctrl-C and SIGTERM stop it in good order."""

import asyncio
import signal
import threading
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

ECHO_S = 0.25  # wrappers such as `timeout` deliver one signal twice


def new_event_loop() -> asyncio.AbstractEventLoop:
    """uvloop's where that is installed, else one of asyncio's that can watch a socket."""
    try:
        import uvloop
    except ImportError:
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run `coroutine` to its end. SIGINT and SIGTERM cancel it, so its `finally` blocks run.

    KeyboardInterrupt follows, unless the coroutine caught the cancellation and returned. A second
    signal cancels it again, which cuts short whatever its clean-up is waiting for.
    """
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(coroutine)
        with _cancelled_by_signals(task) as signals:
            try:
                return loop.run_until_complete(task)
            except asyncio.CancelledError:
                if signals:
                    raise KeyboardInterrupt from None
                raise


@contextmanager
def _cancelled_by_signals(task: asyncio.Task[Any]) -> Iterator[list[float]]:
    times: list[float] = []
    undelivered = False

    def cancel() -> None:
        nonlocal undelivered
        undelivered = False
        task.cancel()

    def on_signal(*_: object) -> None:
        nonlocal undelivered
        if times and time.monotonic() - times[-1] < ECHO_S:
            return
        times.append(time.monotonic())
        if undelivered:  # the loop is stuck in a computation, which only this can stop
            raise KeyboardInterrupt
        undelivered = True
        task.get_loop().call_soon_threadsafe(cancel)

    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    previous = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield times
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
