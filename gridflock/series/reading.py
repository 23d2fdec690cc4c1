"""From samples in order to a finished series: units, counters, weather and gaps."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from gridflock.horizon import Vector
from gridflock.series.intervals import with_lengths
from gridflock.series.layout import RAW, Layout
from gridflock.series.ordering import Samples
from gridflock.series.profile import STORED, Gap, PagedProfile, Profile
from gridflock.series.source import Source
from gridflock.series.spec import FileColumn
from gridflock.series.spool import Records, Spool
from gridflock.series.units import Quantity, Unit, parse_unit

_USUAL_MAX_GAP_SECONDS = 3 * 3600
_RESET_SHARE = 0.9  # a counter that falls below this share of its reading has started again
_MOST_LISTED = 20
_MOST_HELD = 20_000


@dataclass
class Reading:
    """A series as it was understood, before any `scale`."""

    spec: FileColumn
    source: Source
    column: str
    zone: tzinfo
    stated_unit: Unit | None
    unit: Unit | None
    """The unit that was converted from."""
    at_end: bool
    end: float = 0.0
    steps: Counter[float] = field(default_factory=Counter)
    long_gaps: list[Gap] = field(default_factory=list)
    short_gaps: list[Gap] = field(default_factory=list)
    """Only the first few."""
    short_gap_count: int = 0
    sample_count: int = 0
    extent: tuple[float, float] = (np.inf, -np.inf)
    """The time that the rows cover, with a value or not."""
    has_offsets: bool = False
    repeats: int = 0
    rises: int = 0
    falls: int = 0
    stored: Spool = field(default_factory=lambda: Spool(STORED))

    @property
    def step_seconds(self) -> float:
        """The most common."""
        return self.steps.most_common(1)[0][0]

    @property
    def looks_like_counter(self) -> bool:
        return self.rises > 5 * self.falls + 1

    def profile(self, scale: float = 1.0, floor: float = -np.inf) -> Profile:
        paged = PagedProfile(self.stored, self.end, scale, floor, self.long_gaps)
        return paged if len(self.stored) > _MOST_HELD else paged.between(paged.start, paged.end)


def understand(layout: Layout, spec: FileColumn, quantity: Quantity | None) -> Reading:
    """With a `quantity`, a unit that the file states is converted, unless the spec has a scale."""
    samples = Samples(layout, spec.year)
    stated = layout.unit()
    at_end = (layout.at_end if spec.stamp is None else spec.stamp == "end") and not spec.counter
    unit = _unit(layout, spec, stated, quantity)
    reading = Reading(spec, layout.source, layout.column, layout.zone, stated, unit, at_end)
    last, last_end = np.empty(0, RAW), np.empty(0)
    ordered = samples.in_order(at_end) if len(samples) else ()
    for block, ends in with_lengths(ordered, at_end, layout.on_change):
        reading.sample_count += len(block)
        reading.extent = min(reading.extent[0], block["time"][0]), ends[-1]
        lengths = Counter(np.round(ends - block["time"], 3).tolist())
        reading.steps.update(dict(lengths.most_common(_MOST_LISTED)))
        block = _converted(block, ends, spec)
        known = ~np.isnan(block["value"])
        # The last sample waits for the next block, which says what follows it.
        block, ends = np.concatenate([last, block[known]]), np.concatenate([last_end, ends[known]])
        if len(block):
            _store(reading, block[:-1], ends[:-1], block[1:], spec)
            last, last_end = block[-1:], ends[-1:]
    if len(last) and not spec.counter:
        closing = last.copy()
        closing["time"] = last_end
        _store(reading, last, last_end, closing, spec)
    if not len(reading.stored):
        cure = "a series needs two rows or more, with numbers"
        raise layout.source.error(f"found too few samples; {cure}", column=layout.column)
    is_guess = spec.counter is None and spec.unit is None
    if unit and unit.is_energy and is_guess and reading.looks_like_counter:
        raise layout.source.error(
            f"the {unit.name} hardly ever fall, like a meter's running total; set the key counter "
            "to true, or to false if each is the energy of its own interval",
            column=layout.column,
        )
    reading.repeats, reading.has_offsets = samples.repeats, samples.have_offsets
    return reading


def _unit(
    layout: Layout, spec: FileColumn, stated: Unit | None, quantity: Quantity | None
) -> Unit | None:
    if spec.pv or spec.turbine:
        return None
    if spec.unit:
        unit = parse_unit(spec.unit)
    else:
        wanted = stated and stated.quantity == quantity and not spec.has_scale
        unit = stated if wanted or spec.counter else None
    if spec.counter and not (unit and unit.is_energy):
        raise layout.source.error('a counter needs a unit of energy; set the key unit, as "kWh"')
    if unit and quantity and unit.quantity != quantity:
        raise layout.source.error(f"{unit.name} is no unit of {quantity}; correct the key unit")
    return unit


def _converted(block: Records, ends: Vector, spec: FileColumn) -> Records:
    block = block.copy()
    if spec.pv:
        middles = (block["time"] + ends) / 2
        block["value"] = spec.pv.power_kw(middles, block["value"], block["air_c"].astype(float))
    elif spec.turbine:
        block["value"] = spec.turbine.power_kw(block["value"])
    if spec.fill is not None:
        block["value"][np.isnan(block["value"])] = spec.fill
    return block


def _store(
    reading: Reading, block: Records, ends: Vector, following: Records, spec: FileColumn
) -> None:
    starts, values, nexts = block["time"], block["value"], following["time"]
    change = following["value"] - values
    reading.rises += int((change > 0).sum())
    reading.falls += int((change < 0).sum())
    (gaps,) = np.nonzero(ends < nexts)
    seconds = ends - starts
    if spec.counter:
        was_reset = (following["value"] < _RESET_SHARE * values) & (values > 0)
        values, seconds = np.where(was_reset, following["value"], change), nexts - starts
    if spec.fill is not None:
        starts, values = (
            np.insert(starts, gaps + 1, ends[gaps]),
            np.insert(values, gaps + 1, spec.fill),
        )
        seconds = np.insert(seconds, gaps + 1, seconds[gaps])
    else:
        _note_gaps(reading, ends[gaps], nexts[gaps], spec.max_gap)
    if unit := reading.unit:
        values = values * unit.factor * (3600 / seconds if unit.is_energy else 1)
    stored = np.empty(len(starts), STORED)
    stored["start"], stored["value"] = starts, values
    reading.stored.append(stored)
    reading.end = float(nexts[-1]) if len(nexts) else reading.end


def _note_gaps(reading: Reading, starts: Vector, ends: Vector, max_gap: float | None) -> None:
    if max_gap is None:
        max_gap = max(_USUAL_MAX_GAP_SECONDS, reading.step_seconds)
    gaps, is_long = np.column_stack([starts, ends]), ends - starts > max_gap
    reading.long_gaps += [Gap(*gap) for gap in gaps[is_long].tolist()]
    room = _MOST_LISTED - len(reading.short_gaps)
    reading.short_gaps += [Gap(*gap) for gap in gaps[~is_long][:room].tolist()]
    reading.short_gap_count += int((~is_long).sum())
