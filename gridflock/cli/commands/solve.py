"""Make one plan, from a cold start."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from gridflock.cli.arguments import add_broker, add_json, add_method, add_site, add_transport
from gridflock.cli.output import console, print_json
from gridflock.errors import GridflockError, InputError
from gridflock.runs.solve import solve
from gridflock.site import load_site

EXAMPLE = "gridflock solve site.toml --at 2016-04-18T06:00 --json"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--at", metavar="T", required=True, help="when the plan starts")
    add_method(parser)
    add_transport(parser)
    add_broker(parser)
    parser.add_argument(
        "--loss", metavar="P", type=float, default=0.0, help="in memory, the share of messages lost"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="which ones are lost")
    parser.add_argument(
        "--plot", metavar="FILE", type=Path, help="with a [network], draw the voltage profile"
    )
    add_json(parser)


def execute(args: Namespace) -> int:
    site = load_site(args.site)
    if args.plot and not site.network:
        raise InputError(
            f"{site.path}: there is no [network] to draw; add one, or leave out --plot"
        )
    solution = solve(
        site,
        args.at,
        method=args.method,
        transport=args.transport,
        brokers=args.broker or (),
        loss=args.loss,
        seed=args.seed,
    )
    if args.plot and site.network and solution.reason is None:
        from gridflock.cli.views.profile import plot_horizon

        plot_horizon(site.name, site.network, solution.voltage_pu, args.plot)
    if args.json:
        print_json(asdict(solution))
    elif solution.reason is None:
        from gridflock.cli.views.plan import show_plan

        show_plan(console(), site, site.parse_time(args.at), solution)
    if solution.reason:
        raise GridflockError(f"{site.path}: {solution.reason}")
    return 0
