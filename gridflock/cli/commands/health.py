"""Check on the role that runs in this container or service.

Exits with 0 if it runs and is connected to a broker, and else with 1. Both this command and the
role need the same GRIDFLOCK_HEALTH_FILE.
"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gridflock.broker.heartbeat import STALE_S, VARIABLE, read_health
from gridflock.errors import GridflockError, InputError

EXAMPLE = "GRIDFLOCK_HEALTH_FILE=/tmp/health gridflock health"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--alive", action="store_true", help="pass without a broker too: a restart would not help"
    )


def execute(args: Namespace) -> int:
    name = os.environ.get(VARIABLE)
    if not name:
        raise InputError(f"{VARIABLE} is not set; name the same file here and for the role")
    health = read_health(Path(name))
    if health == "silent":
        raise GridflockError(f"{name}: no sign of life in the last {STALE_S:g} s")
    if health == "disconnected" and not args.alive:
        raise GridflockError("running, but not connected to a broker; its log says why")
    print(health)
    return 0
