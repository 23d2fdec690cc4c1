"""Run a site in closed loop: broker, one process per device, simulated plant and supervisor."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path

from gridflock.agents.plant.record import PLOT
from gridflock.cli.arguments import add_broker, add_json, add_method, add_site, add_transport
from gridflock.cli.beside import add_dashboard, dashboard_beside
from gridflock.cli.output import console, print_json
from gridflock.cli.pace import add_pace
from gridflock.cli.views.live import live_table, show_summary
from gridflock.drivers.registry import check_drivers
from gridflock.errors import GridflockError
from gridflock.runs.simulate import simulate
from gridflock.runs.solution import explain_infeasible
from gridflock.site import load_site

EXAMPLE = """
    gridflock run
    gridflock run site.toml --start 2016-04-18T00:00 --duration 24h --speed max --out results
"""


def configure(parser: ArgumentParser) -> None:
    add_site(parser, optional=True)
    add_pace(parser)
    add_method(parser)
    add_transport(parser)
    add_broker(parser)
    add_dashboard(parser)
    add_json(parser)


def execute(args: Namespace) -> int:
    site = load_site(args.site)
    check_drivers(site)
    out = args.out or (None if args.json else Path("gridflock-out"))
    with (
        nullcontext(lambda run: None) if args.json else live_table(console()) as table,
        dashboard_beside(args, site, table) as observer,
    ):
        run = simulate(
            site,
            args.start,
            args.duration,
            speed=args.speed,
            method=args.method,
            transport=args.transport,
            brokers=args.broker or (),
            out=out,
            observer=observer,
        )
    if out and run.records:
        from gridflock.cli.views.dispatch import plot_dispatch

        plot_dispatch(run, out / PLOT)
    if args.json:
        print_json(run.summary())
    else:
        show_summary(console(), run, out)
    if failed := run.infeasible:
        reason = explain_infeasible(site, failed)
        raise GridflockError(f"{site.path}: the plan from {failed.time} is {reason}")
    if not run.agreed_steps and not run.interrupted:
        raise GridflockError(f"{site.path}: the agents agreed on no step")
    return 0
