"""Serve a live, read-only web page of the sites on a broker, and Prometheus metrics at /metrics."""

import logging
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path

from gridflock.broker import loop
from gridflock.broker.address import parse_broker
from gridflock.cli.arguments import add_broker
from gridflock.cli.beside import port

log = logging.getLogger(__name__)

EXAMPLE = """
    gridflock dashboard --broker mqtt://localhost:1883 --port 8080
    gridflock dashboard --broker mqtt://hub --site island --history history.sqlite --host 0.0.0.0
"""


def configure(parser: ArgumentParser) -> None:
    add_broker(parser, required=True)
    parser.add_argument("--port", type=port, default=8080, help="0 is any free one (default: 8080)")
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="where to listen (default: 127.0.0.1); the page asks for no password",
    )
    parser.add_argument(
        "--allow-host",
        metavar="NAME",
        action="append",
        default=[],
        help="another DNS name by which browsers may ask for the page",
    )
    parser.add_argument(
        "--site", metavar="NAME", type=_site_name, help="watch only this site (default: all)"
    )
    parser.add_argument(
        "--history", metavar="FILE", type=Path, help="the supervisor's, to show earlier steps"
    )


def execute(args: Namespace) -> int:
    from gridflock.agents.supervisor.history import read_recent
    from gridflock.monitor.server import serving
    from gridflock.monitor.sites import Sites
    from gridflock.monitor.timeline import MOST_STEPS

    brokers = [parse_broker(url) for url in args.broker]
    if args.history and not args.history.exists():  # the supervisor may be starting beside us
        log.warning("%s: there is no such history yet; showing what happens from now", args.history)
    sites = Sites(args.site, read_recent(args.history, MOST_STEPS) if args.history else ())
    with serving(sites, args.port, args.host, args.allow_host) as url, suppress(KeyboardInterrupt):
        print(f"Dashboard: {url}", flush=True)
        loop.run(sites.follow(brokers))
    return 0


def _site_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]+", text):
        raise ArgumentTypeError(f"{text!r} is not a site's name; give the `name` in its file")
    return text
