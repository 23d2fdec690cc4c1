"""Operate a microgrid with no central controller.

The names in `__all__` are the public Python interface. They are imported when first used, so that
an agent's process loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridflock.errors import GridflockError, InputError
    from gridflock.runs.progress import Run
    from gridflock.runs.simulate import simulate
    from gridflock.runs.solution import Solution
    from gridflock.runs.solve import solve
    from gridflock.site import Site, load_site

__all__ = [
    "GridflockError",
    "InputError",
    "Run",
    "Site",
    "Solution",
    "load_site",
    "simulate",
    "solve",
]

_HOMES = {
    "GridflockError": "errors",
    "InputError": "errors",
    "Run": "runs.progress",
    "Site": "site",
    "Solution": "runs.solution",
    "load_site": "site",
    "simulate": "runs.simulate",
    "solve": "runs.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridflock' has no attribute {name!r}")
    return getattr(import_module(f"gridflock.{_HOMES[name]}"), name)
