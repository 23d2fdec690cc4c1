"""The dashboard's web server. It answers GET and HEAD for a fixed list of paths, and no more."""

import gzip
import ipaddress
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

from pydantic_core import to_json

from gridflock.errors import InputError
from gridflock.monitor import metrics
from gridflock.monitor.sites import Sites

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Vary": "Accept-Encoding",
}
_PLAIN = "text/plain; charset=utf-8"


def _static_files() -> dict[str, tuple[str, bytes]]:
    """Read once, so that no request ever names a file."""
    root, found = files(__package__) / "static", {}
    for prefix, folder in (("/", root), ("/vendor/", root / "vendor")):
        for file in folder.iterdir():
            if kind := _TYPES.get(file.name.rpartition(".")[2]):
                found[prefix + file.name] = f"{kind}; charset=utf-8", file.read_bytes()
    return found | {"/": found["/index.html"]}


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port
    request_queue_size = 64

    def __init__(self, sites: Sites, host: str, port: int, names: Collection[str]) -> None:
        self.sites, self.static = sites, _static_files()
        machine = socket.gethostname()
        known = ("localhost", host, machine, f"{machine}.local", *names)
        self.names = {name.lower() for name in known}
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.on_loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback

    def knows(self, header: str) -> bool:
        """A stranger's name, pointed at this address, would let their page read ours."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self.names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # else the browser has gone
            log.exception("the dashboard failed to answer a request")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", 30, True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        sites = self.server.sites
        # Prometheus and probes come by service names that we cannot know.
        exempt = path in ("/metrics", "/healthz") and not self.server.on_loopback
        if not (exempt or self.server.knows(self.headers.get("Host", ""))):
            cure = b"Unknown host name. Use the IP address, or give the name to --allow-host.\n"
            self._send(_PLAIN, cure, HTTPStatus.FORBIDDEN)
        elif path == "/api/state":
            asked = {key: values[0] for key, values in parse_qs(query).items()}
            hours = asked.get("hours", "")
            past_s = 3600 * (int(hours) if hours.isdecimal() and len(hours) < 6 else 24)
            document = sites.document(asked.get("site"), past_s)
            self._send("application/json", to_json(document, inf_nan_mode="null"))
        elif path == "/metrics":
            self._send(metrics.CONTENT_TYPE, sites.metrics())
        elif path == "/healthz":
            self._send(_PLAIN, b"ok\n")
        elif path in self.server.static:
            self._send(*self.server.static[path])
        else:
            self._send(_PLAIN, b"Not found.\n", HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self.close_connection = True  # its body is not read
        self._send(_PLAIN, b"The dashboard is read-only.\n", HTTPStatus.METHOD_NOT_ALLOWED)

    do_PUT = do_PATCH = do_DELETE = do_POST

    def _send(self, kind: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        headers = _HEADERS | {"Content-Type": kind, "Allow": "GET, HEAD"}
        if len(body) > 1000 and "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def version_string(self) -> str:
        return "gridflock"

    def log_message(self, format: str, *args: Any) -> None:
        log.debug("%r", format % args)


@contextmanager
def serving(
    sites: Sites, port: int, host: str = LOOPBACK, names: Collection[str] = ()
) -> Iterator[str]:
    """Serve from a thread, and give the page's address. Port 0 is any free one."""
    try:
        server = _Server(sites, host, port, names)
    except (OSError, UnicodeError, TypeError) as error:
        raise InputError(
            f"cannot serve the dashboard on {host} port {port} "
            f"({getattr(error, 'strerror', error)}); choose a free port, on an address of this "
            "machine"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            shown = "localhost" if host in ("", "0.0.0.0", "::") else host
            yield f"http://{f'[{shown}]' if ':' in shown else shown}:{server.server_address[1]}/"
        finally:
            server.shutdown()
