"""The probability of each candidate photon, summed over all ways to group the tags into photons.

The sum goes forward and back through the tags. Its state is the set of later tags that are taken.
"""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.readouts.pulsed import GRADES, Candidates

_ROOM = 1 << 17  # moves between states; a run of tags that needs more is cut
_FEW_STATES = 64  # up to which the sum is exact
_NEGLIGIBLE = 3e-4  # share of the weight, below which further states are dropped
_LEAST_LEFT = 0.02  # of a candidate's weight, once that of its halves is taken off
_SLOTS = 1 << 12
_HASH = np.uint64(0x9E3779B97F4A7C15)


def halves(found: Candidates) -> Array:
    """Return each candidate that two others of its pixel add up to, with those two, as (3, n).

    The two cannot both be true, as each needs the other to have blinded a line before it came.
    """
    room = found.kinds.size
    while True:
        out = np.empty((3, room + 1), np.int32)
        if (count := _halves(found.starts, found.tags, found.pixels, out)) <= room:
            return out[:, :count].copy()
        room = count


def probabilities(
    found: Candidates, halved: Array, weights: Array, background: Array
) -> tuple[Array, Array, float]:
    """Return the probability of each candidate, and that each tag is background.

    A grouping weighs the product of its candidates' `weights`, which are overwritten, and of the
    `background` of the tags that are left. Groupings with both `halves` of a candidate do not
    count. Last comes the weight of the states that were dropped, summed over the tags.
    """
    both, first, second = halved
    impossible = weights[first] * weights[second]
    least = _LEAST_LEFT * weights[both]
    np.subtract.at(weights, both, impossible)
    weights[both] = np.maximum(weights[both], least)

    chances, stray = np.zeros(weights.size), np.empty(background.size)
    whole = np.empty((4, _ROOM + 1), np.int64), np.full(_SLOTS, -1)
    room = *whole, np.empty((3, _ROOM + 1)), np.empty((2, background.size))
    known = found.starts, found.tags, found.grades, weights, background
    dropped = _group(*known, chances, stray, *room)

    impossible *= chances[both] / weights[both]
    np.add.at(chances, both, impossible)
    for half in (first, second):
        np.subtract.at(chances, half, impossible)
    return chances, stray, dropped


@kernel
def _halves(starts: Array, tags: Array, pixels: Array, out: Array) -> int:
    n = 0
    for k in range(starts.size - 1):
        for c in range(starts[k], starts[k + 1]):
            first = c - 1
            while tags[c] != 1 and first >= starts[k] and pixels[first] == pixels[c]:
                rest, at = tags[c] ^ tags[first], k
                if not rest & tags[first]:
                    while not rest & 1:
                        rest, at = rest >> 1, at + 1
                    for second in range(starts[at], starts[at + 1]):
                        if pixels[second] == pixels[c] and tags[second] == rest:
                            to = min(n, out.shape[1] - 1)
                            out[0, to], out[1, to], out[2, to], n = c, first, second, n + 1
                first -= 1
    return n


@kernel
def _group(
    starts: Array,
    tags: Array,
    grades: Array,
    weights: Array,
    background: Array,
    chances: Array,
    stray: Array,
    whole: Array,
    slots: Array,
    real: Array,
    of_tags: Array,
) -> float:
    taken, origins, targets, causes = whole[0], whole[1], whole[2], whole[3]
    forward, backward, factors = real[0], real[1], real[2]
    alone, gauge = of_tags[0], of_tags[1]
    k, n_tags, dropped = 0, background.size, 0.0
    while k < n_tags:
        # A run of tags that candidates link.
        end, linked, n_links, link = k, 1, 0, 0
        while linked:
            total = background[end]
            for c in range(starts[end], starts[end + 1]):
                if tags[c] == 1:
                    total += weights[c]
                else:
                    linked, n_links, link = linked | tags[c], n_links + 1, c
            alone[end], gauge[end], stray[end] = total, total, 1.0
            linked, end = linked >> 1, end + 1
        if n_links == 1:
            apart = 1.0
            for j in range(k, end):
                apart *= alone[j] if tags[link] >> (j - k) & 1 else 1.0
            chances[link] = weights[link] / (weights[link] + apart)
        elif n_links:
            # Each tag's weights are divided by its best, so that states can be compared.
            for j in range(k, end):
                for c in range(starts[j], starts[j + 1]):
                    if tags[c] != 1:
                        count, mask, at = grades[c] // GRADES + 1, tags[c], j
                        each = np.sqrt(weights[c]) if count == 2 else weights[c] ** (1 / count)
                        while mask:
                            gauge[at] = max(gauge[at], each * (mask & 1))
                            mask, at = mask >> 1, at + 1
        j = k if n_links > 1 else end
        while j < end:
            low, high, n_moves, total = 0, 1, 0, 1.0
            taken[0], forward[0], backward[0] = 0, 1.0, 0.0
            while j < end and n_moves + (high - low) * (starts[j + 1] - starts[j] + 1) < _ROOM:
                least = _NEGLIGIBLE * total if high - low > _FEW_STATES else 0.0
                top, scale, total = high, 1 / total, 0.0
                for c in range(starts[j] - 1, starts[j + 1]):
                    mask, factor, cause = 1, alone[j], -1  # first, the tag without a partner
                    if c >= starts[j]:
                        if tags[c] == 1:
                            continue
                        mask, factor, cause = tags[c], weights[c], c
                    rest, at = mask, j
                    while rest:
                        factor /= gauge[at] if rest & 1 else 1.0
                        rest, at = rest >> 1, at + 1
                    for state in range(low, high):
                        if forward[state] < least:
                            dropped += forward[state] * scale * (cause < 0)
                            continue
                        clash = taken[state] & mask
                        if clash and cause >= 0:
                            continue
                        after, step = (taken[state] | mask) >> 1, scale * (1.0 if clash else factor)
                        slot = np.uint64(after) * _HASH >> np.uint64(52)
                        target = slots[slot]
                        if not (high <= target < top and taken[target] == after):
                            target = slots[slot] = top
                            taken[top], forward[top], backward[top], top = after, 0.0, 0.0, top + 1
                        forward[target] += forward[state] * step
                        total += forward[state] * step
                        origins[n_moves], targets[n_moves] = state, target
                        causes[n_moves], factors[n_moves] = cause, step
                        n_moves += 1
                low, high, j = high, top, j + 1
            j += n_moves == 0
            for state in range(low, high):
                backward[state] = 1 / total
            for move in range(n_moves - 1, -1, -1):
                share = factors[move] * backward[targets[move]]
                backward[origins[move]] += share
                if causes[move] >= 0:
                    chances[causes[move]] += forward[origins[move]] * share
        # What is left of each tag is shared among the candidates that have it alone.
        for j in range(k, end):
            for c in range(starts[j], starts[j + 1]):
                mask, at = tags[c] if tags[c] != 1 else 0, j
                while mask:
                    stray[at] -= chances[c] * (mask & 1)
                    mask, at = mask >> 1, at + 1
            left = max(stray[j], 0.0) / alone[j]
            for c in range(starts[j], starts[j + 1]):
                if tags[c] == 1:
                    chances[c] = left * weights[c]
            stray[j] = left * background[j]
        k = end
    return dropped
