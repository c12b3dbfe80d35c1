"""A wiring as the kernels read it: its `Sources`, found from any two of their lines."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.sources import PAIR_HASH, Sources
from mux_core.camera.subsets import Subsets
from mux_core.camera.timing import Timing
from mux_core.execution.jit import inline
from mux_core.io.recordings.base import SettingNeeded
from mux_core.readouts.light import witnesses_of

_MOST_SUBSETS = 1 << 24  # of the lines of all sources, which the closed form goes through


def subsets_of(sources: Sources) -> Subsets:
    """Return the subsets of the sources' lines, unless they are too many."""
    if len(sources) << (most := int((sources.lines >= 0).sum(axis=1).max())) > _MOST_SUBSETS:
        raise SettingNeeded(
            f"With {most} lines for a pixel, the time tags of this array need a window.",
            window="10ns",
        )
    return Subsets(sources)


class Wires(NamedTuple):
    """The sources that fire two lines are among the `members` in `bucket` of those lines."""

    buckets: Array
    shift: np.uint64
    members: Array  # each a source's lines and then its number, side by side for the cache
    lines: Array  # of each source
    nested: Array
    kinds: Array
    witnesses: Array
    hold: Array
    window: int

    @classmethod
    def of(cls, subsets: Subsets, timing: Timing) -> "Wires":
        lines, kinds = subsets.sources.lines, subsets.sources.kinds
        check_memory(30 * lines.size * lines.shape[1], "Indexing this wiring")
        places = np.array(list(combinations(range(lines.shape[1]), 2)))
        members, which = np.nonzero(lines[:, places[:, 1]] >= 0)
        low, high = (lines[members, places[which, k]].astype(np.uint64) for k in range(2))
        pairs, bits = low << np.uint64(16) | high, max(members.size, 1).bit_length()
        hashes = (pairs * PAIR_HASH >> (shift := np.uint64(64 - bits))).astype(np.int64)
        keys = np.sort(hashes * len(lines) + members)
        hashes, members = np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(lines))
        buckets = np.cumsum(np.append(0, np.bincount(hashes, minlength=1 << bits)), dtype=np.int32)
        index = buckets, shift, np.column_stack([lines[members], members.astype(np.int32)])
        # Holding every line for at least the window lets a photon count once only.
        hold = np.maximum(np.asarray(timing.hold_off, np.int64), timing.pair_window + 1)
        others = subsets.nested(), kinds, witnesses_of(kinds)
        return cls(*index, lines, *others, hold, int(timing.pair_window))


@inline
def bucket(buckets: Array, shift: np.uint64, a: int, b: int) -> tuple[int, int]:
    """Return the range of the members that may have two lines. Others lie among them."""
    at = np.int64(np.uint64(np.int64(min(a, b)) << 16 | max(a, b)) * PAIR_HASH >> shift)
    return buckets[at], buckets[at + 1]
