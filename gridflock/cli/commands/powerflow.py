"""Solve the AC power flow of a MATPOWER case."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gridflock.cli.arguments import add_json
from gridflock.cli.output import console, print_json

EXAMPLE = "gridflock powerflow case33bw.m --plot voltages.png"


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.m", type=Path, help="it is parsed, never run")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the voltage profile")
    add_json(parser)


def execute(args: Namespace) -> int:
    import numpy as np

    from gridflock.network.matpower import power_flow, read_case

    case = read_case(args.case)
    voltage, iterations = power_flow(case)
    voltage_pu, angles = case.by_bus(np.abs(voltage)), case.by_bus(np.angle(voltage, deg=True))
    losses_kw = case.losses_kw(voltage)
    if args.plot:
        from gridflock.cli.views.profile import plot_case

        plot_case(case, voltage_pu, args.plot)
    if args.json:
        print_json(
            {
                "losses_kw": losses_kw,
                "voltage_pu": voltage_pu,
                "angle_degrees": angles,
                "iterations": iterations,
            }
        )
    else:
        from gridflock.cli.views.buses import show_flow

        show_flow(console(), voltage_pu, angles, losses_kw)
    return 0
