"""Options that choose a device, or a number within a range."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from math import inf

from gridflock.errors import InputError, suggest
from gridflock.site import Site


def device_of_kind(site: Site, kind: str, named: str | None, option: str) -> str:
    """The one that an option names, or else the only one."""
    names = [name for name, device in site.devices.items() if device.kind == kind]
    if not names:
        raise InputError(f"{site.path}: no device is of kind {kind!r}; add one")
    if named is None and names[1:]:
        raise InputError(f"{site.path}: {', '.join(names)} are all {kind}; choose with {option}")
    if named is not None and named not in names:
        raise InputError(f"{site.path}: no {kind} device {named!r}; {suggest(named, names)}")
    return named or names[0]


def number(kind: type[float], least: float, most: float = inf) -> Callable[[str], float]:
    """The argparse type of an int or a float between two ends."""

    def parse(text: str) -> float:
        try:
            if least <= (value := kind(text)) <= most and value != inf:
                return value
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        span = f"of at least {least:g}" if most == inf else f"from {least:g} to {most:g}"
        raise ArgumentTypeError(f"found {text!r}; give {what} {span}")

    return parse
