"""A private broker on loopback, for when the user names none."""

import asyncio
import logging
import os
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from gridflock.broker.address import BrokerAddress
from gridflock.broker.dial import LinkDown
from gridflock.broker.processes import Child, Children
from gridflock.broker.session import probe
from gridflock.errors import GridflockError, InputError, suggest

Kind = Literal["auto", "mosquitto", "amqtt"]

HOST = "127.0.0.1"
START_S = 60.0
_SYSTEM_DIRECTORIES = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin", "/opt/local/sbin")


@dataclass(frozen=True)
class LocalBroker:
    address: BrokerAddress
    kind: Kind
    _child: Child

    @property
    def pid(self) -> int:
        """The broker's process, which changes if it has had to be started again."""
        return self._child.pid


@asynccontextmanager
async def local_broker(kind: Kind = "auto", port: int | None = None) -> AsyncIterator[LocalBroker]:
    """Run a broker as a child process, and start it again on the same port if it dies.

    `auto` means GRIDFLOCK_EMBEDDED_BROKER if that is set, else Mosquitto if installed, else amqtt.
    """
    kind = _choose(kind)
    address = BrokerAddress(HOST, free_port(port))
    with tempfile.TemporaryDirectory(prefix="gridflock-") as directory:
        async with Children(grace_s=2.0, apart=True) as children:
            argv = broker_command(kind, address.port, Path(directory))
            child = await children.start(kind, argv, restart=True, log_level=logging.DEBUG)
            await _until_listening(address, child)
            yield LocalBroker(address, kind, child)


def find_mosquitto() -> str | None:
    """Mosquitto's path. Packages put it where an ordinary user's PATH does not look."""
    path = os.pathsep.join([os.environ.get("PATH", os.defpath), *_SYSTEM_DIRECTORIES])
    return shutil.which("mosquitto", path=path)


def free_port(wanted: int | None = None) -> int:
    """A loopback port that nothing listens on: `wanted`, or else any."""
    with socket.socket() as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            sock.bind((HOST, wanted or 0))
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot start a broker on port {wanted} ({error}); choose another port"
            ) from None
        return int(sock.getsockname()[1])


def broker_command(kind: Kind, port: int, directory: Path) -> list[str]:
    """The command that runs a broker on `port`, with its settings written into `directory`."""
    if kind == "amqtt":  # -P: modules in the user's directory must not shadow the real ones
        return [sys.executable, "-P", "-m", "gridflock.broker.amqtt_server", str(port)]
    settings = [
        f"listener {port} {HOST}",
        "allow_anonymous true",
        "persistence false",
        "set_tcp_nodelay true",
        "max_queued_messages 1000000",
        "max_inflight_messages 1000",
        "log_dest stderr",
        "log_type error",
        "log_timestamp false",
        "connection_messages false",
        # Only read by root. Changing user would cancel the signal that ends it with its parent.
        "user root",
    ]
    file = directory / "mosquitto.conf"
    file.write_text("\n".join(settings) + "\n")
    return [find_mosquitto() or "mosquitto", "-c", str(file)]


def _choose(kind: Kind) -> Kind:
    name: str = kind
    if name == "auto":
        name = os.environ.get("GRIDFLOCK_EMBEDDED_BROKER") or "auto"
    match name:
        case "auto":
            return "mosquitto" if find_mosquitto() else "amqtt"
        case "amqtt":
            return "amqtt"
        case "mosquitto" if find_mosquitto():
            return "mosquitto"
        case "mosquitto":
            raise InputError(
                "Mosquitto is not installed; install it (apt-get install mosquitto), "
                "or set GRIDFLOCK_EMBEDDED_BROKER=amqtt"
            )
    cure = suggest(name, ["auto", "mosquitto", "amqtt"])
    raise InputError(f"GRIDFLOCK_EMBEDDED_BROKER: unknown broker {name!r}; {cure}")


async def _until_listening(address: BrokerAddress, child: Child) -> None:
    deadline = time.monotonic() + START_S
    while child.restarts < 2 and time.monotonic() < deadline:
        with suppress(LinkDown):
            return await probe(address)
        await asyncio.sleep(0.02)
    said = child.last_lines[-1] if child.last_lines else "it gave no reason"
    other = "amqtt" if child.name == "mosquitto" else "mosquitto"
    raise GridflockError(
        f"{child.name} did not start on {address} ({said}); "
        f"give a broker with --broker URL, or set GRIDFLOCK_EMBEDDED_BROKER={other}"
    )
