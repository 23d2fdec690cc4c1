"""Judging a reading before anything is planned from it."""

from dataclasses import replace
from math import isfinite

from gridflock.devices import Device
from gridflock.drivers import Reading

STALE_S = 60.0
"""A reading older than this counts as missing."""
_SOC_RANGE = -0.02, 1.05
"""Meters read a little past empty and full. Beyond that, it is more likely a percentage."""


def screen(reading: Reading, device: Device, usual_kw: float) -> tuple[Reading, list[str]]:
    """The reading without what cannot be so, and a warning for each thing left out.

    Nothing is clamped. `usual_kw` stands in for the rating of a device that has none.
    """
    if not reading.age_s <= STALE_S:
        return Reading(), [f"the reading is more than {STALE_S:g} s old, and is not used"]
    rating_kw = device.rating_kw
    most_kw = 2 * rating_kw if rating_kw is not None else 50 * usual_kw or 1e9
    warnings = []

    def sound(key: str, value: object, lowest: float = -1e15, highest: float = 1e15) -> bool:
        if not isinstance(value, int | float) or (isfinite(value) and lowest <= value <= highest):
            return True
        warnings.append(f"the measured {key} is outside {lowest:g} to {highest:g}, and is not used")
        return False

    def span(key: str) -> tuple[float, float]:
        if key == "soc":
            return _SOC_RANGE
        return (-0.05 * most_kw, most_kw) if key.endswith("_kw") else (-1e15, 1e15)

    power_kw, kvar, voltage = reading.power_kw, reading.reactive_kvar, reading.voltage_pu
    screened = replace(
        reading,
        power_kw=power_kw if sound("power_kw", power_kw, -most_kw, most_kw) else None,
        reactive_kvar=kvar if sound("reactive_kvar", kvar) else None,
        voltage_pu=voltage if sound("voltage_pu", voltage, 0.3, 1.7) else None,
        state={
            key: value
            for key, value in reading.state.items()
            if sound(key, value, *(_SOC_RANGE if key == "soc" else ()))
        },
        series={k: v for k, v in reading.series.items() if sound(k, v, *span(k))},
    )
    return screened, warnings
