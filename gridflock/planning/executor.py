"""Where a study's independent solves run: here, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from gridflock.errors import GridflockError, InputError

_Result = TypeVar("_Result")


class InProcess(Executor):
    """Runs each task at once, in the caller."""

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        future: Future[_Result] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_executor(workers: int | None = None, cluster: str | None = None) -> Iterator[Executor]:
    """The Dask cluster at an address; else `workers` local processes, by default one a core.

    One worker is the caller itself. Local processes start only as tasks arrive.
    """
    workers = workers or core_count()
    if cluster is not None:
        with _dask(cluster) as executor:
            yield executor
    elif workers == 1:
        yield InProcess()
    else:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            yield pool
        except BrokenExecutor:
            raise GridflockError("a worker died, perhaps for lack of memory; use fewer") from None
        finally:
            pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it does."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs Dask; in gridflock's clone, pip install '.[planning]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"--cluster: no Dask scheduler answers at {address!r}; "
            "give the address that `dask scheduler` prints, like tcp://HOST:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(
                f"--cluster: {address} has no workers; start some with `dask worker {address}`"
            ) from None
        yield client.get_executor(pure=False)
