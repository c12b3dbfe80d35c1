"""Running counts over frames, from which a recording is diagnosed. They take constant memory."""

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.execution.jit import kernel

LAGS = 256
_BINS = 128
_FIRED, _ALONE, _WITH_NEXT, _OPPOSITE, _LAST = range(5)  # columns of the table of lines
_PRODUCT, _CROSSED, _REPEATED, _SQUARES = range(4)


class Tally:
    """What the frames so far add up to. A tile in a frame has `a` fired rows and `b` columns.

    The lines of any other wiring count as the columns of one tile.
    """

    def __init__(self, layout: Layout) -> None:
        check_memory(200 * layout.n_lines, f"Checking {layout.n_lines:,} lines")
        self.layout, self.n_frames = layout, 0
        self._lines = np.zeros((layout.n_lines, 5), np.int64)
        self._lines[:, _LAST] = -LAGS - 1
        # For each tile: frames with any row, any column, either; its last frame, and a and b then.
        self._tiles = np.zeros((layout.n_tiles, 6), np.int64)
        self._sums = np.zeros(4, np.int64)
        self._tiling, longest = (np.zeros(layout.n_lines, np.int64), 0), layout.n_lines
        if layout.wiring is None:
            self._tiling = layout.tiling.line_places[0], layout.n_row_lines
            longest = max(layout.tile)
        self._sizes = np.zeros((2, longest + 1), np.int64)
        self.waits = np.zeros(LAGS + 1, np.int64)  # by frames since the same line last fired
        self.bins, self.bin_shift = np.zeros(_BINS, np.int64), 0  # hits in each 2**shift frames

    def add(self, frames: Frames) -> None:
        """Count the next run of frames."""
        while (self.n_frames + len(frames) - 1) >> self.bin_shift >= _BINS:
            self.bins = np.pad(self.bins.reshape(-1, 2).sum(axis=1), (0, _BINS // 2))
            self.bin_shift += 1
        numbers, lines = frames.to_hits()
        _count(
            *(numbers + self.n_frames, lines, *self._tiling),
            *(self._lines, self._tiles, self._sums, self._sizes),
            *(self.waits, self.bins, self.bin_shift),
        )
        self.n_frames += len(frames)

    @property
    def counts(self) -> Array:
        """For each line, the frames in which it fired."""
        return self._lines[:, _FIRED].copy()

    @property
    def chances(self) -> Array:
        """For each line, the share of frames in which it fired."""
        return self._lines[:, _FIRED] / max(1, self.n_frames)

    @property
    def alone(self) -> Array:
        """For each line, the frames in which it fired and no line of the other kind did."""
        return self._lines[:, _ALONE]

    @property
    def with_next(self) -> Array:
        """For each line, the frames in which it and the next line number both fired."""
        return self._lines[:, _WITH_NEXT]

    @property
    def opposite(self) -> Array:
        """For each line, the lines of the other kind that fired with it, summed over frames."""
        return self._lines[:, _OPPOSITE]

    @property
    def quiet(self) -> Array:
        """For each tile, the frames with no row, with no column and with neither: (3, n_tiles)."""
        return self.n_frames - self._tiles[:, :3].T

    @property
    def sizes(self) -> Array:
        """The histograms of a and of b: (2, longest side + 1)."""
        sizes = self._sizes.astype(float)
        sizes[:, 0] = self.quiet[:2].sum(axis=1, dtype=float)
        return sizes

    @property
    def products(self) -> tuple[int, int, int]:
        """Sums of a·b, of a·b' + b·a' and of a·a' + b·b', with ' marking the frame before."""
        product, crossed, repeated = self._sums[:_SQUARES].tolist()
        return product, crossed, repeated

    @property
    def hit_variance(self) -> float:
        """The variance, over frames, of the number of lines that fired."""
        return float(self._sums[_SQUARES] / max(1, self.n_frames) - self.chances.sum() ** 2)


@kernel
def _count(
    numbers: Array,
    lines: Array,
    tile_of: Array,
    n_rows: int,
    per_line: Array,
    per_tile: Array,
    sums: Array,
    sizes: Array,
    waits: Array,
    bins: Array,
    bin_shift: int,
) -> None:
    fired = np.zeros((len(per_tile), 2), np.int64)
    start = 0
    while start < numbers.size:
        frame, stop = numbers[start], start
        while stop < numbers.size and numbers[stop] == frame:
            fired[tile_of[lines[stop]], int(lines[stop] >= n_rows)] += 1
            stop += 1
        bins[frame >> bin_shift] += stop - start
        sums[_SQUARES] += (stop - start) ** 2
        for k in range(start, stop):
            line = lines[k]
            opposite = fired[tile_of[line], int(line < n_rows)]
            per_line[line, _FIRED] += 1
            per_line[line, _ALONE] += opposite == 0
            per_line[line, _OPPOSITE] += opposite
            per_line[line, _WITH_NEXT] += k + 1 < stop and lines[k + 1] == line + 1
            wait = frame - per_line[line, _LAST]
            waits[wait if wait <= LAGS else 0] += 1
            per_line[line, _LAST] = frame
        for k in range(start, stop):
            tile = tile_of[lines[k]]
            a, b = fired[tile, 0], fired[tile, 1]
            if a + b == 0:
                continue
            fired[tile, 0] = fired[tile, 1] = 0
            sizes[0, a] += 1
            sizes[1, b] += 1
            sums[_PRODUCT] += a * b
            if per_tile[tile, 3] == frame - 1:
                sums[_CROSSED] += a * per_tile[tile, 5] + b * per_tile[tile, 4]
                sums[_REPEATED] += a * per_tile[tile, 4] + b * per_tile[tile, 5]
            per_tile[tile, 0] += a > 0
            per_tile[tile, 1] += b > 0
            per_tile[tile, 2] += 1
            per_tile[tile, 3], per_tile[tile, 4], per_tile[tile, 5] = frame, a, b
        start = stop
