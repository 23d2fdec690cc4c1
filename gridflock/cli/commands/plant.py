"""Run the simulated plant. It starts when every device's agent is online."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from contextlib import suppress

from gridflock.agents.methods import check_simulable
from gridflock.agents.plant.process import run_plant
from gridflock.agents.plant.schedule import Schedule
from gridflock.broker import loop
from gridflock.broker.address import parse_broker
from gridflock.cli.arguments import add_broker, add_site
from gridflock.cli.pace import add_pace
from gridflock.site import load_site

EXAMPLE = "gridflock plant site.toml --broker mqtt://localhost:1883 --duration 6h --out results"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    add_broker(parser, required=True)
    add_pace(parser)
    parser.add_argument("--first-step", type=int, help=SUPPRESS)


def execute(args: Namespace) -> int:
    site, brokers = load_site(args.site), [parse_broker(url) for url in args.broker]
    start = site.parse_time(args.start) if args.start else None
    check_simulable(site)
    schedule = Schedule.of(site, start, args.duration, args.speed, args.first_step)
    with suppress(KeyboardInterrupt):
        loop.run(run_plant(site, brokers, schedule, args.out, managed=args.first_step is not None))
    return 0
