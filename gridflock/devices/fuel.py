"""A generator's fuel, from the few points of a datasheet."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from gridflock.settings import NonNegative, Settings

DIESEL_CO2_KG_PER_L = 2.68

Points = tuple[tuple[NonNegative, ...], ...]


def _check_curve(points: Points) -> Points:
    if any(len(point) != 2 for point in points) or len({point[0] for point in points}) < 2:
        raise ValueError(
            f"found {[list(point) for point in points]}; give [kW, litres per hour] at two or "
            "more outputs, like [[25, 9.5], [50, 15], [100, 28]]"
        )
    litres = [point[1] for point in sorted(points)]
    if litres != sorted(litres):
        raise ValueError(
            f"the fuel falls as the output rises ({', '.join(f'{x:g}' for x in litres)}); "
            "give litres per hour, not per kWh"
        )
    return points


class Fuel(Settings):
    curve: Annotated[Points, AfterValidator(_check_curve)]
    price: NonNegative
    """Per litre."""
    co2_kg_per_l: NonNegative = DIESEL_CO2_KG_PER_L

    @cached_property
    def coefficients(self) -> tuple[float, float, float]:
        """Litres per hour as a + b p + c p²: the least-squares fit with c not below zero."""
        power_kw, litres = np.array(self.curve).T
        if len(set(power_kw)) > 2:
            c, b, a = np.polyfit(power_kw, litres, 2).tolist()
            if c * power_kw.max() ** 2 > 1e-9 * litres.max():
                return a, b, c
        b, a = np.polyfit(power_kw, litres, 1).tolist()
        return a, b, 0.0

    def litres_per_hour(self, power_kw: float) -> float:
        a, b, c = self.coefficients
        return a + (b + c * power_kw) * power_kw
