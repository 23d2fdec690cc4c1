"""Volt-var droop: what a source does with only its own voltage to go by."""

import numpy as np
from numpy.typing import NDArray

from gridflock.horizon import Vector
from gridflock.network.feeder import Feeder, Flow


def droop_kvar(feeder: Feeder, voltage_pu: Vector, lowest: Vector, highest: Vector) -> Vector:
    """Nothing at 1.0, all that it can give at `min_voltage`, and the least at `max_voltage`."""
    table = feeder.table
    sag = np.clip((1 - voltage_pu) / (1 - table.min_voltage), 0.0, 1.0)
    swell = np.clip((voltage_pu - 1) / (table.max_voltage - 1), 0.0, 1.0)
    return np.asarray(np.clip(sag * highest + swell * lowest, lowest, highest))


def damping(feeder: Feeder, reach_kvar: Vector) -> Vector:
    """The share of the way to their curves that sources may go at once, without hunting.

    `reach_kvar` is the most that the sources at each bus can give either way, by step.
    """
    band = min(1 - feeder.table.min_voltage, feeder.table.max_voltage - 1)
    loop_gain = (reach_kvar @ np.abs(feeder.impedance)).max(axis=1) / band
    return np.asarray(1 / (1 + 0.7 * loop_gain))


def settle(
    feeder: Feeder, buses: NDArray[np.intp], power_kw: Vector, lowest: Vector, highest: Vector
) -> tuple[Vector, Flow]:
    """Where the devices' curves and the network meet. Arrays have a row for each device."""
    reach = np.where(highest > lowest, np.maximum(-lowest, highest), 0.0)
    share, kvar = damping(feeder, feeder.by_bus(buses, reach).real), np.clip(0.0, lowest, highest)
    for _ in range(1000):
        flow = feeder.solved_flow(feeder.by_bus(buses, power_kw + 1j * kvar))
        change = droop_kvar(feeder, flow.voltage_pu.T[buses], lowest, highest) - kvar
        if np.abs(change).max() <= 1e-7 * reach.max():
            break
        kvar = kvar + share * change
    return kvar, flow
