"""The exact sum over a component, as a decision diagram that is built once and evaluated often.

Candidates are decided in a fixed order. A node stands for the next candidate and the set of lines
that are still unexplained, and leads to one node if that candidate is off and to another if it is
on. Ways that leave the same lines share a node, and nothing is ever subtracted.
"""

import math
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.sources import PAIR_HASH
from mux_core.execution.bits import count_bits, lowest_bit
from mux_core.execution.jit import inline, kernel

MOST_LINES = 63
MOST_CANDIDATES = 1 << 12
_NODE_BITS = 18
MOST_NODES = (1 << _NODE_BITS) - 2
_FAILED, _DONE = 0, 1  # the two ends; other nodes count on from them


class Room(NamedTuple):
    """Work space for `build`."""

    slots: Array  # a hash table of nodes, all 0 between calls
    left: Array  # for each node, its unexplained lines
    nodes: Array  # int32: its candidate, off, on, the next node of that candidate, slot, place
    steps: Array  # for each candidate: its lines, those it is the last to fire, its latest node
    lines: Array  # for each line: the lines of all its candidates, and how many are not yet placed


def room_for(most_nodes: int) -> Room:
    """Return work space for diagrams of up to `most_nodes` nodes."""
    return Room(
        np.zeros(4 << most_nodes.bit_length(), np.int32),
        np.empty(most_nodes + 4, np.int64),
        np.empty((most_nodes + 4, 6), np.int32),
        np.empty((MOST_CANDIDATES, 3), np.int64),
        np.empty((MOST_LINES, 2), np.int64),
    )


@kernel
def arrange(masks: Array, places: Array, n_lines: int, lines: Array) -> None:
    """Sort candidates, with the bit `masks` of their lines, so that few lines are open at once."""
    lines[:n_lines] = 0
    for mask in masks:
        rest = mask
        while rest:
            line = lowest_bit(np.uint64(rest))
            lines[line, 0] |= mask
            lines[line, 1] += 1
            rest &= rest - 1
    placed = opened = 0
    while placed < masks.size:
        best, least = 0, 1 << 40
        for line in range(n_lines):
            cost = count_bits(np.uint64(lines[line, 0] & ~opened)) + lines[line, 1]
            if lines[line, 1] and cost < least:
                best, least = line, cost
        opened |= lines[best, 0]
        for c in range(placed, masks.size):
            rest = masks[c]
            if rest >> best & 1:
                masks[c], masks[placed] = masks[placed], rest
                places[c], places[placed] = places[placed], places[c]
                placed += 1
                while rest:
                    lines[lowest_bit(np.uint64(rest)), 1] -= 1
                    rest &= rest - 1


@kernel
def build(masks: Array, room: Room, code: Array) -> int:
    """Write the diagram to `code`, two words a node. Return the words, or 0 if `room` is short."""
    slots, left, nodes, steps = room.slots, room.left, room.nodes, room.steps
    later = 0
    for c in range(masks.size - 1, -1, -1):
        steps[c, 0], steps[c, 1], steps[c, 2] = masks[c], masks[c] & ~later, 0
        later |= masks[c]
    left[2], nodes[2, 0], nodes[2, 3], nodes[2, 4], steps[0, 2] = later, 0, 0, 0, 2
    nodes[_FAILED, 5], nodes[_DONE, 5] = _FAILED, _DONE
    made, placed = 3, 2
    for c in range(masks.size):
        node = steps[c, 2]
        while node and made + 2 <= left.size:
            nodes[node, 5] = placed
            placed += 1
            for on in range(2):
                rest = left[node] & ~(masks[c] * on)
                if rest == 0 or rest & steps[c, 1]:
                    nodes[node, 1 + on] = _FAILED if rest else _DONE
                    continue
                step = c + 1
                while not masks[step] & rest:
                    step += 1
                slot = _slot(rest, step, slots.size)
                while slots[slot] and (left[slots[slot]] != rest or nodes[slots[slot], 0] != step):
                    slot = (slot + 1) & (slots.size - 1)
                if not slots[slot]:
                    slots[slot], left[made] = made, rest
                    nodes[made, 0], nodes[made, 3], nodes[made, 4] = step, steps[step, 2], slot
                    steps[step, 2] = made
                    made += 1
                nodes[node, 1 + on] = slots[slot]
            node = nodes[node, 3]
    for node in range(2, made):
        slots[nodes[node, 4]] = 0
    if placed < made:
        return 0
    for node in range(2, made):
        at = 2 * (nodes[node, 5] - 2)
        code[at] = nodes[node, 0] << _NODE_BITS | nodes[nodes[node, 1], 5]
        code[at + 1] = nodes[nodes[node, 2], 5]
    return 2 * (made - 2)


@inline
def _slot(rest: int, step: int, size: int) -> int:
    mixed = (np.uint64(rest) + np.uint64(step) * PAIR_HASH) * PAIR_HASH
    return int(np.int64(mixed >> np.uint64(40))) & (size - 1)


@inline
def evaluate(code: Array, on: Array, off: Array, reach: Array, finish: Array, g: Array) -> float:
    """Return the log of the chance that every line fires, given each candidate's chances.

    `g` gets, for each candidate, the factor by which that chance grows if it is known to be on.
    """
    n_nodes, low = code.size // 2, np.uint32((1 << _NODE_BITS) - 1)
    finish[_FAILED], finish[_DONE] = 0, 1
    for k in range(n_nodes - 1, -1, -1):
        word, if_on = np.uint32(code[np.uint64(2 * k)]), np.uint32(code[np.uint64(2 * k + 1)])
        c = np.uint32(word >> _NODE_BITS)
        finish[np.uint64(k + 2)] = off[c] * finish[np.uint32(word & low)] + on[c] * finish[if_on]
        reach[np.uint64(k + 2)] = 0
    chance = finish[2]
    g[:] = 1
    if not chance > 1e-300:
        return -math.inf
    reach[2] = 1 / chance
    for k in range(n_nodes):
        word, if_on = np.uint32(code[np.uint64(2 * k)]), np.uint32(code[np.uint64(2 * k + 1)])
        c, if_off = np.uint32(word >> _NODE_BITS), np.uint32(word & low)
        weight = reach[np.uint64(k + 2)]
        reach[if_off] += weight * off[c]
        reach[if_on] += weight * on[c]
        g[c] += weight * off[c] * (finish[if_on] - finish[if_off])
    return math.log(chance)
