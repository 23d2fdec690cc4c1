"""Open a socket to a broker without blocking the loop, and say plainly why that failed."""

import asyncio
import socket
import ssl
from collections.abc import Callable

from gridflock.broker.address import BrokerAddress


class LinkDown(Exception):
    """A connection could not be made, or was lost. The message gives the cause and the cure."""


async def dial(address: BrokerAddress) -> socket.socket:
    """A connected, non-blocking socket with TCP_NODELAY, past its TLS handshake if it has one."""
    sock = await _connect(address.host, address.port)
    try:
        if address.tls:
            sock = address.tls_context().wrap_socket(
                sock, server_hostname=address.host, do_handshake_on_connect=False
            )
            await _shake_hands(sock)
    except BaseException:
        sock.close()
        raise
    return sock


def explain(error: OSError, address: BrokerAddress) -> LinkDown:
    """Turn an error of the network into its likely cause and cure."""
    match error:
        case socket.gaierror():
            text = f"unknown host {address.host!r}; check its spelling, or give its IP address"
        case ConnectionRefusedError():
            text = "connection refused; start the broker, or check the host and port"
        case TimeoutError():
            text = "timed out; check the host, the port and any firewall on the way"
        case ssl.SSLCertVerificationError():
            text = (
                f"its certificate is not trusted ({error.verify_message}); set GRIDFLOCK_CA_FILE "
                "to the authority that signed it, and use the host name that it was issued for"
            )
        case ssl.SSLError() if "CERTIFICATE" in str(error) or "UNKNOWN_CA" in str(error):
            text = (
                "it wants a client certificate that it trusts; "
                "set GRIDFLOCK_CERT_FILE and GRIDFLOCK_KEY_FILE"
            )
        case ssl.SSLError() | ConnectionError() if address.tls:
            text = (
                "the TLS handshake failed; use mqtt:// if this port has no TLS, or set "
                "GRIDFLOCK_CERT_FILE and GRIDFLOCK_KEY_FILE if it wants a client certificate"
            )
        case ConnectionError():
            text = "it is not MQTT that answers; check the port, or use mqtts:// if it has TLS"
        case _:
            text = f"{error.strerror or error}; check the address and this machine's network"
    return LinkDown(text)


async def _connect(host: str, port: int) -> socket.socket:
    loop = asyncio.get_running_loop()
    try:
        found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except ValueError:  # not even a well-formed name
        raise socket.gaierror from None
    failure: OSError = socket.gaierror()
    for index, (family, kind, protocol, _, target) in enumerate(found, start=1):
        sock = None
        try:
            sock = socket.socket(family, kind, protocol)
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A dead IPv6 route must leave time for the host's other addresses.
            async with asyncio.timeout(1.0 if index < len(found) else None):
                await loop.sock_connect(sock, target)
            if sock.getsockname() == sock.getpeername():  # TCP can meet itself on a free port
                raise ConnectionRefusedError
            return sock
        except BaseException as error:
            if sock is not None:
                sock.close()
            if not isinstance(error, OSError):
                raise
            if not isinstance(failure, ConnectionRefusedError):  # the most telling of them
                failure = error
    raise failure


async def _shake_hands(sock: ssl.SSLSocket) -> None:
    loop = asyncio.get_running_loop()
    while True:
        try:
            return sock.do_handshake()
        except ssl.SSLWantReadError:
            await _ready(sock.fileno(), loop.add_reader, loop.remove_reader)
        except ssl.SSLWantWriteError:
            await _ready(sock.fileno(), loop.add_writer, loop.remove_writer)


async def _ready(
    fd: int, add: Callable[[int, Callable[[], None]], None], remove: Callable[[int], bool]
) -> None:
    ready = asyncio.Event()
    add(fd, ready.set)
    try:
        await ready.wait()
    finally:
        remove(fd)
