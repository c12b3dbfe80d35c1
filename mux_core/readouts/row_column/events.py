"""What the likelihood needs of a stream of tags, in far less memory than the tags.

Nearly every cluster is one row and one column, and those are only counted. Larger ones are kept,
and so are tags that came alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing, by_tile, pixel_parts
from mux_core.execution.bits import largest
from mux_core.execution.jit import inline, kernel
from mux_core.readouts.clusters import BINS, LONGEST_CLUSTER, cluster_end, held_codes
from mux_core.stream.stretches import Stretch

STEPS = 512  # in a pair window: the unit of time within a cluster
BOTH_LIVE, ROW_HELD, COL_HELD = range(3)

_MOST_LONE_BYTES = 1 << 30  # beyond this, lone tags are only counted, which costs little accuracy


@dataclass(frozen=True, eq=False)
class Events:
    """The clusters of a stretch of tags.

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
    lone_tags : ndarray, (2 * lines,)
        By code, the tags that `lone` lists.
    """

    pairs: Array
    unpaired: Array
    lone: tuple[Array, ...]
    clusters: tuple[Array, ...]
    n_cut: int
    lone_tags: Array
    lone_bytes: int
    cluster_bytes: int

    @property
    def nbytes(self) -> int:
        return self.lone_bytes + self.cluster_bytes

    def __add__(self, other: "Events") -> "Events":
        if self.lone_bytes > _MOST_LONE_BYTES:
            unpaired, none = other.unpaired + other.lone_tags, 0 * other.lone_tags
            other = replace(other, unpaired=unpaired, lone=(), lone_tags=none, lone_bytes=0)
        return Events(**{name: value + vars(other)[name] for name, value in vars(self).items()})


def sort_events(stretch: Stretch, layout: Layout, timing: Timing, hold: Array) -> Events:
    """Return the clusters that begin in a stretch."""
    lines, times, bounds = by_tile(stretch.lines, stretch.times, layout)
    pairs = np.zeros((3, layout.n_tiles * layout.tile[0] * layout.tile[1], BINS), "u4")
    counts = np.zeros((2, 2 * layout.n_lines + 1), np.int64)  # and last the clusters cut
    room = np.empty((2, 1 << 18), np.uint16 if layout.n_lines < 2**15 else np.uint32)
    tags = held_codes(lines, times, hold), times, bounds, bounds[:-1].copy()
    array = hold, timing.pair_window, pixel_parts(layout), layout.n_row_lines
    listed = bool(timing.blindness == "lines" and hold.any())
    lone, clusters, done = [], [], False
    while not done:
        done, n_lone, n_clustered = _sort_clusters(
            *tags, stretch.begin, stretch.end, *array, listed, pairs, *counts, *room
        )
        lone += [room[0, :n_lone].copy()] * bool(n_lone)
        clusters += [room[1, :n_clustered].copy()] * bool(n_clustered)
    sizes = (sum(part.nbytes for part in parts) for parts in (lone, clusters))
    unpaired, lone_tags, n_cut = *counts[:, :-1], int(counts[0, -1])
    return Events(pairs, unpaired, tuple(lone), tuple(clusters), n_cut, lone_tags, *sizes)


@inline
def state_of(row_code: int, col_code: int) -> int:
    """Return which of a pair was held; 3 if both were."""
    return (row_code & 1) + 2 * (col_code & 1)


@inline
def first_cluster(times: Array, k: int, stop: int, begin: int, window: int) -> int:
    """Return the first cluster from tag `k` on that begins at the time `begin` or later."""
    while k < stop and times[k] < begin:
        k = cluster_end(times, k, stop, window)
    return k


@inline
def write_cluster(
    codes: Array, times: Array, k: int, end: int, n_rows: int, scale: float, out: Array, at: int
) -> int:
    """Write a cluster at `at` as `Events.clusters` holds it, and return its number of rows."""
    rows = 0
    for j in range(k, end):
        rows += codes[j] < 2 * n_rows
    out[at], out[at + 1] = rows, end - k - rows
    next_row, next_col = at + 2, at + 2 + 2 * rows
    for j in range(k, end):
        is_row = codes[j] < 2 * n_rows
        place = next_row if is_row else next_col
        out[place], out[place + 1] = codes[j], int((times[j] - times[k]) * scale)
        next_row, next_col = next_row + 2 * is_row, next_col + 2 * (not is_row)
    return rows


@inline
def held_crossing(
    codes: Array,
    times: Array,
    first: int,
    cluster: int,
    k: int,
    hold: Array,
    longest: int,
    n_rows: int,
    latest: Array,
    out: Array,
    at: int,
) -> int:
    """Write from `at` on the lines that cross that of tag `k`, and were held before its `cluster`.

    Return how many they are.
    """
    count, j, is_row = 0, cluster - 1, codes[k] < 2 * n_rows
    while j >= first and times[j] > times[k] - longest:
        other = out[at + count] = codes[j] >> 1
        held = (times[j] + hold[other] > times[k]) & (latest[other] != k)
        count += held & ((other < n_rows) != is_row)
        latest[other] = k
        j -= 1
    return count


@kernel
def _sort_clusters(
    codes: Array,
    times: Array,
    bounds: Array,
    cursors: Array,
    begin: int,
    end: int,
    hold: Array,
    window: int,
    parts: Array,
    n_rows: int,
    listed: bool,
    pairs: Array,
    unpaired: Array,
    lone_tags: Array,
    lone: Array,
    clusters: Array,
) -> tuple[bool, int, int]:
    """Move each tile's cursor past its clusters, or stop early when a list is full."""
    latest, longest = np.full(hold.size, -1), largest(hold)
    n_lone, n_clustered, scale = 0, 0, STEPS / max(window, 1)
    for tile in range(cursors.size):
        first, stop = bounds[tile], bounds[tile + 1]
        k = first_cluster(times, cursors[tile], stop, begin, window)
        while k < stop and times[k] < end:
            if max(n_lone + hold.size, n_clustered + 2 * LONGEST_CLUSTER) + 3 > lone.size:
                cursors[tile] = k
                return False, n_lone, n_clustered
            last = cluster_end(times, k, stop, window)
            row, col = min(codes[k], codes[last - 1]), max(codes[k], codes[last - 1])
            if last - k == 2 and row < 2 * n_rows <= col and state_of(row, col) < 3:
                apart = min(int((times[k + 1] - times[k]) * scale) * BINS // STEPS, BINS - 1)
                pairs[state_of(row, col), parts[row >> 1] + parts[col >> 1], apart] += 1
            elif last - k == 1 and listed and not row & 1:
                count = held_crossing(
                    codes, times, first, k, k, hold, longest, n_rows, latest, lone, n_lone + 2
                )
                lone[n_lone], lone[n_lone + 1] = row >> 1, count
                n_lone += 2 + count
                lone_tags[row] += 1
            else:
                unpaired[-1] += last - k == LONGEST_CLUSTER
                rows = write_cluster(codes, times, k, last, n_rows, scale, clusters, n_clustered)
                if 0 < rows < last - k and last - k > 2:
                    n_clustered += 2 + 2 * (last - k)
                else:
                    for j in range(k, last):
                        unpaired[codes[j]] += 1
            k = last
        cursors[tile] = k
    return True, n_lone, n_clustered
