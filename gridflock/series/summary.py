"""How a file was understood, in plain values."""

from datetime import tzinfo
from typing import Any

import numpy as np

from gridflock.series.profile import Profile
from gridflock.series.reading import Reading
from gridflock.series.spec import FileColumn
from gridflock.series.times import format_time
from gridflock.settings import format_duration

_MOST_GAPS = 20


def summarise(reading: Reading, profile: Profile, zone: tzinfo) -> dict[str, Any]:
    """The range and the mean are of the profile, which may be scaled; times are in the zone."""
    least, most, area = np.inf, -np.inf, 0.0
    for page in profile.pages():
        least, most = min(least, page.values.min()), max(most, page.values.max())
        area += float(page.values @ np.diff(page.edges))
    is_steady = reading.steps[reading.step_seconds] > 0.75 * reading.sample_count
    gaps = [(gap, False) for gap in reading.long_gaps] + [(gap, True) for gap in reading.short_gaps]
    return {
        "file": str(reading.source.path),
        "column": reading.column,
        "timezone": "as stamped" if reading.has_offsets else str(reading.zone),
        "step": format_duration(reading.step_seconds) if is_steady else "irregular",
        "stamp": "end" if reading.at_end else "start",
        "unit": _unit(reading, reading.spec),
        "samples": len(reading.stored),
        "repeats": reading.repeats,
        "start": format_time(profile.start, zone),
        "end": format_time(profile.end, zone),
        "min": float(least),
        "mean": float(area / (profile.end - profile.start)),
        "max": float(most),
        "long_gaps": len(reading.long_gaps),
        "short_gaps": reading.short_gap_count,
        "gaps": [
            {"start": format_time(start, zone), "end": format_time(end, zone), "bridged": bridged}
            for (start, end), bridged in gaps[:_MOST_GAPS]
        ],
    }


def _unit(reading: Reading, spec: FileColumn) -> str:
    if spec.pv or spec.turbine:
        return "kW, from " + ("irradiance" if spec.pv else "wind speed")
    if unit := reading.unit:
        kind = (" counted up" if spec.counter else " per interval") * unit.is_energy
        return f"{'kW' if unit.quantity == 'power' else 'per kWh'}, from {unit.name}{kind}"
    return f"{reading.stated_unit.name}, not converted" if reading.stated_unit else "not stated"
