"""The arguments that the planning commands share."""

from argparse import ArgumentParser, ArgumentTypeError


def add_executor(parser: ArgumentParser) -> None:
    """`args.workers` and `args.cluster`, for `planning.executor.open_executor`."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", metavar="N", type=count, help="local processes (default: one for each core)"
    )
    where.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler to use instead: tcp://HOST:8786"
    )


def add_seed(parser: ArgumentParser, default: int | None = 0) -> None:
    about = "the same seed gives the same result, on any workers"
    parser.add_argument("--seed", metavar="N", type=_seed, default=default, help=about)


def count(text: str) -> int:
    """The argparse type of a whole number above zero."""
    if not (text.isdecimal() and int(text)):
        raise ArgumentTypeError(f"found {text!r}; give a whole number of at least 1")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"found {text!r}; give a whole number of at least 0")
    return int(text)
