"""The expectation step: which pixels the kept tags came from, summed over all their matchings.

Each kernel adds to `sums` the chance that a pixel, or a line alone, gave the tags, raised to
`power`. The first power gives expected counts, and the second the information that they hold.
"""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.readouts.row_column.events import (
    BINS,
    COL_HELD,
    LONGEST_CLUSTER,
    ROW_HELD,
    STEPS,
    state_of,
)

_WIDEST = 8  # columns that one row may be matched with: the sum has 2 ** _WIDEST terms a row


@inline
def _raised(value: float, power: int) -> float:
    return value if power == 1 else value * value


@kernel
def share_lone(
    lone: Array,
    parts: Array,
    n_rows: int,
    rates: Array,
    background: Array,
    power: int,
    sums: Array,
    background_sums: Array,
) -> None:
    """Share each lone tag between its line's background and its pixels on held lines."""
    k, two = np.uint64(0), np.uint64(2)
    while k < lone.size:
        line, first = lone[k], k + two
        k = first + np.uint64(lone[k + np.uint64(1)])
        state = np.uint64(COL_HELD if line < n_rows else ROW_HELD)
        total, own = background[line], parts[line]
        for j in range(first, k):
            total += rates[state, own + parts[lone[j]]]
        share = _raised(1 / total, power)
        background_sums[line] += share
        for j in range(first, k):
            sums[state, own + parts[lone[j]]] += share


@kernel
def share_pairs(
    pairs: Array,
    row_of: Array,
    col_of: Array,
    rates: Array,
    alone: Array,
    density: Array,
    power: int,
    sums: Array,
    unmatched: Array,
    bin_sums: Array,
) -> None:
    """Share each cluster of one row and one column between one photon and two lone tags."""
    for state in range(3):
        for pixel in range(row_of.size):
            row, col = 2 * row_of[pixel] + (state & 1), 2 * col_of[pixel] + (state >> 1)
            for apart in range(BINS):
                count = pairs[state, pixel, apart]
                if count:
                    one, two = rates[state, pixel] * density[apart], alone[row] * alone[col]
                    sums[state, pixel] += count * _raised(one / (one + two), power)
                    bin_sums[apart] += count * one / (one + two)
                    unmatched[row] += count * two / (one + two)
                    unmatched[col] += count * two / (one + two)


@kernel
def share_clusters(
    clusters: Array,
    parts: Array,
    rates: Array,
    alone: Array,
    density: Array,
    power: int,
    sums: Array,
    unmatched: Array,
    bin_sums: Array,
) -> None:
    """Sum over the matchings of each larger cluster, exactly, going through its rows in time.

    A row can take only the columns near it in time. The state between two rows is which of those
    are taken already, as bits, and the sum runs forwards and then backwards over these states.
    """
    forward = np.empty((LONGEST_CLUSTER + 1, 1 << _WIDEST))
    after, before = np.empty(1 << _WIDEST), np.empty(1 << _WIDEST)
    odds, chances = np.empty((LONGEST_CLUSTER, _WIDEST)), np.empty(_WIDEST)
    bins = np.empty((LONGEST_CLUSTER, _WIDEST), np.int64)
    lows, widths = np.empty(LONGEST_CLUSTER + 1, np.int64), np.empty(LONGEST_CLUSTER + 1, np.int64)
    k = np.int64(0)
    while k < clusters.size:
        n_rows, n_cols = np.int64(clusters[k]), np.int64(clusters[k + 1])
        rows, cols = k + 2, k + 2 + 2 * n_rows
        k = cols + 2 * n_cols
        low = high = 0
        for r in range(n_rows):
            row, time = np.int64(clusters[rows + 2 * r]), np.int64(clusters[rows + 2 * r + 1])
            while high < n_cols and clusters[cols + 2 * high + 1] <= time + STEPS:
                high += 1
            while low < high and clusters[cols + 2 * low + 1] < time - STEPS:
                low += 1
            low = max(low, min(high - _WIDEST, r - _WIDEST // 2))
            lows[r], widths[r] = low, min(high - low, _WIDEST)
            for c in range(widths[r]):
                col = np.int64(clusters[cols + 2 * (low + c)])
                apart = abs(np.int64(clusters[cols + 2 * (low + c) + 1]) - time)
                bins[r, c], state = min(int(apart) * BINS // STEPS, BINS - 1), state_of(row, col)
                rate = rates[state, parts[row >> 1] + parts[col >> 1]] if state < 3 else 0.0
                odds[r, c] = rate * density[bins[r, c]] / (alone[row] * alone[col])
        lows[n_rows], widths[n_rows] = low + _WIDEST, 0

        for taken in range(1 << widths[0]):
            forward[0, taken] = taken == 0
        for r in range(n_rows):
            shift, total = min(lows[r + 1] - lows[r], _WIDEST), 0.0
            for taken in range(1 << widths[r + 1]):
                forward[r + 1, taken] = 0.0
            for taken in range(1 << widths[r]):
                weight = forward[r, taken]
                if weight > 0:
                    forward[r + 1, taken >> shift] += weight
                    total += weight
                    for c in range(widths[r]):
                        if not taken >> c & 1:
                            forward[r + 1, (taken | 1 << c) >> shift] += weight * odds[r, c]
                            total += weight * odds[r, c]
            for taken in range(1 << widths[r + 1]):
                forward[r + 1, taken] /= total

        after[0] = 1.0
        for c in range(n_cols):
            unmatched[clusters[cols + 2 * c]] += 1
        for r in range(n_rows - 1, -1, -1):
            shift, total, row = min(lows[r + 1] - lows[r], _WIDEST), 0.0, clusters[rows + 2 * r]
            for c in range(widths[r]):
                chances[c] = 0.0
            for taken in range(1 << widths[r]):
                weight, rest = forward[r, taken], 0.0
                if weight > 0:
                    rest = after[taken >> shift]
                    for c in range(widths[r]):
                        if not taken >> c & 1:
                            term = odds[r, c] * after[(taken | 1 << c) >> shift]
                            chances[c] += weight * term
                            rest += term
                before[taken] = rest
                total += weight * rest
            for taken in range(1 << widths[r]):
                after[taken] = before[taken] / total
            unmatched[row] += 1
            for c in range(widths[r]):
                chance, col = chances[c] / total, np.int64(clusters[cols + 2 * (lows[r] + c)])
                if chance > 0:
                    pixel = parts[row >> 1] + parts[col >> 1]
                    sums[state_of(row, col), pixel] += _raised(chance, power)
                    bin_sums[bins[r, c]] += chance
                    unmatched[row] -= chance
                    unmatched[col] -= chance
