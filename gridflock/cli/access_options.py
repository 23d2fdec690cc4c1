"""The arguments that `access` and `deploy` share."""

from argparse import ArgumentParser, Namespace
from typing import Any


def add_access_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "access", "The folder remembers these. To empty a list, give it an empty name."
    )
    group.add_argument(
        "--host",
        metavar="NAME",
        dest="hosts",
        action="append",
        help="a name or address by which clients reach the broker; may be repeated "
        "(default: it listens on loopback only)",
    )
    group.add_argument("--port", type=int, help="the broker's TLS port (default: 8883)")
    group.add_argument(
        "--auth",
        choices=("password", "certificate"),
        help="how clients prove who they are (default: password)",
    )
    group.add_argument(
        "--viewer",
        metavar="NAME",
        dest="viewers",
        action="append",
        help="a further read-only login, viewer-NAME; may be repeated",
    )
    group.add_argument(
        "--bridged",
        metavar="HOST[:PORT]",
        action="append",
        help="a further broker, bridged to the first; may be repeated",
    )


def access_options(args: Namespace) -> dict[str, Any]:
    return {key: getattr(args, key) for key in ("hosts", "port", "auth", "viewers", "bridged")}
