"""Solve one plan by every method, side by side, and plot how each converges."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from gridflock.agents.compare import compare
from gridflock.cli.arguments import add_json, add_site
from gridflock.cli.output import console, print_json
from gridflock.errors import GridflockError
from gridflock.site import load_site

EXAMPLE = "gridflock compare site.toml --at 2016-04-18T06:00 --out results"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--at", metavar="T", required=True, help="when the plan starts")
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="the folder for convergence.png (default: gridflock-out, or none with --json)",
    )
    add_json(parser)


def execute(args: Namespace) -> int:
    site = load_site(args.site)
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
