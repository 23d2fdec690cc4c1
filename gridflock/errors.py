"""The errors that are a message to the user rather than a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class GridflockError(Exception):
    """No acceptable answer could be had. The command line prints it and exits with 1."""

    exit_status = 1


class InputError(GridflockError):
    """Bad input. The message names the file, the key or row, what was found and the cure."""

    exit_status = 2


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest known one, or else the list of them."""
    names = list(dict.fromkeys(known))
    if nearest := get_close_matches(word, names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "use one of: " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
