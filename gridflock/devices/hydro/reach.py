"""How much water can come to each plant within a horizon, which bounds what a plan can do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.devices.base import Inputs
from gridflock.devices.hydro.plant import Plant
from gridflock.devices.hydro.travel import arrived_m3
from gridflock.horizon import Vector


@dataclass(frozen=True, eq=False)
class Reach:
    given_m3s: Vector
    """What comes whatever the plan: the inflow, and what was under way at the start."""
    least_m3: float
    most_m3: float
    final_m3: float
    """The target, or the nearest to it that all the water upstream could bring."""
    spill_m3: float
    """More than any plan could, or could have a reason to, spill."""


def reaches(
    plants: Sequence[Plant], targets_m3: Mapping[str, float], inputs: Inputs
) -> dict[str, Reach]:
    """For plants that are listed from upstream down."""
    seconds = inputs.horizon.edges - inputs.horizon.start
    given = {p.name: inputs.series[p.inflow_key] * np.diff(seconds) for p in plants}
    arrived = {plant.name: np.zeros(len(seconds)) for plant in plants}
    useful_m3, found = 0.0, {}
    for plant in plants:
        if plant.downstream:
            parcels = inputs.state[plant.key("under_way")]
            given[plant.downstream] += np.diff(arrived_m3(parcels, seconds))
        useful_m3 += given[plant.name].sum() + seconds[-1] * plant.min_release_m3s
        useful_m3 += max(inputs.state[plant.key("volume_m3")] - plant.max_volume_m3, 0.0)

    for index, plant in enumerate(plants):
        volume = inputs.state[plant.key("volume_m3")]
        # By each edge: the most it could hold, and then the most it could have released.
        held = volume + np.append(0.0, given[plant.name].cumsum()) + arrived[plant.name]
        owed = 0 * seconds if inputs.relaxed else plant.min_release_m3s * seconds
        least = min(plant.min_volume_m3, volume)
        final = max(min(targets_m3[plant.name], held[-1] - owed[-1]), least)
        spare = held - owed - least
        spare[-1] -= 0.0 if inputs.relaxed else final - least
        released = np.maximum(np.minimum.accumulate(spare[::-1])[::-1], 0.0) + owed
        released[0] = 0.0
        if plant.downstream:
            arrived[plant.downstream] += np.interp(seconds - plant.delay, seconds, released)

        turbined_m3 = seconds[-1] * sum(each.intake_m3s for each in plants)
        room_m3 = sum(each.max_volume_m3 for each in plants[index + 1 :])
        found[plant.name] = Reach(
            given_m3s=given[plant.name] / np.diff(seconds),
            least_m3=least,
            most_m3=min(plant.max_volume_m3, float(held[-1])),
            final_m3=final,
            spill_m3=min(float(released[-1]), useful_m3 + turbined_m3 + room_m3),
        )
    return found
