"""From weather to power: irradiance to a PV array's output, and wind speed to a turbine's."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridflock.horizon import Vector
from gridflock.settings import NonNegative, Number, Positive, Settings, Share

_HEATING_K_PER_W_M2 = (45 - 20) / 800  # Ross's model, for cells that reach 45 °C at 800 W/m²
_SOLAR_CONSTANT_W_M2 = 1366.1
_ALBEDO = 0.2


class PvArray(Settings):
    """The column is irradiance in W/m²: on the array's plane, or with `tilt` on the horizontal."""

    kwp: Positive
    temperature: str | None = None
    """The column of air temperature in °C. Without it the cells are at 25 °C."""
    temperature_coefficient: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004
    losses: Share = 0.14
    tilt: Annotated[Number, Field(ge=0, le=90)] | None = None
    azimuth: Annotated[Number, Field(ge=0, le=360)] = 180.0
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if [self.tilt, self.latitude, self.longitude].count(None) not in (0, 3):
            raise ValueError("give all of tilt, latitude and longitude, or none of them")
        return self

    def power_kw(self, times: Vector, irradiance: Vector, air_c: Vector) -> Vector:
        """The PVWatts model: linear in irradiance and in the cells' temperature."""
        on_plane = self._on_plane(times, np.maximum(irradiance, 0))
        warming = air_c + _HEATING_K_PER_W_M2 * on_plane - 25 if self.temperature else 0.0
        efficiency = (1 + self.temperature_coefficient * warming) * (1 - self.losses)
        return self.kwp * on_plane / 1000 * efficiency

    def _on_plane(self, times: Vector, horizontal: Vector) -> Vector:
        """Erbs's split into beam and diffuse light, under a sky that is equally bright all over."""
        if self.tilt is None or self.latitude is None or self.longitude is None:
            return horizontal
        east, north, up, above_air = _sun(times, self.latitude, self.longitude)
        clearness = np.minimum(horizontal / (above_air * np.maximum(up, 0.065)), 1)
        diffuse_share = np.select(
            [up < np.cos(np.radians(87)), clearness <= 0.22, clearness <= 0.8],
            [
                1,
                1 - 0.09 * clearness,
                np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness),
            ],
            0.165,
        )
        tilt, azimuth = np.radians([self.tilt, self.azimuth])
        facing = np.sin(tilt) * (east * np.sin(azimuth) + north * np.cos(azimuth))
        beam = np.maximum(facing + up * np.cos(tilt), 0) / np.maximum(up, 0.01)
        sky = (1 + np.cos(tilt)) / 2
        gain: Vector = (1 - diffuse_share) * beam + diffuse_share * sky + _ALBEDO * (1 - sky)
        return horizontal * gain


def _sun(times: Vector, latitude: float, longitude: float) -> tuple[Vector, Vector, Vector, Vector]:
    """The direction of the sun as east, north and up, and its irradiance above the air.

    These are the Astronomical Almanac's low-precision formulas.
    """
    days = times / 86400 - 10957.5  # since noon on 1 January 2000
    anomaly = np.radians(357.528 + 0.9856003 * days)
    along = np.radians(
        280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly)
    )
    obliquity, place = np.radians([23.439, latitude])
    declination = np.arcsin(np.sin(obliquity) * np.sin(along))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(along), np.cos(along))
    hour = np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    polar, noonward = np.sin(declination), np.cos(declination) * np.cos(hour)
    return (
        -np.cos(declination) * np.sin(hour),
        polar * np.cos(place) - noonward * np.sin(place),
        polar * np.sin(place) + noonward * np.cos(place),
        _SOLAR_CONSTANT_W_M2 / (1.00014 - 0.01671 * np.cos(anomaly)) ** 2,
    )


class Turbine(Settings):
    """The column is wind speed in m/s; two columns are its components."""

    curve: tuple[tuple[NonNegative, NonNegative], ...] | None = None
    """Points of [m/s, kW]. Outside them the turbine stands still."""
    rated_kw: Positive | None = None
    cut_in_ms: NonNegative = 3.0
    rated_ms: Positive = 12.0
    cut_out_ms: Positive = 25.0
    hub_height_m: Positive | None = None
    measured_height_m: Positive = 10.0
    shear: Share = 1 / 7

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if (self.curve is None) == (self.rated_kw is None):
            raise ValueError("give either curve = [[m/s, kW], ...] or rated_kw")
        if self.curve is not None and (
            len(self.curve) < 2 or any(a[0] >= b[0] for a, b in pairwise(self.curve))
        ):
            raise ValueError("give the curve two or more points of [m/s, kW], by rising speed")
        if not self.cut_in_ms < self.rated_ms <= self.cut_out_ms:
            raise ValueError("the speeds must rise from cut_in_ms to rated_ms to cut_out_ms")
        return self

    def power_kw(self, speed_ms: Vector) -> Vector:
        """Speed grows with height by a power law; without a curve, power with its cube."""
        if self.hub_height_m:
            speed_ms = speed_ms * (self.hub_height_m / self.measured_height_m) ** self.shear
        if self.curve:
            speeds, powers = np.transpose(self.curve)
            return np.asarray(np.interp(speed_ms, speeds, powers, left=0, right=0))
        share = (speed_ms**3 - self.cut_in_ms**3) / (self.rated_ms**3 - self.cut_in_ms**3)
        return np.clip(share, 0, 1) * (speed_ms <= self.cut_out_ms) * (self.rated_kw or 0)
