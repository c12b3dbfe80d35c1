"""The chance of each group, summed over all the ways to part the tags into groups."""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.readouts.wired.groups import WIDEST, Groups

_MOST_STEPS = 1 << 18  # in one cluster


def chances_of(groups: Groups, weights: Array) -> tuple[Array, int]:
    """Return each group's chance, and the number of tags in clusters too tangled to sum over.

    A way to part the tags weighs the product of its groups' `weights`.
    """
    chances, place = np.zeros(weights.size), np.zeros(1 << WIDEST, np.int32)
    room = *np.empty((4, _MOST_STEPS + 1), np.int32), *np.empty((3, _MOST_STEPS + 1))
    return chances, _sum(groups.firsts, groups.masks, weights, chances, place, *room)


@kernel
def _sum(
    firsts: Array,
    masks: Array,
    weights: Array,
    chances: Array,
    place: Array,
    taken: Array,
    origins: Array,
    targets: Array,
    used: Array,
    factors: Array,
    forward: Array,
    backward: Array,
) -> int:
    """Go forwards through the tags and then back. A state is the later tags that are `taken`.

    A step leads from a state at one tag to a state at the next, by the group that it `used`, or
    by none if the tag is taken. Where no group reaches further, the sum begins afresh.
    """
    row = n_lost = 0
    while row < firsts.size:
        first_tag, n_steps, low, high, reach = firsts[row], 0, 0, 1, 1
        taken[0], forward[0] = 0, 1.0
        while reach:
            stop = row
            while stop < firsts.size and firsts[stop] == firsts[row]:
                reach |= masks[stop] * (weights[stop] > 0)
                stop += 1
            n_states, from_step, total = high, n_steps, 0.0
            for state in range(low, high):
                skip = taken[state] & 1
                for group in range(-1 if skip else row, 0 if skip else stop):
                    mask, weight = (0, 1.0) if skip else (np.int64(masks[group]), weights[group])
                    if mask & taken[state] or not weight > 0 or n_steps == _MOST_STEPS:
                        continue
                    after = (taken[state] | mask) >> 1
                    if not high <= place[after] < n_states or taken[place[after]] != after:
                        place[after], taken[n_states], forward[n_states] = n_states, after, 0.0
                        n_states += 1
                    origins[n_steps], targets[n_steps], used[n_steps] = state, place[after], group
                    factors[n_steps] = weight
                    forward[place[after]] += forward[state] * weight
                    total += forward[state] * weight
                    n_steps += 1
            for state in range(high, n_states):
                forward[state] /= total
            for step in range(from_step, n_steps):
                factors[step] /= total
            low, high, row, reach = high, n_states, stop, reach >> 1
        if n_steps == _MOST_STEPS:
            n_lost += firsts[row - 1] + 1 - first_tag
            continue
        for state in range(high):
            backward[state] = state >= low
        for step in range(n_steps - 1, -1, -1):
            rest = factors[step] * backward[targets[step]]
            backward[origins[step]] += rest
            if used[step] >= 0:
                chances[used[step]] += forward[origins[step]] * rest
    return n_lost
