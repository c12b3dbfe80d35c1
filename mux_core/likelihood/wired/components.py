"""What is left of each frame once the obvious is settled, as components that share no line.

A candidate that is the only one on some line is *forced*. One whose lines the forced ones explain
is *free*: the frame says nothing about it. The others fall into components. With backgrounds
nearly every photon would be a component, so a source that is *lone*, with no rival but the
backgrounds of its own lines, is only counted.
"""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.sources import Sources
from mux_core.data.candidates import AMBIGUOUS, Candidates
from mux_core.execution.jit import kernel
from mux_core.likelihood.wired import diagram
from mux_core.likelihood.wired.diagram import MOST_CANDIDATES, MOST_LINES, Room, arrange, build

FORCED, FREE, LONE, ELSEWHERE = range(4)


class Components(NamedTuple):
    """The components of a span of frames, end to end."""

    roles: Array  # uint8, for each candidate of the span
    places: Array  # int32: the candidates of the components, as positions among the span's
    sizes: Array  # int32, a row for each: its frame, candidates, words of code, and 1 if exact
    code: Array  # int32: its diagram, or its lines for belief propagation


def split(found: Candidates, sources: Sources, most_nodes: int, *, lone: bool) -> Components:
    """Find the components, with a diagram for each that needs at most `most_nodes` nodes."""
    n_open = int(found.forced.size - np.count_nonzero(found.forced))
    largest = int(np.diff(found.starts).max(initial=0))
    spare = 2 * (most_nodes + 2 + largest * sources.lines.shape[1])
    out = Components(
        (~found.forced).astype(np.uint8),
        np.empty(n_open, np.int32),
        np.empty((n_open // 2, 4), np.int32),
        np.empty(8 * n_open + spare, np.int32),
    )
    room, state = diagram.room_for(most_nodes), np.zeros(4, np.int64)
    while not _split(found, sources.lines, sources.n_lines, largest, lone, spare, room, state, out):
        check_memory(8 * out.code.size, "Resolving these frames")
        out = out._replace(code=np.concatenate([out.code, np.empty_like(out.code)]))
    _, n_places, n_components, n_words = state
    return Components(
        out.roles, out.places[:n_places], out.sizes[:n_components].copy(), out.code[:n_words].copy()
    )


@kernel
def _split(
    found: Candidates,
    lines: Array,
    n_lines: int,
    largest: int,
    lone: bool,
    spare: int,
    room: Room,
    state: Array,
    out: Components,
) -> bool:
    """Go on from `state`. Return False, with `state` at a frame's start, if the code is full."""
    starts, sources, forced, kinds, _ = found
    roles, places, sizes, code = out
    width = lines.shape[1]
    # For each line of the frame: -1 if it is explained, else its latest edge, or 0 once visited.
    latest = np.zeros(n_lines + 1, np.int32)
    earlier, masks = np.empty(largest * width + 1, np.int32), np.empty(largest, np.int64)
    local, listed = np.empty(largest, np.int32), np.empty(2 * largest * width, np.int32)
    for t in range(state[0], kinds.size):
        first, last = starts[t], starts[t + 1]
        if kinds[t] < AMBIGUOUS:
            continue
        n_places, n_components, n_words = state[1], state[2], state[3]
        latest[-1] = -1
        for c in range(first, last):
            local[c - first] = -1
            for k in range(width * forced[c]):
                latest[lines[sources[c], k]] = -1
        for c in range(first, last):
            for k in range(width):
                line, edge = lines[sources[c], k], (c - first) * width + k + 1
                if latest[line] >= 0:
                    earlier[edge], latest[line] = latest[line], edge
                    roles[c] = ELSEWHERE

        for seed in range(first, last):
            if roles[seed] != ELSEWHERE or local[seed - first] >= 0:
                continue
            if n_words + spare > code.size:
                return False
            members = places[n_places:]
            members[0], local[seed - first], masks[0] = seed, 0, 0
            count, visited, n_open, n_listed, n_several = 1, 0, 0, 0, 0
            while visited < count:
                source = sources[members[visited]]
                visited += 1
                n_several += source >= n_lines
                for k in range(width):
                    edge, head = latest[lines[source, k]], n_listed
                    if edge <= 0:
                        continue
                    latest[lines[source, k]] = 0
                    n_listed += 1
                    while edge:
                        other = (edge - 1) // width
                        if local[other] < 0:
                            members[count], local[other], masks[count] = first + other, count, 0
                            count += 1
                        masks[local[other]] |= 1 << min(n_open, MOST_LINES - 1)
                        listed[n_listed] = local[other]
                        n_listed += 1
                        edge = earlier[edge]
                    listed[head] = n_listed - head - 1
                    n_open += 1

            if lone and n_several == 1:
                for k in range(count):
                    if sources[members[k]] >= n_lines:
                        roles[members[k]] = LONE
                continue
            words = 0
            if n_open <= MOST_LINES and count <= min(MOST_CANDIDATES, room.left.size):
                order = members[:count].copy()
                arrange(masks[:count], order, n_open, room.lines)
                words = build(masks[:count], room, code[n_words:])
                for k in range(count if words else 0):
                    members[k] = order[k]
            for k in range(0 if words else n_listed):
                code[n_words + k] = listed[k]
            row = sizes[n_components]
            row[0], row[1], row[2], row[3] = t, count, words or n_listed, words > 0
            n_places, n_components, n_words = n_places + count, n_components + 1, n_words + row[2]

        for c in range(first, last):
            for k in range(width):
                latest[lines[sources[c], k]] = 0
        state[0], state[1], state[2], state[3] = t + 1, n_places, n_components, n_words
    return True
