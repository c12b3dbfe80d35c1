"""How often each line, and both lines of each pixel, fired. The counts of two runs add."""

import math
import operator
import threading
from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import MAX_SIDE
from mux_core.data.frames import Frames
from mux_core.data.records import Records, spans
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import run
from mux_core.likelihood.row_column.batches import add_up, cell, chunks_of
from mux_core.likelihood.row_column.hold_off import Held
from mux_core.likelihood.simd import LANES


@dataclass(frozen=True, eq=False)
class Moments:
    """The frames in which each row, each column and both lines of each pixel fired while live."""

    n_frames: int
    rows: Array  # (n_tiles, h, 1)
    cols: Array  # (n_tiles, 1, w)
    both: Array  # (n_tiles, h, w)
    # For rows and for columns, summed over the tiles: ordered pairs that fired together, those of
    # them that were neighbours, frames in which any fired, and those with none of the other kind.
    together: Array  # (2, 4)
    held: Held | None = None

    def __add__(self, other: "Moments") -> "Moments":
        held = self.held or other.held
        if self.held and other.held:
            held = Held(*map(operator.add, self.held, other.held))
        return Moments(
            self.n_frames + other.n_frames,
            self.rows + other.rows,
            self.cols + other.cols,
            self.both + other.both,
            self.together + other.together,
            held,
        )

    def live_lines(self) -> tuple[Array, Array]:
        """The frames in which each row and each column was live."""
        h = self.rows.shape[1]
        held = self.held.lines if self.held else np.zeros((len(self.both), h + self.cols.shape[2]))
        return self.n_frames - held[:, :h, None], self.n_frames - held[:, None, h:]

    def live_pixels(self) -> float | Array:
        """The frames in which both lines of each pixel were live."""
        if not self.held:
            return self.n_frames
        rows, cols = self.live_lines()
        return rows + cols - self.n_frames + self.held.both

    def fired_while_live(self) -> tuple[Array, Array]:
        """In how many of `live_pixels` each pixel's row fired, and its column."""
        if not self.held:
            return self.rows, self.cols
        return self.rows - self.held.alone[0], self.cols - self.held.alone[1]


def count_moments(
    frames: Frames, cancel: threading.Event | None, held: Held | None = None
) -> Moments:
    """Count one run of frames, which has no hits on lines that are `held` off."""
    rows, cols = (fired.astype(np.float64) for fired in frames.fired())
    together = run(
        lambda span: _count_together(frames.records, *span),
        spans(frames.records.numbers.size, 50_000),
        cancel=cancel,
    )
    both = crossings(frames, cancel=cancel)
    return Moments(
        frames.n_frames, rows[:, :, None], cols[:, None, :], both, np.sum(together, 0, float), held
    )


@kernel
def _count_together(records: Records, first: int, last: int) -> Array:
    counts = np.zeros((2, 4), np.int64)
    lines = records.lines
    for t in range(first, last):
        start, a = records.starts[t], np.int64(records.n_rows[t])
        b = records.starts[t + 1] - start - a
        counts[0, 0] += a * (a - 1)
        counts[1, 0] += b * (b - 1)
        counts[0, 2] += a > 0
        counts[1, 2] += b > 0
        counts[0, 3] += a > 0 and b == 0
        counts[1, 3] += b > 0 and a == 0
        rows = cols = 0
        for k in range(1, a + b):
            adjacent = lines[np.uint64(start + k)] == lines[np.uint64(start + k - 1)] + 1
            rows += adjacent & (k < a)
            cols += adjacent & (k > a)
        counts[0, 1] += 2 * rows
        counts[1, 1] += 2 * cols
    return counts


def crossings(
    frames: Frames,
    short: int = MAX_SIDE,
    long: int = MAX_SIDE,
    *,
    cancel: threading.Event | None = None,
) -> Array:
    """Count, as a stack of tiles, the frames in which both lines of each pixel fired.

    Only frames with at most `short` lines on their short side and `long` on the other count.
    """
    chunks, shape = chunks_of(frames, cancel=cancel), frames.layout.tiling.table_shape

    def work(k: int, counts: Array) -> int:
        _count_crossings(*chunks[k], short, long, counts)
        return 0

    return add_up(chunks, math.prod(shape), work, cancel=cancel)[0].reshape(shape)[:, :-1, :-1]


@kernel
def _count_crossings(groups: Array, offsets: Array, short: int, long: int, counts: Array) -> None:
    for group in groups:
        a, b, count, at = group[0], group[1], group[2], group[3]
        if a > short or b > long:
            continue
        for batch in range(0, count, LANES):
            for j in range(b):
                for i in range(a):
                    for lane in range(LANES):
                        counts[cell(offsets, at, a, i, j, lane)] += batch + lane < count
            at += (a + b) * LANES
