"""The arguments that say which steps a simulation runs, and how fast."""

from argparse import ArgumentParser, ArgumentTypeError
from math import inf
from pathlib import Path

from gridflock.cli.arguments import duration

DEFAULT_SPEED = 1200.0


def add_pace(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--start", metavar="T", help="such as 2016-04-18T00:00 (default: where the data start)"
    )
    parser.add_argument(
        "--duration", metavar="D", type=duration, help="simulated time (default: 24h)"
    )
    parser.add_argument(
        "--speed",
        metavar="N|max",
        type=_speed,
        default=DEFAULT_SPEED,
        help=f"simulated seconds per second (default: {DEFAULT_SPEED:g}); "
        "max moves on as soon as a step is agreed",
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="the folder for dispatch.csv")


def _speed(text: str) -> float:
    try:
        speed = inf if text == "max" else float(text)
    except ValueError:
        speed = 0.0
    if not speed > 0:
        raise ArgumentTypeError(f"{text!r} is not a speed; give a number above zero, or max")
    return speed
