"""What the likelihood needs of a stream of tags, in far less memory than the tags.

Tags that follow each other within the pair window form a cluster. Nearly every cluster is one row
and one column, and those are only counted. Larger ones are kept, and so are tags that came alone.
"""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing, by_tile, pixel_parts
from mux_core.execution.bits import largest
from mux_core.execution.jit import inline, kernel

LONGEST_CLUSTER = 64  # tags; a longer run is cut
BINS = 8  # of the time between the tags of a pair
STEPS = 512  # in a pair window: the unit of time within a cluster
BOTH_LIVE, ROW_HELD, COL_HELD = range(3)

_MOST_LONE_BYTES = 1 << 30  # beyond this, lone tags are only counted, which costs little accuracy
_NEVER = -(2**62)


@dataclass(frozen=True, eq=False)
class Events:
    """The clusters of a stretch of tags. A tag's *code* is twice its line, plus 1 if it was held.

    Attributes
    ----------
    pairs : ndarray, (3, pixels, BINS)
        Clusters of one row and one column, by which was held and by the time between them.
    unpaired : ndarray, (2 * lines,)
        By code, the tags that can have no partner and are not listed in `lone`.
    lone : tuple of ndarray
        For each live tag that came alone: its line, a count, and that many lines that cross it
        and were held.
    clusters : tuple of ndarray
        For each other cluster: its numbers of rows and of columns, then the code and the time of
        each row, and of each column.
    n_cut : int
        Clusters that were cut for their length.
    """

    pairs: Array
    unpaired: Array
    lone: tuple[Array, ...]
    clusters: tuple[Array, ...]
    n_cut: int

    def __add__(self, other: "Events") -> "Events":
        return Events(
            self.pairs + other.pairs,
            self.unpaired + other.unpaired,
            self.lone + other.lone,
            self.clusters + other.clusters,
            self.n_cut + other.n_cut,
        )


class Collector:
    """Sorts the tags that a `Counter` is given into `Events`."""

    def __init__(self, layout: Layout, timing: Timing, hold: Array) -> None:
        self._layout, self._timing, self._hold = layout, timing, hold
        self._parts = pixel_parts(layout)
        self._room = np.empty((2, 1 << 18), np.uint16 if layout.n_lines < 2**15 else np.uint32)
        self.clear()

    def clear(self) -> None:
        """Forget all events."""
        layout = self._layout
        self._pairs = np.zeros((3, layout.n_tiles * layout.tile[0] * layout.tile[1], BINS), "u4")
        self._unpaired = np.zeros(2 * layout.n_lines + 1, np.int64)  # and last the clusters cut
        self._lone: list[Array] = []
        self._clusters: list[Array] = []
        self._open = np.zeros(layout.n_tiles, np.int64)  # tags of clusters that may yet grow
        self._lone_bytes = self.nbytes = 0

    def add(self, lines: Array, times: Array, bounds: Array, old: Array, now: int) -> None:
        """Take tags tile by tile, of which the first `old` of each tile have been seen before."""
        tables = self._pairs, self._unpaired, self._open
        for lone, clusters in self._sort(lines, times, bounds, old, now, *tables):
            self._lone += [lone] * bool(lone.size)
            self._clusters += [clusters] * bool(clusters.size)
            self._lone_bytes += lone.nbytes
            self.nbytes += lone.nbytes + clusters.nbytes

    def events(self, lines: Array, times: Array) -> Events:
        """Return the events so far, as if no tag followed these latest ones."""
        pairs, unpaired = self._pairs.copy(), self._unpaired.copy()
        lines, times, bounds = by_tile(lines, times, self._layout)
        last = self._sort(
            lines, times, bounds, np.diff(bounds), -_NEVER, pairs, unpaired, self._open.copy()
        )
        lone, clusters = zip(*last, strict=True)
        return Events(
            pairs,
            unpaired[:-1],
            (*self._lone, *lone),
            (*self._clusters, *clusters),
            int(unpaired[-1]),
        )

    def _sort(
        self,
        lines: Array,
        times: Array,
        bounds: Array,
        old: Array,
        now: int,
        pairs: Array,
        unpaired: Array,
        still_open: Array,
    ) -> list[tuple[Array, Array]]:
        listed = self._timing.blindness == "lines" and self._hold.any()
        cursors, found, done = bounds[:-1] + old - still_open, [], False
        while not done:
            done, n_lone, n_clustered = _sort_clusters(
                lines.view(np.uint32),
                times,
                bounds,
                cursors,
                now,
                self._hold,
                self._timing.pair_window,
                self._parts,
                self._layout.n_row_lines,
                bool(listed and self._lone_bytes < _MOST_LONE_BYTES),
                pairs,
                unpaired,
                self._room[0],
                self._room[1],
            )
            found.append((self._room[0, :n_lone].copy(), self._room[1, :n_clustered].copy()))
        still_open[:] = bounds[1:] - cursors
        return found


