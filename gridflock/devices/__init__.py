"""One file per kind of device: its settings, limits, cost and physics."""

from pkgutil import resolve_name

from gridflock.devices.base import Device, Inputs, State

__all__ = ["Device", "Inputs", "State", "device_class", "kinds"]

# Named rather than imported, so that an agent loads only its own kind.
_BUILT_IN = {
    "generator": "gridflock.devices.generator:Generator",
    "solar": "gridflock.devices.renewable:Solar",
    "wind": "gridflock.devices.renewable:Wind",
    "load": "gridflock.devices.load:Load",
    "battery": "gridflock.devices.battery:Battery",
    "ev": "gridflock.devices.ev:CarPark",
    "deferrable": "gridflock.devices.deferrable:Deferrable",
    "grid": "gridflock.devices.grid:Grid",
    "hydro": "gridflock.devices.hydro:Hydro",
    "pumped_hydro": "gridflock.devices.pumped_hydro:PumpedHydro",
}


def kinds() -> dict[str, str]:
    """Every kind and where its class is, with those of the `gridflock.kinds` entry point."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group="gridflock.kinds")} | _BUILT_IN


def device_class(kind: str) -> type[Device]:
    """The class of a kind; KeyError if there is none."""
    found: type[Device] = resolve_name(_BUILT_IN.get(kind) or kinds()[kind])
    return found
