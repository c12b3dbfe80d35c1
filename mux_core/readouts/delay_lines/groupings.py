"""The sum over all ways to share tags out among groups, by a forward and a backward pass.

The tags are taken in order of time. The state is the set of later tags that earlier groups have
used, as the bits of one integer.
"""

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel

WIDEST = 62  # tags from a group's first to its last
MOST_STATES = 48

_NEGLIGIBLE = 1e-8  # of the likeliest state
_NOTICEABLE = 1e-2  # share of the weight whose pruning is reported
_ROOM = 1 << 19  # for the moves between states, until only one state is left
_SLOTS = 1 << 10  # of the hash table of the next states


def group_probabilities(
    firsts: Array, masks: Array, weights: Array, most_states: int = MOST_STATES
) -> tuple[Array, Array]:
    """Return the probability of each group, and the tags at which likely states were pruned.

    Parameters
    ----------
    firsts : ndarray
        Each group's first tag, in rising order. A tag that is in any group must also be a group
        by itself.
    masks : ndarray
        Bit k is set if the group holds tag ``first + k``.
    weights : ndarray
        A grouping's weight is the product of its groups'. States compare best if a likely group
        weighs about 1.
    """
    probabilities, pruned = np.zeros(firsts.size), np.zeros(firsts.size, np.bool_)
    moves, states = np.empty((_ROOM, 3), np.int64), np.empty(_ROOM, np.int64)
    work = moves, states, *np.empty((3, _ROOM)), np.zeros(_SLOTS, np.int64)
    _sum(firsts, masks, weights, most_states, probabilities, pruned, *work)
    return probabilities, firsts[pruned]


@kernel
def _sum(
    firsts: Array,
    masks: Array,
    weights: Array,
    most_states: int,
    probabilities: Array,
    pruned: Array,
    moves: Array,  # from a state, to a state, and by which group
    states: Array,
    shares: Array,  # of each move, in the forward weight of the state that it leads to
    forward: Array,
    posterior: Array,
    slots: Array,
) -> None:
    low, high, n_moves, begin = 0, 1, 0, 0  # the present states are those from low to high
    states[0], forward[0] = 0, 1.0
    while begin < firsts.size:
        end = begin
        while end < firsts.size and firsts[end] == firsts[begin]:
            end += 1
        shift = min(firsts[end] - firsts[begin], WIDEST + 1) if end < firsts.size else WIDEST + 1
        top, first_move, crowded = high, n_moves, False
        for state in range(low, high):
            used = states[state] & 1  # then the only move is to pass on
            for group in range(begin, (begin + 1 if used else end) if forward[state] else begin):
                if not used and states[state] & masks[group]:
                    continue
                after = (states[state] | (0 if used else masks[group])) >> shift
                slot = (after * 0x1E3779B97F4A7C15 >> 40) % _SLOTS
                while high <= slots[slot] < top and states[slots[slot]] != after:
                    slot = (slot + 1) % _SLOTS
                known = high <= slots[slot] < top
                if n_moves >= _ROOM - 1 or (not known and top - high >= _SLOTS // 2):
                    crowded = True
                    continue
                if not known:
                    slots[slot], states[top], forward[top], posterior[top] = top, after, 0.0, 0.0
                    top += 1
                shares[n_moves] = forward[state] * (1.0 if used else weights[group])
                forward[slots[slot]] += shares[n_moves]
                moves[n_moves, 0], moves[n_moves, 1] = state, slots[slot]
                moves[n_moves, 2] = -1 if used else group
                n_moves += 1
        for move in range(first_move, n_moves):
            shares[move] /= forward[moves[move, 1]]
        low, high = high, top
        best, n_left, lost = _prune(forward, low, high, most_states if n_moves < _ROOM // 2 else 1)
        pruned[begin], begin = crowded or lost > _NOTICEABLE, end
        if n_left == 1:  # nothing later can change what came before
            posterior[best] = 1.0
            for move in range(n_moves - 1, -1, -1):
                flow = posterior[moves[move, 1]] * shares[move]
                posterior[moves[move, 0]] += flow
                if moves[move, 2] >= 0:
                    probabilities[moves[move, 2]] += flow
            for state in range(1, high):  # clear the hash table
                slot = (states[state] * 0x1E3779B97F4A7C15 >> 40) % _SLOTS
                while slots[slot]:
                    slots[slot], slot = 0, (slot + 1) % _SLOTS
            states[0], forward[0], low, high, n_moves = states[best], 1.0, 0, 1, 0


@kernel
def _prune(forward: Array, low: int, high: int, most: int) -> tuple[int, int, float]:
    """Scale states to the best and zero the worst. Return it, how many are left, and the loss."""
    best = low
    for state in range(low, high):
        best = state if forward[state] > forward[best] else best
    scale, least = 1 / forward[best], _NEGLIGIBLE
    for state in range(low, high):
        forward[state] *= scale
    while True:
        n_left, kept, lost = 0, 0.0, 0.0
        for state in range(low, high):
            if forward[state] >= least or state == best:
                n_left, kept = n_left + 1, kept + forward[state]
            else:
                lost += forward[state]
        if n_left <= most:
            break
        least *= 2
    for state in range(low, high):
        forward[state] *= forward[state] >= least or state == best
    return best, n_left, lost / (kept + lost)
