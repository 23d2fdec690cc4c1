"""Solve the AC optimal power flow of a MATPOWER case, by interior point."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from gridflock.cli.arguments import add_json
from gridflock.cli.output import console, print_json
from gridflock.errors import GridflockError

EXAMPLE = "gridflock opf pglib_opf_case118_ieee.m --variant torres --json"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.m", type=Path, help="it is parsed, never run")
    parser.add_argument(
        "--variant",
        choices=("standard", "el-bakry", "torres", "predictor-corrector"),
        default="predictor-corrector",
        help="how the barrier is lowered (default: %(default)s)",
    )
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the voltage profile")
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.network.matpower import read_case
    from gridflock.reference.opf import optimal_power_flow

    case = read_case(args.case)
    found = optimal_power_flow(case, args.variant)
    if args.plot and not found.reason:
        from gridflock.cli.views.profile import plot_case

        plot_case(case, found.voltage_pu, args.plot)
    if args.json:
        print_json(asdict(found))
    elif not found.reason:
        from gridflock.cli.views.buses import show_optimum

        show_optimum(console(), found)
    if found.reason:
        raise GridflockError(f"{case.path}: {found.reason}")
    return 0
