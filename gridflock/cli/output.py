"""What commands print: JSON for programs, and a console for people."""

import errno
import json
import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


def print_json(document: object) -> None:
    """Print strict JSON: NumPy values become plain ones, and what is not finite becomes null."""
    print(json.dumps(_plain(document), allow_nan=False))


def console(stderr: bool = False) -> "Console":
    """A console that reads no markup, so that a user's text stays text."""
    from rich.console import Console

    class PipeConsole(Console):
        def on_broken_pipe(self) -> None:
            """Leave it to `main`: rich would exit with 1, which means no acceptable answer."""
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))

    return PipeConsole(stderr=stderr, markup=False, emoji=False, highlight=False)


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
