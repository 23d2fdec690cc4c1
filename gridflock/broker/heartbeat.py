"""A file by which a role shows a health check that its event loop turns, and if it is connected.

The check cannot ask the broker: a login is good for one connection, and the role holds it.
"""

import asyncio
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

log = logging.getLogger(__name__)

VARIABLE = "GRIDFLOCK_HEALTH_FILE"
BEAT_S = 2.0
STALE_S = 30.0

Health = Literal["connected", "disconnected", "silent"]


@contextmanager
def heartbeat(connected: Callable[[], bool]) -> Iterator[None]:
    """Keep the file that GRIDFLOCK_HEALTH_FILE names fresh, if it names one."""
    name = os.environ.get(VARIABLE)
    task = asyncio.create_task(_beat(Path(name), connected)) if name else None
    try:
        yield
    finally:
        if task:
            task.cancel()


async def _beat(path: Path, connected: Callable[[], bool]) -> None:
    draft, warned = path.with_name(path.name + ".new"), False
    while True:
        try:  # the monotonic clock is the whole machine's, and setting the time does not move it
            draft.write_text(f"{time.monotonic():.3f} {int(connected())}\n")
            draft.replace(path)
        except OSError as error:
            if not warned:
                log.warning("%s: cannot write %s (%s)", VARIABLE, path, error.strerror)
            warned = True
        await asyncio.sleep(BEAT_S)


def read_health(path: Path) -> Health:
    try:
        beat_at, connected = map(float, path.read_text().split())
    except (OSError, ValueError):
        return "silent"
    if not abs(time.monotonic() - beat_at) <= STALE_S:
        return "silent"
    return "connected" if connected else "disconnected"
