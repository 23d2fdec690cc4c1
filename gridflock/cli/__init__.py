"""The `gridflock` command. Each module of `gridflock.cli.commands` is one subcommand."""

import argparse
import logging
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from textwrap import dedent, indent

from gridflock.cli import commands, lean, logs
from gridflock.errors import GridflockError, InputError, suggest

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    # The matrices are small, and there may be a process for every device.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        logs.configure()
        status = _dispatch(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
    except GridflockError as error:
        return _fail(str(error), error.exit_status)
    except BrokenPipeError:
        # Python flushes again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return _fail(f"{where}{error.strerror or error}", InputError.exit_status)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status


def _fail(message: str, status: int) -> int:
    printable = "".join(char if char.isprintable() else repr(char)[1:-1] for char in message)
    if logs.are_json():
        logging.getLogger(__name__).error("%s", printable)
    else:
        print(f"gridflock: error: {printable}", file=sys.stderr)
    return status


def _dispatch(argv: list[str]) -> int:
    if argv == ["--version"]:
        print(f"gridflock {_version()}")
        return 0
    modules = pkgutil.iter_modules(commands.__path__)
    known = [module.name.replace("_", "-") for module in modules if module.name[0] != "_"]
    named = argv[0] if argv and not argv[0].startswith("-") else None
    if named is not None and named not in known:
        raise InputError(f"unknown command {named!r}; {suggest(named, known)}")
    if named == "agent":
        lean.stay_lean()
    try:
        args = _parser([named] if named else known).parse_args(argv or ["--help"])
    except SystemExit as stop:  # argparse has printed help, or what was wrong
        return int(stop.code or 0)
    logs.configure(args.log_format, args.log_level)
    status: int = args.execute(args)
    return status


def _parser(names: Sequence[str]) -> argparse.ArgumentParser:
    """A parser of these commands. Only their modules are imported."""
    parser = argparse.ArgumentParser(
        prog="gridflock",
        description="Operate a microgrid with no central controller.",
        epilog="example:\n  gridflock run    # the built-in island, one process per device",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f"{commands.__name__}.{name.replace('-', '_')}")
        description = (module.__doc__ or "").strip()
        command = subparsers.add_parser(
            name,
            help=description.partition("\n")[0].replace("%", "%%"),
            description=description,
            epilog="example:\n" + indent(dedent(module.EXAMPLE).strip(), "  "),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        logs.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def _version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("gridflock")
    except PackageNotFoundError:
        return "(not installed)"
