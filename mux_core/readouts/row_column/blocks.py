"""The kernels that count one block of tags.

Each tag adds a stretch to the time for which its line is held, and the stretches of one line never
overlap. What two tags have in common counts at the later one.
"""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.bits import largest
from mux_core.execution.jit import kernel
from mux_core.readouts.clusters import NEVER
from mux_core.readouts.light import held_witnesses

TAGS, LIVE_TAGS, HELD, BESIDE_ONE, BESIDE_TWO = range(5)
COINCIDENT, LIVE_PAIRS, OVERLAP = range(3)

_LAP = 2**30  # picoseconds; twice this fits in 32 bits


def count_block(
    lines: Array,
    times: Array,
    bounds: Array,
    old: Array,
    hold: Array,
    window: int,
    cells: Array,
    witnesses: Array,
    n_rows: int,
    of_lines: Array,
    of_pairs: Array,
) -> None:
    """Add to the tables all but the first `old` tags of each tile.

    A pair of lines (a, b) is counted in ``of_pairs[:, cells[0, a] + cells[1, b]]``. The first
    `n_rows` places of a tile are rows, and only the overlap of a row and a column has a meaning.
    """
    tags = lines.view(np.uint32), times, bounds, old, hold, cells[0], cells[1]
    tables = of_lines, of_pairs[COINCIDENT], of_pairs[LIVE_PAIRS]
    _count(*tags, window, witnesses, *tables)
    if not (longest := int(hold.max())):
        return
    # Both ways give the same counts. Their costs are in nanoseconds a tag.
    size, each = round((of_pairs.shape[1] / old.size) ** 0.5), times.size / old.size
    span = float(np.ptp(times) if old.size > 1 else times[-1] - times[0]) + longest
    by_tag, by_line = 4 + 2 * each * longest / span, 5 + size / 20
    if longest < _LAP and by_line + size**2 * (1 + span / _LAP) / each < by_tag:
        _overlap_by_line(*tags, n_rows, of_pairs[OVERLAP].reshape(-1, size, size))
    else:
        _overlap_by_tag(*tags, of_pairs[OVERLAP])


@kernel
def _count(
    lines: Array,
    times: Array,
    bounds: Array,
    old: Array,
    hold: Array,
    firsts: Array,
    places: Array,
    window: int,
    witnesses: Array,
    of_lines: Array,
    coincident: Array,
    live_pairs: Array,
) -> None:
    """Count tags and coincidences."""
    until = np.full(hold.size + 1, NEVER)  # the last is the witness of a line that has none
    begins, one = np.empty(times.size, np.int64), np.uint64(1)
    for tile in range(old.size):
        first, fresh = np.uint64(bounds[tile]), np.uint64(bounds[tile] + old[tile])
        earlier = last_time = last_begin = NEVER
        last_place = np.uint64(0)
        for k in range(first, np.uint64(bounds[tile + 1])):
            line, time = lines[k], times[k]
            free, end = until[line], time + hold[line]
            begins[k] = begin = max(time, free)
            until[line] = end if end > time else NEVER
            if k >= fresh:
                of_lines[TAGS, line] += 1
                of_lines[LIVE_TAGS, line] += free <= time
                of_lines[HELD, line] += end - begin
                one_held, two_held = held_witnesses(until, hold, window, witnesses, line, time)
                of_lines[BESIDE_ONE, line] += one_held
                of_lines[BESIDE_TWO, line] += two_held
                # Whether the last tag is near cannot be predicted, so that takes no branch.
                row, near = firsts[line], last_time >= time - window
                coincident[row + last_place] += near
                live_pairs[row + last_place] += near & (max(free, last_begin) <= last_time)
                if earlier >= time - window:
                    j = k - one
                    while j > first and times[j - one] >= time - window:
                        j -= one
                        coincident[row + places[lines[j]]] += 1
                        live_pairs[row + places[lines[j]]] += max(free, begins[j]) <= times[j]
            earlier, last_time, last_begin, last_place = last_time, time, begin, places[line]


@kernel
def _overlap_by_tag(
    lines: Array,
    times: Array,
    bounds: Array,
    old: Array,
    hold: Array,
    firsts: Array,
    places: Array,
    overlap: Array,
) -> None:
    """Compare each tag's stretch with those of the tags before it: quick if they are few."""
    longest, one = largest(hold), np.uint64(1)
    until, begins = np.full(hold.size, NEVER), np.empty(times.size, np.int64)
    for i in range(np.uint64(times.size)):
        begins[i] = max(times[i], until[lines[i]])
        until[lines[i]] = times[i] + hold[lines[i]]
    for tile in range(old.size):
        first = np.uint64(bounds[tile])
        for k in range(np.uint64(bounds[tile] + old[tile]), np.uint64(bounds[tile + 1])):
            row, time, begin, j = firsts[lines[k]], times[k], begins[k], np.uint64(k)
            end = time + hold[lines[k]]
            while j > first and times[j - one] > time - longest:
                j -= one
                shared = min(end, times[j] + hold[lines[j]]) - max(begin, begins[j])
                overlap[row + places[lines[j]]] += max(shared, 0)


@kernel
def _overlap_by_line(
    lines: Array,
    times: Array,
    bounds: Array,
    old: Array,
    hold: Array,
    firsts: Array,
    places: Array,
    n_rows: int,
    overlap: Array,
) -> None:
    """Compare each tag's stretch with every line that crosses it, many lines to an instruction.

    Times are 32-bit, counted from an origin that moves on after each lap.
    """
    size = overlap.shape[1]
    h, most = np.uint64(n_rows), max(n_rows, size - n_rows)
    until, sums = np.zeros(n_rows + most, np.int32), np.zeros((size, most), np.int32)
    for tile in range(old.size):
        k, fresh, stop = bounds[tile], bounds[tile] + old[tile], bounds[tile + 1]
        origin = NEVER
        while k < stop:
            for j in range(size):
                until[j] = max(until[j] + origin - times[k], 0)
            origin, within, lap_end = times[k], k, stop
            while lap_end - within > 1:  # `searchsorted`, which is slow to compile
                middle = (within + lap_end) // 2
                if times[middle] < origin + _LAP:
                    within = middle
                else:
                    lap_end = middle
            for i in range(np.uint64(k), np.uint64(lap_end)):
                place, end = places[lines[i]], np.int32(times[i] + hold[lines[i]] - origin)
                begin = max(np.int32(times[i] - origin), until[place])
                begin = begin if i >= np.uint64(fresh) else end
                first = h * np.uint64(place < h)
                for j in range(np.uint64(most)):
                    sums[place, j] += np.int32(max(min(end, until[first + j]), begin) - begin)
                until[place] = end
            for place in range(size):
                low, high = (n_rows, size) if place < n_rows else (0, n_rows)
                for j in range(low, high):
                    overlap[tile, place, j] += sums[place, j - low]
            sums[:] = 0
            k = lap_end
