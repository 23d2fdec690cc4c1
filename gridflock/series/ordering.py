"""Putting samples in order of UTC, a block at a time, whatever order the file has them in."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice, pairwise

import numpy as np

from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.series.layout import RAW, Layout, mixed
from gridflock.series.numbers import is_number
from gridflock.series.spool import BLOCK_ROWS, Records, Spool
from gridflock.series.stamps import DAY, starts_with_date
from gridflock.series.times import format_time
from gridflock.series.zones import to_utc

_SURVEYED = 512
"""Of this many rows, one is kept in memory to tell where blocks of time should be cut."""


class Samples:
    """All that a file holds for one series, set aside on disk if it is much."""

    def __init__(self, layout: Layout, year: int | None = None) -> None:
        self._layout, self._spool = layout, Spool(RAW)
        self._ranges: list[tuple[float, float]] = []
        self._survey: list[Vector] = []
        self.repeats, self.have_offsets = 0, True
        while len(block := np.fromiter(islice(layout.samples, BLOCK_ROWS), RAW)):
            if year is not None:
                block = _moved(block, year)
            self._spool.append(block)
            # Numbered periods come with an offset and a length, but are counted in the zone.
            self.have_offsets &= bool(
                (~np.isnan(block["offset"]) & np.isnan(block["length"])).all()
            )
            times = _rough_times(block)
            self._ranges.append((times.min(), times.max()))
            self._survey.append(times[::_SURVEYED].copy())

    def __len__(self) -> int:
        return len(self._spool)

    def in_order(self, at_end: bool) -> Iterator[Records]:
        """Blocks with `time` in UTC, rising throughout."""
        held = np.empty(0, RAW)
        for block in self._by_period():
            block = np.concatenate([held, self._in_utc(block, at_end)])
            block = self._without_repeats(block[np.argsort(block["time"], kind="stable")])
            # Where only some rows have an offset, the next block may reach back into this one.
            cut = block["time"].searchsorted(block["time"][-1] - DAY / 8) if len(block) else 0
            if len(self._ranges) == 1:
                cut = len(block)
            yield block[:cut]
            held = block[cut:]
        yield held

    def _by_period(self) -> Iterator[Records]:
        """Blocks of about equal size, cut in the daytime, when no clock changes."""
        lows, highs = np.transpose(self._ranges)
        # The more shuffled the rows, the larger the blocks, so that the work stays linear.
        overlap = (highs - lows).sum() / max(highs.max() - lows.min(), 1)
        every = BLOCK_ROWS // _SURVEYED * (1 + int(overlap) // 16)
        days, seconds = np.divmod(np.sort(np.concatenate(self._survey))[every::every], DAY)
        cuts = days * DAY + np.clip(seconds, 6 * 3600, 21 * 3600)
        for start, end in pairwise([-np.inf, *sorted(set(cuts)), np.inf]):
            parts = [np.empty(0, RAW)]
            for index in np.nonzero((lows < end) & (highs >= start))[0].tolist():
                block = self._spool.read(index * BLOCK_ROWS, (index + 1) * BLOCK_ROWS)
                times = _rough_times(block)
                parts.append(block[(start <= times) & (times < end)])
            yield np.concatenate(parts)

    def _in_utc(self, block: Records, at_end: bool) -> Records:
        if np.sign(np.diff(block["time"])).sum() < 0:  # newest first
            block = block[::-1]
        wall, local = block["time"].copy(), np.isnan(block["offset"])
        block["time"] -= block["offset"]
        block["time"][local] = to_utc(wall[local], self._layout.zone, block["value"][local], at_end)
        skipped = np.isnan(block["time"])
        for index in np.nonzero(skipped & ~np.isnan(block["value"]))[0][:1]:
            raise self._layout.source.error(
                f"{datetime.fromtimestamp(wall[index], UTC):%Y-%m-%d %H:%M} does not exist in "
                f"{self._layout.zone}, whose clocks skip it; if the file's clock never changes, "
                'set the key timezone to its offset, such as "UTC+01:00"',
                int(block["row"][index]),
            )
        return block.compress(~skipped)

    def _without_repeats(self, block: Records) -> Records:
        same = np.diff(block["time"]) == 0
        if not same.any():
            return block
        self.repeats += int(same.sum())
        block = block[np.lexsort((~np.isnan(block["value"]), block["time"]))]  # values last
        values = block["value"]
        clash = same & (values[1:] != values[:-1]) & ~np.isnan(values[:-1])
        if clash.any() and not self._layout.on_change:
            raise self._clash(block[int(clash.argmax()) :][:2])
        return block.compress(np.append(~same, True))

    def _clash(self, pair: Records) -> InputError:
        pair = np.sort(pair, order="row")
        source, rows = self._layout.source, pair["row"].tolist()
        found = list(islice((cells for row, cells in source.rows() if row in rows), 2))
        for name, one, other in zip(self._layout.names, found[0], found[-1], strict=False):
            if one != other and not is_number(one) and not starts_with_date(one):
                return source.error(mixed(name, one, other), rows[1])
        return source.error(
            f"{format_time(pair['time'][0], self._layout.zone)} has {pair['value'][0]:g} and "
            f"{pair['value'][1]:g}, in row {rows[0]} and here; if the clocks went back then, set "
            "the key timezone; if these are two sensors, the key where; else remove one row",
            rows[1],
        )


def _moved(block: Records, year: int) -> Records:
    """The same dates in another year, where a 29 February that it lacks has no value."""
    months = (block["time"] // 1).astype("datetime64[s]").astype("datetime64[M]")
    moved = np.datetime64(f"{year}-01") + months.astype(int) % 12
    before, after, end = (
        m.astype("datetime64[s]").astype(float) for m in (months, moved, moved + 1)
    )
    block["time"] += after - before
    block["value"][block["time"] >= end] = np.nan
    return block


def _rough_times(block: Records) -> Vector:
    times: Vector = block["time"] - np.nan_to_num(block["offset"])
    return times
