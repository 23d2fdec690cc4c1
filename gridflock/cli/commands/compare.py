"""Solve one plan by every method or, over a period, set planning against simple rules."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from math import inf
from pathlib import Path

from gridflock.cli.arguments import add_json, add_method, add_site, duration
from gridflock.cli.output import console, print_json
from gridflock.errors import GridflockError, InputError
from gridflock.runs.baselines import compare_period, outcome
from gridflock.runs.compare import compare
from gridflock.runs.rules import master_slave
from gridflock.site import Site, load_site

EXAMPLE = """
    gridflock compare site.toml --at 2016-04-18T06:00 --out results
    gridflock compare site.toml --start 2016-04-18T00:00 --duration 7d
"""
_THRESHOLDS = {"stop_soc": 1.0, "charge_kw": inf, "excess_kw": inf}
"""Of master/slave, each with the most that it can be."""


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--at", "--start", metavar="T", required=True, help="when the plan or the period starts"
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="the folder for the plot (default: gridflock-out, or none with --json)",
    )
    add_json(parser)
    period = parser.add_argument_group("over a period")
    period.add_argument(
        "--duration",
        metavar="D",
        type=duration,
        help="run for so long under the plan, under load following and under master/slave",
    )
    add_method(parser)
    for flag, name, about in (
        ("--stop-soc", "SHARE", "the generator charges the battery up to this (default: 0.8)"),
        ("--charge-kw", "KW", "and at no more than this (default: all that it can)"),
        ("--excess-kw", "KW", "a smaller surplus of sun and wind is not stored (default: 0)"),
    ):
        period.add_argument(flag, metavar=name, type=float, help=f"master/slave: {about}")


def execute(args: Namespace) -> int:
    site = load_site(args.site)
    given = [key for key in ("method", *_THRESHOLDS) if getattr(args, key) is not None]
    if args.duration is not None:
        return _over_a_period(site.with_method(args.method), args)
    if given:
        raise InputError(f"--{given[0].replace('_', '-')} is for a period; add --duration, as 7d")
    return _one_plan(site, args)


def _over_a_period(site: Site, args: Namespace) -> int:
    thresholds = {key: value for key in _THRESHOLDS if (value := getattr(args, key)) is not None}
    for key, value in thresholds.items():
        if not 0 <= value <= _THRESHOLDS[key]:
            allowed = "a share from 0 to 1" if key == "stop_soc" else "zero or more"
            raise InputError(f"--{key.replace('_', '-')} is {value:g}; give {allowed}")
    runs = compare_period(site, args.at, args.duration, master_slave(**thresholds))
    outcomes, plot = {name: outcome(run) for name, run in runs.items()}, None
    if args.out or not args.json:
        from gridflock.cli.views.period import plot_period

        plot = plot_period(runs, args.out or Path("gridflock-out"))
    if args.json:
        print_json({"strategies": outcomes, "plot": plot})
    else:
        from gridflock.cli.views.period import show_period

        show_period(console(), site, outcomes, plot)
    if not runs[site.control.method].agreed_steps:
        raise GridflockError(f"{site.path}: no step had a plan; `gridflock solve` will say why")
    return 0


def _one_plan(site: Site, args: Namespace) -> int:
    entries = compare(site, args.at)
    plot = None
    if args.out or not args.json:
        from gridflock.cli.views.comparison import plot_convergence

        plot = plot_convergence(site, entries, args.out or Path("gridflock-out"))
    if args.json:
        methods = {
            entry.method: asdict(entry.solution)
            if entry.solution
            else {"status": "not_applicable", "reason": entry.refusal}
            for entry in entries
        }
        print_json({"methods": methods, "plot": plot})
    else:
        from gridflock.cli.views.comparison import show_comparison

        show_comparison(console(), site, entries, plot)
    solutions = [entry.solution for entry in entries if entry.solution]
    if all(solution.reason for solution in solutions):
        raise GridflockError(f"{site.path}: {solutions[-1].reason}")
    return 0
