"""The sparse storage behind `Frames`: one record for each tile that fired in a frame."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import run

# A line's sort key holds its tile, then whether it is a column, then its place in the tile.
_COLUMN = 1 << 16
_TILE_SHIFT = 17


class Records(NamedTuple):
    """Records in order of frame, then tile.

    Record t fired ``lines[starts[t]:starts[t + 1]]``: `n_rows[t]` rows and then its columns, each
    in rising order and counted within the tile. Any other wiring is stored as one tile whose
    lines are all columns.
    """

    numbers: Array  # int64: the frame
    tiles: Array  # int32
    n_rows: Array  # uint16
    starts: Array  # int64, one more than there are records
    lines: Array  # uint16

    def frozen(self) -> "Records":
        for array in self:
            array.flags.writeable = False
        return self

    def between(self, first: int, last: int) -> "Records":
        """A copy of records `first` up to `last`."""
        starts = self.starts[first : last + 1]
        return Records(
            self.numbers[first:last].copy(),
            self.tiles[first:last].copy(),
            self.n_rows[first:last].copy(),
            starts - starts[0],
            self.lines[starts[0] : starts[-1]].copy(),
        )


def allocate(n_records: int, n_lines: int) -> Records:
    """Return unfilled records, all on tile 0."""
    # One block costs less to page in than five, and paging is a large part of a short simulation.
    a, b, c, d = 8 * n_records + 8, 16 * n_records + 8, 20 * n_records + 8, 22 * n_records + 8
    block = np.empty(d + 2 * n_lines, np.uint8)
    block[:8] = block[b:c] = 0
    return Records(
        numbers=block[a:b].view(np.int64),
        tiles=block[b:c].view(np.int32),
        n_rows=block[c:d].view(np.uint16),
        starts=block[:a].view(np.int64),
        lines=block[d:].view(np.uint16),
    )


def join(parts: Sequence[Records], shifts: Sequence[int]) -> Records:
    """Put records end to end, adding `shifts[k]` to the frame numbers of part k."""
    record_ends = np.cumsum([0] + [part.numbers.size for part in parts]).tolist()
    line_ends = np.cumsum([0] + [part.lines.size for part in parts]).tolist()
    whole = allocate(record_ends[-1], line_ends[-1])

    def copy(k: int) -> None:
        _copy(parts[k].frozen(), whole, record_ends[k], line_ends[k], shifts[k])

    run(copy, range(len(parts)))
    return whole


@kernel
def _copy(part: Records, whole: Records, first: int, first_line: int, shift: int) -> None:
    numbers, tiles, n_rows = whole.numbers[first:], whole.tiles[first:], whole.n_rows[first:]
    ends, lines = whole.starts[first + 1 :], whole.lines[first_line:]
    for t in range(part.numbers.size):
        numbers[t] = part.numbers[t] + shift
    for t in range(part.numbers.size):
        ends[t] = part.starts[t + 1] + first_line
    for t in range(part.numbers.size):
        tiles[t] = part.tiles[t]
        n_rows[t] = part.n_rows[t]
    for k in range(part.lines.size):
        lines[k] = part.lines[k]


def spans(n_items: int, size: int) -> list[tuple[int, int]]:
    """Cut ``range(n_items)`` into equal spans of at most `size`: one, or an even number."""
    count = -(-n_items // size)
    count = min(count + count % 2, n_items) if count > 1 else 1
    return list(pairwise(n_items * k // count for k in range(count + 1)))


def line_keys(layout: Layout) -> Array:
    """The sort key of every line, for `pack`."""
    if layout.wiring is not None:
        return np.arange(layout.n_lines, dtype=np.int64) | _COLUMN
    tiles, places = layout.tiling.line_places
    keys = tiles.astype(np.int64) << _TILE_SHIFT | places
    keys[layout.n_row_lines :] |= _COLUMN
    return keys


def pack(numbers: Array, keys: Array) -> Records:
    """Build records from hits whose frame `numbers` do not fall. `keys` is overwritten."""
    numbers = numbers.view()
    numbers.flags.writeable = False  # one compiled version serves all callers
    records = allocate(*_sort_hits(numbers, keys))
    _fill(numbers, keys, records)
    return records


@kernel
def _sort_hits(numbers: Array, keys: Array) -> tuple[int, int]:
    """Sort the keys within each frame; count the records and the distinct hits."""
    n_records = n_lines = first = 0
    while first < keys.size:
        last = first + 1
        while last < keys.size and numbers[last] == numbers[first]:
            last += 1
        gap = 1
        while gap * 9 < last - first:
            gap = 3 * gap + 1
        while gap:  # Shell sort, which is insertion sort on the usual short frame
            for k in range(first + gap, last):
                key, place = keys[k], k
                while place - gap >= first and keys[place - gap] > key:
                    keys[place] = keys[place - gap]
                    place -= gap
                keys[place] = key
            gap //= 3
        before = -1
        for k in range(first, last):
            n_lines += keys[k] != before
            n_records += keys[k] >> _TILE_SHIFT != before >> _TILE_SHIFT
            before = keys[k]
        first = last
    return n_records, n_lines


@kernel
def _fill(numbers: Array, keys: Array, out: Records) -> None:
    t, filled = -1, 0
    for k in range(keys.size):
        tile = keys[k] >> _TILE_SHIFT
        if k == 0 or numbers[k] != numbers[k - 1] or tile != keys[k - 1] >> _TILE_SHIFT:
            t += 1
            out.numbers[t], out.tiles[t], out.n_rows[t] = numbers[k], tile, 0
        elif keys[k] == keys[k - 1]:
            continue
        out.lines[filled] = keys[k] & (_COLUMN - 1)
        out.n_rows[t] += keys[k] & _COLUMN == 0
        filled += 1
        out.starts[t + 1] = filled


def line_numbers(records: Records, layout: Layout) -> Array:
    """The layout's line number of every entry of ``records.lines``."""
    if layout.wiring is not None:
        return records.lines.astype(np.int32)
    heights, widths = layout.tiling.tile_sizes
    first_rows = np.cumsum(heights) - heights
    first_cols = np.cumsum(widths) - widths + layout.n_row_lines
    out = np.empty(records.lines.size, np.int32)
    _number_lines(records, first_rows, first_cols, out)
    return out


