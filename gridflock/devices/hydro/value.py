"""What the water is worth that a plan leaves behind."""

from collections.abc import Mapping, Sequence

from gridflock.devices.base import State
from gridflock.devices.hydro.plant import Plant
from gridflock.settings import NonNegative, Number, Settings


class Cut(Settings):
    """A plane over the reservoirs' volumes. The water is worth the least of a river's cuts."""

    constant: Number = 0.0
    per_m3: dict[str, NonNegative]

    def at(self, volume_m3: Mapping[str, float]) -> float:
        return self.constant + sum(value * volume_m3[name] for name, value in self.per_m3.items())


def most_valued_m3(plant: Plant, plants: Sequence[Plant]) -> float:
    """Water on its way counts toward a reservoir, as far as that can hold or turbine it."""
    delay_s = max((each.delay for each in plants if each.downstream == plant.name), default=0.0)
    return plant.max_volume_m3 + plant.intake_m3s * delay_s


def valued_m3(plants: Sequence[Plant], state: State) -> dict[str, float]:
    water = {plant.name: state[plant.key("volume_m3")] for plant in plants}
    for plant in plants:
        if plant.downstream:
            parcels = state[plant.key("under_way")]
            water[plant.downstream] += sum((end - start) * flow for start, end, flow in parcels)
    return {plant.name: min(water[plant.name], most_valued_m3(plant, plants)) for plant in plants}


def worth(cuts: Sequence[Cut], volume_m3: Mapping[str, float]) -> float:
    return min((cut.at(volume_m3) for cut in cuts), default=0.0)
