"""The arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from gridflock.settings import parse_duration
from gridflock.site import METHODS, example_path


def add_site(parser: ArgumentParser, optional: bool = False) -> None:
    """`args.site`, a path. An optional one defaults to the built-in example."""
    if optional:
        about = "the site file (default: the built-in island)"
        parser.add_argument(
            "site", metavar="SITE", type=Path, nargs="?", default=example_path(), help=about
        )
    else:
        parser.add_argument("site", metavar="SITE", type=Path, help="the site file")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON document and nothing else"
    )


def add_method(parser: ArgumentParser) -> None:
    """`args.method`, or None for the site file's."""
    about = f"{', '.join(METHODS)} (default: the site file's)"
    parser.add_argument("--method", metavar="M", choices=METHODS, help=about)


def add_broker(parser: ArgumentParser, required: bool = False) -> None:
    """`args.broker`, a list of URLs or None."""
    about = "an mqtt:// or mqtts:// URL" + ("" if required else " (default: start one on loopback)")
    parser.add_argument("--broker", metavar="URL", action="append", required=required, help=about)


def add_transport(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--transport",
        choices=("mqtt", "memory"),
        default="mqtt",
        help="mqtt (default) runs a process per device; memory runs the same protocol in one",
    )


def duration(text: str) -> float:
    """The argparse type of a positive duration, in seconds."""
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None
    if not seconds:
        raise ArgumentTypeError(f"{text!r} is no time at all; give a duration above zero")
    return seconds
