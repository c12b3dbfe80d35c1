"""The photons of a stretch, each with its probability under a fitted image."""

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing, by_tile, pixel_parts
from mux_core.execution.bits import largest
from mux_core.execution.jit import kernel
from mux_core.readouts.base import Photons
from mux_core.readouts.clusters import LEAST_LISTED, LONGEST_CLUSTER, cluster_end, held_codes
from mux_core.readouts.row_column.events import (
    COL_HELD,
    ROW_HELD,
    STEPS,
    first_cluster,
    held_crossing,
    write_cluster,
)
from mux_core.readouts.row_column.matching import WIDEST, Odds, Work, match_cluster, new_work
from mux_core.stream.stretches import Stretch


def list_photons(
    layout: Layout, timing: Timing, hold: Array, odds: Odds, stretch: Stretch
) -> Photons:
    """List each row with the columns that may be its partner, and lone tags with held lines."""
    # A cluster that began before the stretch may have a photon within it.
    begin = stretch.begin - LONGEST_CLUSTER * timing.pair_window
    lines, times, bounds = by_tile(stretch.lines, stretch.times, layout)
    codes, parts = held_codes(lines, times, hold), pixel_parts(layout).astype(np.uint32)
    array = hold, timing.pair_window, parts, layout.n_row_lines
    size, n = lines.size // 2 + 1000, None
    while n is None or n > size:
        size = max(size, n or 0)
        out = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
        n = _list(codes, times, bounds, begin, stretch.end, *array, odds, new_work(), *out)
    places, moments, chances = (column[:n] for column in out)
    own = (moments >= stretch.begin) & (moments < stretch.end)
    numbers = np.arange(layout.shape[0] * layout.shape[1]).reshape(layout.shape)
    return Photons(layout.tiling.split(numbers).ravel()[places[own]], moments[own], chances[own])


@kernel
def _list(
    codes: Array,
    times: Array,
    bounds: Array,
    begin: int,
    end: int,
    hold: Array,
    window: int,
    parts: Array,
    n_rows: int,
    odds: Odds,
    work: Work,
    pixels: Array,
    moments: Array,
    chances: Array,
) -> int:
    """Return the number of entries. Those for which there is no room are only counted."""
    cluster, order = (
        np.empty(2 * LONGEST_CLUSTER + 2, np.uint32),
        np.empty(LONGEST_CLUSTER, np.int64),
    )
    alone, others = np.empty(LONGEST_CLUSTER), np.empty(hold.size + 1, np.uint32)
    latest, longest, n, room = np.full(hold.size, -1), largest(hold), 0, pixels.size - 1
    for tile in range(bounds.size - 1):
        first, stop = bounds[tile], bounds[tile + 1]
        k = first_cluster(times, first, stop, begin, window)
        while k < stop and times[k] < end:
            last = cluster_end(times, k, stop, window)
            rows = write_cluster(codes, times, k, last, n_rows, STEPS / max(window, 1), cluster, 0)
            next_row, next_col = 0, rows
            for j in range(k, last):  # the tag behind each place in the cluster
                is_row = codes[j] < 2 * n_rows
                order[next_row if is_row else next_col], alone[j - k] = j, 1.0
                next_row, next_col = next_row + is_row, next_col + (not is_row)
            if 0 < rows < last - k:
                match_cluster(cluster, 0, parts, odds.paired, odds.alone, odds.density, work)
                for r in range(rows):
                    for c in range(min(work.widths[r], WIDEST)):
                        row, col, at = order[r], order[rows + work.lows[r] + c], min(n, room)
                        alone[row - k] -= work.chances[r, c]
                        alone[col - k] -= work.chances[r, c]
                        pixels[at] = parts[codes[row] >> 1] + parts[codes[col] >> 1]
                        moments[at] = times[row] + (times[col] - times[row]) // 2
                        chances[at] = work.chances[r, c]
                        n += chances[at] >= LEAST_LISTED
            for j in range(k, last):
                if alone[j - k] < LEAST_LISTED or codes[j] & 1:
                    continue
                line = codes[j] >> 1
                count = held_crossing(
                    codes, times, first, k, j, hold, longest, n_rows, latest, others, 0
                )
                rates, total = odds.lone[COL_HELD if line < n_rows else ROW_HELD], 0.0
                for i in range(count):
                    total += rates[parts[line] + parts[others[i]]]
                for i in range(count):
                    at = min(n, room)
                    pixels[at], moments[at] = parts[line] + parts[others[i]], times[j]
                    chances[at] = alone[j - k] * rates[pixels[at]] / (total + odds.background[line])
                    n += chances[at] >= LEAST_LISTED
            k = last
    return n + (n > room)
