"""The groups of live tags that one count may have given, on any wiring.

A group is the tags of one source, less those of its lines that were held. It may also have an
*echo*: a tag on the line next to one of its own, from crosstalk. Nearly every cluster is *plain*,
with one group that takes all its tags, and those are only counted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.readouts.clusters import BINS, LONGEST_CLUSTER, NEVER, cluster_end, held_codes
from mux_core.readouts.wired.wires import Wires, bucket
from mux_core.stream.stretches import Stretch

WIDEST = 20  # live tags from the first of a group to its last


class Groups(NamedTuple):
    """Groups in the order of their first tags. The live tags are numbered in order of time."""

    firsts: Array
    masks: Array  # bit b is set if the group has the tag that comes b after its first
    sources: Array
    shapes: Array  # 2 × (BINS × its own tags + the bin of their span), plus 1 if a line was held
    echoes: Array  # 0 for none, else 1 + 2 × the echo's line, plus 1 if it is the lower line
    lines: Array  # of the first tag of its own


@dataclass(frozen=True, eq=False)
class Events:
    """What the likelihood needs of some tags.

    Attributes
    ----------
    plain : ndarray, (sources, 1 + k, BINS)
        The plain clusters, by 1 + the place of the line that they lack, or 0, and by their span.
    groups : tuple of Groups
        Those of the other clusters.
    n_cut : int
        Clusters that were cut for their length, and tags with too many others in their window.
    """

    plain: Array
    groups: tuple[Groups, ...]
    n_cut: int
    nbytes: int

    def __add__(self, other: "Events") -> "Events":
        return Events(**{name: value + vars(other)[name] for name, value in vars(self).items()})


def find_groups(stretch: Stretch, wires: Wires, begin: int) -> tuple[Groups, Array, Array, int]:
    """Search the clusters from the time `begin` to the stretch's end.

    Return the groups and their times; the plain clusters, as (places in `Events.plain`, times);
    and `Events.n_cut`.
    """
    times, size = stretch.times, 2 * stretch.times.size + 1000
    codes, plain = held_codes(stretch.lines, times, wires.hold), np.empty((2, times.size), np.int64)
    while True:
        rows, room = np.empty((size, 7), np.int64), np.full((3, wires.hold.size), NEVER)
        work = *room, np.empty(LONGEST_CLUSTER, np.int64), wires.hold.max()
        n, n_plain, n_cut = _search(codes, times, begin, stretch.end, wires, *work, rows, plain)
        if n < size - 1:
            break
        size *= 4
    rows = rows[np.argsort(rows[:n, 0], kind="stable")].T
    return Groups(*rows[:-1].astype(np.int32, order="C")), rows[-1], plain[:, :n_plain], n_cut


def sort_events(stretch: Stretch, wires: Wires) -> Events:
    """Return the events of the clusters that begin in a stretch."""
    groups, _, (cells, _), n_cut = find_groups(stretch, wires, stretch.begin)
    plain = np.zeros((len(wires.lines), 1 + wires.lines.shape[1], BINS), np.uint32)
    np.add.at(plain.reshape(-1), cells, np.uint32(1))
    return Events(plain, (groups,), n_cut, sum(column.nbytes for column in groups))


@inline
def _match(own: Array, bits: Array, until: Array, time: int) -> tuple[int, int, int]:
    """Return the mask of a source's tags, or 0 if a live line lacks one.

    Then come the number of its lines that were held, and 1 + the place of one that has no tag.
    """
    mask = n_held = lacking = 0
    for place in range(own.size):
        if own[place] >= 0:
            bit, held = max(bits[own[place]], 0), until[own[place]] > time
            if not (bit or held):
                return 0, 0, 0
            mask, n_held, lacking = mask | bit, n_held + held, lacking if bit else place + 1
    return mask, n_held, lacking


@kernel
def _search(
    codes: Array,
    times: Array,
    begin: int,
    end: int,
    wires: Wires,
    until: Array,
    latest: Array,
    bits: Array,
    live: Array,
    longest: int,
    rows: Array,
    plain: Array,
) -> tuple[int, int, int]:
    """Fill `rows`, as far as they have room, and `plain`. Return their lengths, and the cuts.

    Each live tag in turn is taken as the first of a group. `bits` then has the bit of each line's
    live tag within the window, and `latest` each line's last tag before it.
    """
    buckets, shift, members, lines, nested, kinds, _, hold, window = wires
    n = n_plain = n_cut = n_tags = k = done = np.int64(0)
    while k < times.size and times[k] < end:
        last, n_live, from_row = cluster_end(times, k, times.size, window), 0, n
        for j in range(k, last if times[k] >= begin else k):
            live[n_live] = j
            n_live += 1 - (codes[j] & 1)
        n_cut += n_live > 0 and last - k == LONGEST_CLUSTER
        k, cell = last, -1
        for i in range(n_live):
            first, near = live[i], 0
            line, time = codes[first] >> 1, times[first]
            for j in range(done, first):
                until[codes[j] >> 1], latest[codes[j] >> 1] = times[j] + hold[codes[j] >> 1], j
            while i + near < n_live and near < WIDEST and times[live[i + near]] <= time + window:
                bits[codes[live[i + near]] >> 1] = 1 << near
                near += 1
            done, n_cut = first, n_cut + (near == WIDEST)

            if near == n_live > 1:
                low, high = bucket(buckets, shift, line, codes[live[1]] >> 1)
                span, fits = (times[live[near - 1]] - time) * BINS // (window + 1), 0
                for member in range(low, high):
                    source = members[member, -1]
                    mask, n_held, lacking = _match(members[member, :-1], bits, until, time)
                    if mask == (1 << near) - 1:
                        fits += 1 + (nested[source] or n_held > (lacking > 0))
                        cell = (source * (1 + lines.shape[1]) + lacking) * BINS + span
                cell = cell if fits == 1 else -1
            if cell < 0:
                n = _write(rows, n, (n_tags, i, 1, line, False), live, codes, times, window)
                j = live[i + near - 1]
                while j >= 0 and times[j] > time - longest:
                    other, tag = codes[j] >> 1, j
                    j -= 1
                    # Each other line is met once: at its last tag if it is held, else at its next.
                    if until[other] > time:
                        if latest[other] != tag:
                            continue
                    elif tag <= first or codes[tag] & 1:
                        continue
                    low, high = bucket(buckets, shift, line, other)
                    for member in range(low, high):
                        source = members[member, -1]
                        own = members[member, :-1]
                        if own[np.int64(own[0] == line)] != other:
                            continue
                        mask, n_held, _ = _match(own, bits, until, time)
                        # One of the later tags may be another photon's, which then held the line.
                        for b in range(near * (mask & 1)):
                            if mask >> b & 1:
                                part, held = (mask ^ 1 << b) | 1, n_held + b > 0
                                group = n_tags, i, part, source, held
                                n = _write(rows, n, group, live, codes, times, window)
            for b in range(near):
                bits[codes[live[i + b]] >> 1] = 0
            if cell >= 0:
                break

        if n_live == 1 and n == from_row + 1:
            cell, n = (codes[live[0]] >> 1) * (1 + lines.shape[1]) * BINS, from_row
        if cell >= 0:
            plain[0, n_plain] = cell
            plain[1, n_plain] = times[live[0]] + (times[live[n_live - 1]] - times[live[0]]) // 2
            n_plain += 1
        else:
            n = _add_echoes(rows, from_row, n, n_tags, live[:n_live], codes, times, kinds, window)
            n_tags += n_live
    return n, n_plain, n_cut  # type: ignore[return-value]


@inline
def _write(
    rows: Array,
    n: int,
    group: tuple[int, int, int, int, bool],
    live: Array,
    codes: Array,
    times: Array,
    window: int,
) -> int:
    """Write row `n`, for a group that begins at the cluster's live tag `i`. Return the next."""
    n_tags, i, mask, source, held = group
    size = b = 0
    while mask >> b:
        size, b = size + (mask >> b & 1), b + 1
    time, span = times[live[i]], times[live[i + b - 1]] - times[live[i]]
    rows[n, 0], rows[n, 1], rows[n, 2] = n_tags + i, mask, source
    rows[n, 3] = 2 * (BINS * size + span * BINS // (window + 1)) + held
    rows[n, 4], rows[n, 5], rows[n, 6] = 0, codes[live[i]] >> 1, time + span // 2
    return min(n + 1, len(rows) - 1)


@inline
def _add_echoes(
    rows: Array,
    low: int,
    high: int,
    n_tags: int,
    live: Array,
    codes: Array,
    times: Array,
    kinds: Array,
    window: int,
) -> int:
    """Write a cluster's rows `low` to `high` again with each echo. Return the next row."""
    n = high
    for cause in range(live.size):
        for echo in range(live.size):
            a, b = codes[live[cause]] >> 1, codes[live[echo]] >> 1
            apart = abs(times[live[cause]] - times[live[echo]])
            if abs(a - b) != 1 or kinds[a] != kinds[b] or apart > window:
                continue
            for row in range(low, high):
                i, mask = rows[row, 0] - n_tags, rows[row, 1]
                start = min(i, echo)
                if i <= cause < i + WIDEST and mask >> (cause - i) & 1:
                    mask = mask << min(i - start, WIDEST) | 1 << min(echo - start, WIDEST)
                    if mask < 1 << WIDEST:
                        for column in range(rows.shape[1]):
                            rows[n, column] = rows[row, column]
                        rows[n, 0], rows[n, 1] = n_tags + start, mask
                        rows[n, 4] = 1 + 2 * b + (b < a)
                        n = min(n + 1, len(rows) - 1)
    return n
