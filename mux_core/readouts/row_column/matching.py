"""The expectation step: which pixels the kept tags came from, summed over all their matchings.

Each kernel adds to `sums` the chance that a pixel, or a line alone, gave the tags, raised to
`power`. The first power gives expected counts, and the second the information that they hold.
"""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.readouts.clusters import BINS, LONGEST_CLUSTER
from mux_core.readouts.row_column.events import COL_HELD, ROW_HELD, STEPS, state_of

WIDEST = 8  # columns that one row may be matched with: the sum has 2 ** WIDEST terms a row


class Odds(NamedTuple):
    """The rates, in counts a picosecond, by which the ways to explain some tags are weighed."""

    paired: Array  # (3, pixels): photons that give a pair, by which line is held
    lone: Array  # likewise, those that fire the live line alone
    alone: Array  # by code, tags with no partner
    density: Array  # of the time between the tags of a photon, in each bin
    background: Array  # of each live line


class Work(NamedTuple):
    """What `match_cluster` writes. Row r may take the `widths[r]` columns from `lows[r]` on."""

    chances: Array
    bins: Array
    lows: Array
    widths: Array
    odds: Array
    forward: Array
    backward: Array


def new_work() -> Work:
    """Return room for one thread."""
    near, rows, states = (LONGEST_CLUSTER, WIDEST), LONGEST_CLUSTER + 1, 1 << WIDEST
    whole = np.empty(near, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64)
    return Work(np.empty(near), *whole, *map(np.empty, (near, (rows, states), (2, states))))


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
    work: Work,
    sums: Array,
    unmatched: Array,
    bin_sums: Array,
) -> None:
    """Share each larger cluster among its matchings."""
    k = np.int64(0)
    while k < clusters.size:
        match_cluster(clusters, k, parts, rates, alone, density, work)
        n_rows, n_cols = np.int64(clusters[k]), np.int64(clusters[k + 1])
        rows, cols = k + 2, k + 2 + 2 * n_rows
        k = cols + 2 * n_cols
        for j in range(rows, k, 2):
            unmatched[clusters[j]] += 1
        for r in range(n_rows):
            row = np.int64(clusters[rows + 2 * r])
            for c in range(work.widths[r]):
                chance, col = work.chances[r, c], np.int64(clusters[cols + 2 * (work.lows[r] + c)])
                if chance > 0:
                    pixel = parts[row >> 1] + parts[col >> 1]
                    sums[state_of(row, col), pixel] += _raised(chance, power)
                    bin_sums[work.bins[r, c]] += chance
                    unmatched[row] -= chance
                    unmatched[col] -= chance


@kernel
def match_cluster(
    clusters: Array, k: int, parts: Array, rates: Array, alone: Array, density: Array, work: Work
) -> None:
    """Sum over the matchings of the cluster at `k`, exactly, going through its rows in time.

    A row can take only the columns near it in time. The state between two rows is which of those
    are taken already, as bits, and the sum runs forwards and then backwards over these states.
    """
    chances, bins, lows, widths, odds, forward, backward = work
    n_rows, n_cols = np.int64(clusters[k]), np.int64(clusters[k + 1])
    rows, cols = k + 2, k + 2 + 2 * n_rows
    low = high = 0
    for r in range(n_rows):
        row, time = np.int64(clusters[rows + 2 * r]), np.int64(clusters[rows + 2 * r + 1])
        while high < n_cols and clusters[cols + 2 * high + 1] <= time + STEPS:
            high += 1
        while low < high and clusters[cols + 2 * low + 1] < time - STEPS:
            low += 1
        low = max(low, min(high - WIDEST, r - WIDEST // 2))
        lows[r], widths[r] = low, min(high - low, WIDEST)
        for c in range(widths[r]):
            col = np.int64(clusters[cols + 2 * (low + c)])
            apart = abs(np.int64(clusters[cols + 2 * (low + c) + 1]) - time)
            bins[r, c], state = min(int(apart) * BINS // STEPS, BINS - 1), state_of(row, col)
            rate = rates[state, parts[row >> 1] + parts[col >> 1]] if state < 3 else 0.0
            odds[r, c] = rate * density[bins[r, c]] / (alone[row] * alone[col])
    lows[n_rows], widths[n_rows] = low + WIDEST, 0

    for taken in range(1 << widths[0]):
        forward[0, taken] = taken == 0
    for r in range(n_rows):
        shift, total = min(lows[r + 1] - lows[r], WIDEST), 0.0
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

    backward[n_rows & 1, 0] = 1.0
    for r in range(n_rows - 1, -1, -1):
        shift, total, here, after = min(lows[r + 1] - lows[r], WIDEST), 0.0, r & 1, ~r & 1
        for c in range(widths[r]):
            chances[r, c] = 0.0
        for taken in range(1 << widths[r]):
            weight, rest = forward[r, taken], 0.0
            if weight > 0:
                rest = backward[after, taken >> shift]
                for c in range(widths[r]):
                    if not taken >> c & 1:
                        term = odds[r, c] * backward[after, (taken | 1 << c) >> shift]
                        chances[r, c] += weight * term
                        rest += term
            backward[here, taken] = rest
            total += weight * rest
        for taken in range(1 << widths[r]):
            backward[here, taken] /= total
        for c in range(widths[r]):
            chances[r, c] /= total