@inline
def state_of(row_code: int, col_code: int) -> int:
    """Return which of a pair was held; 3 if both were."""
    return (row_code & 1) + 2 * (col_code & 1)


@kernel
def _sort_clusters(
    lines: Array,
    times: Array,
    bounds: Array,
    cursors: Array,
    now: int,
    hold: Array,
    window: int,
    parts: Array,
    n_rows: int,
    listed: bool,
    pairs: Array,
    unpaired: Array,
    lone: Array,
    clusters: Array,
) -> tuple[bool, int, int]:
    """Move each tile's cursor past its closed clusters, or stop early when a list is full."""
    until, codes = np.full(hold.size, _NEVER), np.empty(times.size, np.int32)
    latest, longest = np.full(hold.size, -1), largest(hold)
    n_lone, n_clustered, scale = 0, 0, STEPS / max(window, 1)
    for k in range(np.uint64(times.size)):
        line = lines[k]
        codes[k] = 2 * line + (times[k] < until[line])
        until[line] = times[k] + hold[line]
    for tile in range(cursors.size):
        k, stop = cursors[tile], bounds[tile + 1]
        while k < stop:
            end, time = k + 1, times[k]
            while end < min(stop, k + LONGEST_CLUSTER) and times[end] - times[end - 1] <= window:
                end += 1
            if end == stop and end - k < LONGEST_CLUSTER and now - window <= times[end - 1]:
                break
            if max(n_lone + hold.size, n_clustered + 2 * LONGEST_CLUSTER) + 3 > lone.size:
                cursors[tile] = k
                return False, n_lone, n_clustered
            row, col = min(codes[k], codes[end - 1]), max(codes[k], codes[end - 1])
            if end - k == 2 and row < 2 * n_rows <= col and state_of(row, col) < 3:
                apart = min(int((times[k + 1] - time) * scale) * BINS // STEPS, BINS - 1)
                pairs[state_of(row, col), parts[row >> 1] + parts[col >> 1], apart] += 1
            elif end - k == 1 and listed and not row & 1:
                head, j = n_lone, k - 1
                n_lone += 2
                while j >= bounds[tile] and times[j] > time - longest:
                    other = lines[j]
                    crosses = (other < n_rows) != (lines[k] < n_rows)
                    lone[n_lone] = other
                    n_lone += crosses & (times[j] + hold[other] > time) & (latest[other] != k)
                    latest[other] = k
                    j -= 1
                lone[head], lone[head + 1] = lines[k], n_lone - head - 2
            else:
                unpaired[-1] += end - k == LONGEST_CLUSTER
                rows = 0
                for j in range(k, end):
                    rows += lines[j] < n_rows
                if rows in (0, end - k) or end - k == 2:
                    for j in range(k, end):
                        unpaired[codes[j]] += 1
                else:
                    clusters[n_clustered], clusters[n_clustered + 1] = rows, end - k - rows
                    next_row, next_col = n_clustered + 2, n_clustered + 2 + 2 * rows
                    for j in range(k, end):
                        place = next_row if lines[j] < n_rows else next_col
                        clusters[place] = codes[j]
                        clusters[place + 1] = int((times[j] - time) * scale)
                        next_row += 2 * (lines[j] < n_rows)
                        next_col += 2 * (lines[j] >= n_rows)
                    n_clustered = next_col
            k = end
        cursors[tile] = k
    return True, n_lone, n_clustered
