"""The uncertainty costs by numerical integration, from the densities and the power curves."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.integrate import quad

from gridflock.devices.uncertainty import LogNormalSun, NormalDemand, RandomPower, RayleighWind


def _normal(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _sun(random, most, scheduled):
    centre, spread = math.log(random.uniform(0.03, 1)), random.uniform(0.05, 1.2)

    def power(z):
        irradiance = math.exp(centre + spread * z)
        return most * min(irradiance**2 / 0.15, irradiance, 1)

    share = max(scheduled / most, 1e-30)
    kinks = [(math.log(g) - centre) / spread for g in (0.15, 1, share, math.sqrt(0.15 * share))]
    return LogNormalSun(most, centre, spread), power, _normal, [-12, 0, 12, *kinks]


def _wind(random, most, scheduled):
    scale, cut_in, rated, cut_out = random.uniform([2, 2, 10, 16], [16, 5, 15, 25])

    def power(speed):
        return most * min((speed - cut_in) / (rated - cut_in), 1) * (cut_in < speed < cut_out)

    def density(speed):
        return speed / scale**2 * math.exp(-((speed / scale) ** 2) / 2)

    kinks = [0, cut_in, cut_in + (rated - cut_in) * scheduled / most, rated, cut_out, 12 * scale]
    return RayleighWind(most, scale, cut_in, rated, cut_out), power, density, kinks


def _vehicles(random, most, scheduled):
    mean, deviation = most * random.uniform([0.1, 0.02], [1, 0.4])

    def power(z):
        return min(max(mean + deviation * z, 0), most)

    kinks = [(kw - mean) / deviation for kw in (0, scheduled, most)]
    return NormalDemand(most, mean, deviation), power, _normal, [-12, 0, 12, *kinks]


def cases(kind: str, count: int) -> Iterator[tuple[RandomPower, float, float, float]]:
    """Seeded: a distribution, a schedule, and the expected kW over and under."""
    random = np.random.default_rng(0)
    for index in range(count):
        most = random.uniform(10, 200)
        scheduled = most * (index if index < 2 else random.random())
        form, *curves = {"sun": _sun, "wind": _wind, "vehicles": _vehicles}[kind](
            random, most, scheduled
        )
        yield form, scheduled, *(_expected(sign, scheduled, *curves) for sign in (1, -1))


def _expected(sign, scheduled, power, density, kinks) -> float:
    def integrand(x):
        return max(sign * (scheduled - power(x)), 0) * density(x)

    edges = np.unique(np.round(kinks, 13))
    pieces = pairwise(edges)
    return sum(quad(integrand, a, b, epsabs=1e-13, epsrel=1e-12)[0] for a, b in pieces)
