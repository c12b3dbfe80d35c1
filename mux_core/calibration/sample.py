"""The tags that an array is calibrated on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import by_tile
from mux_core.execution.bits import largest
from mux_core.execution.jit import kernel

_MOST_PARTNERS = 127  # on either side of a tag, so that they fit in a byte


@dataclass(frozen=True)
class Sample:
    """Tags tile after tile, each tile's in order of time.

    Two lines of a tile *cross* if they are on different `sides`, as a row and a column are. Only
    then can one photon fire both.
    """

    lines: Array
    times: Array
    bounds: Array
    tiles: Array  # of each line
    sides: Array

    @classmethod
    def of(cls, lines: Array, times: Array, layout: Layout) -> "Sample":
        """Return the sample of tags that are in order of time."""
        lines, times = np.ascontiguousarray(lines, np.int32), np.ascontiguousarray(times, np.int64)
        return cls(*by_tile(lines, times, layout), *tiles_and_sides(layout))

    @cached_property
    def counts(self) -> Array:
        """The number of tags on each line."""
        return np.bincount(self.lines, minlength=self.sides.size)

    @cached_property
    def line_times(self) -> list[Array]:
        """The times of each line."""
        return self.by_line(self.times)

    @cached_property
    def tick(self) -> int:
        """The step of the tagger's clock, as far as the times show it."""
        gaps = np.concatenate([np.diff(times[:200]) for times in self.line_times])
        return max(int(np.gcd.reduce(gaps)), 1) if np.unique(gaps[:2000]).size > 10 else 1

    def by_line(self, values: Array) -> list[Array]:
        """Return a value for each tag as one array for each line."""
        ends = np.cumsum(self.counts)
        return np.split(_sort_by_line(self.lines, values, ends - self.counts), ends[:-1])

    def shifted(self, delays: Array) -> "Sample":
        """Return the sample with each line's delay taken off."""
        if not delays.any():
            return self
        lines, times = _shift(self.lines, self.times, self.bounds, delays)
        return replace(self, lines=lines, times=times)

    def close_pairs(self, reach: int, most: int, *, crossing: bool) -> tuple[Array, Array, Array]:
        """Return the lower line, the higher line, and how much later its tag is, of close tags.

        A pair is passed over once both its lines have `most`. With `crossing`, lines must cross.
        """
        sides = self.sides if crossing else np.empty(0, np.int64)
        room = min(most * self.sides.size, 4 * self.lines.size + 1000)
        return _close_pairs(self.lines, self.times, self.bounds, sides, reach, most, room)

    def paired(self, window: int) -> Array:
        """Tell which tags have one on a crossing line within `window`."""
        return partners(self.lines, self.times, self.tiles, self.sides, window) > 0


def tiles_and_sides(layout: Layout) -> tuple[Array, Array]:
    """Return the tile and the side of each line."""
    n_lines, axes = layout.n_lines, [int(np.sum(sizes)) for sizes in layout.axes.values()]
    tiles = layout.tiling.line_places[0] if layout.n_tiles > 1 else np.zeros(n_lines, np.int64)
    return tiles, np.repeat(np.arange(len(axes)), axes) if axes else layout.line_kinds()


def partners(lines: Array, times: Array, tiles: Array, sides: Array, window: int) -> Array:
    """Count, for each tag, those on crossing lines within `window`."""
    found = np.zeros(lines.size, np.uint8)
    kinds = (tiles.astype(np.uint64) << np.uint64(32)) + sides.astype(np.uint64)
    _partners(lines.view(np.uint32), times, kinds, window, found)
    return found


@kernel
def _sort_by_line(lines: Array, values: Array, places: Array) -> Array:
    ordered = np.empty(values.size, values.dtype)
    for k in range(lines.size):
        ordered[places[lines[k]]] = values[k]
        places[lines[k]] += 1
    return ordered


@kernel
def _shift(lines: Array, times: Array, bounds: Array, delays: Array) -> tuple[Array, Array]:
    new_lines, new_times = np.empty(lines.size, np.int32), np.empty(lines.size, np.int64)
    for tile in range(bounds.size - 1):
        for k in range(bounds[tile], bounds[tile + 1]):
            time, place = times[k] - delays[lines[k]], k
            while place > max(bounds[tile], k - 4096) and new_times[place - 1] > time:
                new_lines[place], new_times[place] = new_lines[place - 1], new_times[place - 1]
                place -= 1
            new_lines[place], new_times[place] = lines[k], time
    return new_lines, new_times


@kernel
def _close_pairs(
    lines: Array, times: Array, bounds: Array, sides: Array, reach: int, most: int, room: int
) -> tuple[Array, Array, Array]:
    low, high, later = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int64)
    taken, n = np.zeros(largest(lines) + 1, np.int64), 0
    for tile in range(bounds.size - 1):
        for k in range(bounds[tile], bounds[tile + 1]):
            for j in range(k + 1, min(bounds[tile + 1], k + 256)):
                apart, a, b = times[j] - times[k], lines[k], lines[j]
                if apart > reach or n == room:
                    break
                if min(taken[a], taken[b]) < most and (not sides.size or sides[a] != sides[b]):
                    low[n], high[n], later[n] = min(a, b), max(a, b), apart if a < b else -apart
                    taken[a] += 1
                    taken[b] += 1
                    n += 1
    return low[:n], high[:n], later[:n]


@kernel
def _partners(lines: Array, times: Array, kinds: Array, window: int, found: Array) -> None:
    """Two kinds cross if they differ, but only in their lower half."""
    one, reach, limit = np.uint64(1), np.uint64(window), np.uint64(2**32 - 1)
    last_kind, last_time, earlier, count = np.uint64(0), -(2**62), -(2**62), np.uint8(0)
    for k in range(np.uint64(lines.size)):
        # Whether the last tag is near cannot be predicted, so that takes no branch.
        kind, time = kinds[lines[k]], times[k]
        hit = np.uint8((np.uint64(time - last_time) <= reach) & ((kind ^ last_kind) - one < limit))
        found[k - np.uint64(k > 0)], count = count + hit, hit
        if np.uint64(time - earlier) <= reach:
            j = k - one
            while j and k - j < _MOST_PARTNERS and np.uint64(time - times[j - one]) <= reach:
                j -= one
                hit = np.uint8((kind ^ kinds[lines[j]]) - one < limit)
                found[j] += hit
                count = np.uint8(count + hit)
        found[k], earlier, last_time, last_kind = count, last_time, time, kind
