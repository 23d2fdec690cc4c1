"""What a user should be told about a series that was read."""

import math
from collections.abc import Iterator
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from gridflock.errors import InputError
from gridflock.series.profile import Gap, Profile
from gridflock.series.reading import Reading
from gridflock.series.spec import FileColumn
from gridflock.series.times import format_time
from gridflock.series.units import Quantity
from gridflock.settings import format_duration

_PAST_RATING = 3
_PAST_USUAL = 20


def describe_gap(gap: Gap, zone: tzinfo) -> str:
    length = format_duration(round(gap.end - gap.start, -1 if gap.end - gap.start > 60 else 3))
    return f"{length} from {format_time(gap.start, zone)} to {format_time(gap.end, zone)}"


def long_gap_message(file: str, gap: Gap, zone: tzinfo) -> str:
    return (
        f"{file} has a gap of {describe_gap(gap, zone)}; set the key fill to the value that it "
        "stands for, or the key max_gap to let the sample before it hold"
    )


def doubts(
    reading: Reading, spec: FileColumn, quantity: Quantity | None, zone: tzinfo
) -> Iterator[str]:
    """Warnings of what was bridged, and of units that may not be what the user means."""
    if count := reading.short_gap_count:
        first = describe_gap(reading.short_gaps[0], zone)
        yield f"short gaps in {spec.file} are bridged: {count}, the first of {first}"
    first = reading.stored.read(0, 1)["start"][0]
    if not spec.counter and (first, reading.end) != reading.extent:
        yield (
            f"{spec.file} has values only from {format_time(first, zone)} to "
            f"{format_time(reading.end, zone)}; to use the rows without, set the key fill"
        )
    stated, unit = reading.stated_unit, reading.unit
    if unit and unit.is_energy and spec.counter is None and reading.looks_like_counter:
        yield f"{spec.file} rises like a meter's running total; if it is one, set counter = true"
    if not stated or not quantity or spec.pv or spec.turbine:
        return
    says = f"{spec.file} says that {reading.column!r} is in {stated.name}"
    factor = stated.factor * (3600 / reading.step_seconds if stated.is_energy else 1)
    if spec.unit or spec.counter:
        return
    if stated.quantity != quantity:
        yield f"{says}, which is no unit of {quantity}; check the key column"
    elif unit and factor != 1:
        yield f'{says}, so it is converted; confirm that with unit = "{stated.name}"'
    elif not unit and factor != 1 and not math.isclose(abs(spec.scale), factor, rel_tol=1e-3):
        yield f'{says}, but only scale is applied; to convert it first, add unit = "{stated.name}"'


def oddities(
    profile: Profile,
    file: str,
    zone: tzinfo,
    floor: float = -np.inf,
    rating_kw: float | None = None,
) -> Iterator[str]:
    """Warnings of values below the floor, and of spikes."""
    below, spikes, total = _Tally(), _Tally(), 0
    for page in profile.pages():
        sizes, total = np.abs(page.values), total + len(page.values)
        if not np.isfinite(sizes).all():
            raise InputError(f"{file}: the column overflows when scaled; lower the scale")
        below.add(page, page.values < floor)
        if rating_kw:
            spikes.add(page, sizes > _PAST_RATING * rating_kw)
        elif len(some := np.sort(sizes[sizes > 0])) > 3:
            spikes.add(page, sizes > _PAST_USUAL * some[int(0.98 * (len(some) - 1))])
    if below.count:
        yield (
            f"negative samples in {file} count as {floor:g}: {below.count} of {total}, "
            f"the first at {format_time(below.time, zone)}"
        )
    if spikes.count:
        past = f"the rating of {rating_kw:g} kW" if rating_kw else "the rest"
        yield (
            f"spikes in {file} are far past {past}: {spikes.count} of {total}, the first "
            f"{spikes.value:g} at {format_time(spikes.time, zone)}; check the keys unit and scale, "
            "or list the value under the key missing"
        )


class _Tally:
    """How many samples are marked, and the first."""

    count, time, value = 0, 0.0, 0.0

    def add(self, page: Profile, marked: NDArray[np.bool_]) -> None:
        if not self.count and marked.any():
            self.time, self.value = page.edges[marked.argmax()], page.values[marked.argmax()]
        self.count += int(marked.sum())
