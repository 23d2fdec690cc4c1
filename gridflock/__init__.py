"""Operate a microgrid with no central controller.

The names in `__all__` are the public Python interface. They are imported when first used, so that
an agent's process loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridflock.agents.progress import Run
    from gridflock.agents.simulate import simulate
    from gridflock.agents.solution import Solution
    from gridflock.agents.solve import solve
    from gridflock.errors import GridflockError, InputError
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
    "Run": "agents.progress",
    "Site": "site",
    "Solution": "agents.solution",
    "load_site": "site",
    "simulate": "agents.simulate",
    "solve": "agents.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridflock' has no attribute {name!r}")
    return getattr(import_module(f"gridflock.{_HOMES[name]}"), name)
