"""A river of plants and reservoirs, with one agent."""

from gridflock.devices.hydro.river import Hydro

__all__ = ["Hydro"]