@kernel
def _number_lines(records: Records, first_rows: Array, first_cols: Array, out: Array) -> None:
    for t in range(records.numbers.size):
        tile, split = records.tiles[t], records.starts[t] + records.n_rows[t]
        for k in range(records.starts[t], records.starts[t + 1]):
            out[k] = records.lines[k] + (first_rows[tile] if k < split else first_cols[tile])


@kernel
def count_lines(records: Records, first: int, last: int, height: int, counts: Array) -> None:
    """Add a span of records to each tile's `counts`: `height` rows, and then the columns."""
    for t in range(first, last):
        tile, split = np.uint64(records.tiles[t]), records.starts[t] + records.n_rows[t]
        for k in range(records.starts[t], records.starts[t + 1]):
            counts[tile, np.uint64(records.lines[np.uint64(k)] + height * (k >= split))] += 1


@kernel
def count_sizes(records: Records, first: int, last: int) -> Array:
    """Count a span of records by their numbers of rows and of columns."""
    n_rows, starts = records.n_rows[first:last], records.starts[first : last + 1]
    most_rows = most_cols = 1
    for t in range(n_rows.size):
        most_rows = max(most_rows, n_rows[t])
        most_cols = max(most_cols, starts[t + 1] - starts[t] - n_rows[t])
    counts = np.zeros((most_rows + 1, most_cols + 1), np.int64)
    for t in range(n_rows.size):
        counts[n_rows[t], np.uint64(starts[t + 1] - starts[t] - n_rows[t])] += 1
    return counts
