"""Run the supervisor, which compares each agreed plan with the central optimum."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from gridflock.agents.supervisor.process import supervise
from gridflock.broker import loop
from gridflock.broker.address import parse_broker
from gridflock.cli.arguments import add_broker, add_site
from gridflock.site import load_site

EXAMPLE = "gridflock supervisor site.toml --broker mqtt://localhost:1883"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    add_broker(parser, required=True)
    parser.add_argument("--history", metavar="FILE", type=Path, help="an SQLite file to record in")


def execute(args: Namespace) -> int:
    site, brokers = load_site(args.site), [parse_broker(url) for url in args.broker]
    with suppress(KeyboardInterrupt):  # the ordinary way to stop
        loop.run(supervise(site, brokers, args.history))
    return 0
