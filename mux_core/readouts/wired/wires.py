"""A wiring as the kernels read it: its `Sources`, found from any two of their lines."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.sources import PAIR_HASH, Sources
from mux_core.camera.timing import Timing
from mux_core.execution.jit import inline
from mux_core.io.recordings.base import SettingNeeded
from mux_core.readouts.light import witnesses_of

_MOST_SUBSETS = 1 << 24  # of the lines of all sources, which the closed form goes through


class Subsets:
    """Every subset of the lines of every source. Subset b has the lines whose bits are set in b."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.widths = sources, (sources.lines >= 0).sum(axis=1)
        if len(sources) << (most := int(self.widths.max())) > _MOST_SUBSETS:
            raise SettingNeeded(
                f"With {most} lines for a pixel, the time tags of this array need a window.",
                window="10ns",
            )
        self.bits = np.arange(1 << most)
        self.real = self.bits < (1 << self.widths[:, None])
        self._marks = np.random.default_rng(0).integers(2**64, size=sources.n_lines, dtype="u8")
        keys = np.zeros((len(sources), 1), np.uint64)
        for mark in sources.over_lines(self._marks)[:most]:
            keys = np.hstack([keys, keys + mark[:, None]])
        self._sets = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        self._whole, self._keys = self._sets[:, -1], keys[:, -1].copy()

    def totals(self, values: Array) -> Array:
        """For each subset, the sum of the `values` of the sources that have all its lines."""
        return self._sums(values)[self._sets]

    def above(self, values: Array) -> Array:
        """For each source, the sum of the `values` of those that have its lines and more."""
        return self._sums(values)[self._whole] - values

    def nested(self) -> Array:
        """Which sources have among their lines all those of another one with several."""
        inner = np.isin(self._sets, self._whole[self.widths > 1]) & self.real
        return inner.sum(axis=1) > 1

    def beside(self, step: int) -> Array:
        """(k, sources): whether there is another source if each line's number moves by `step`."""
        moved = self.sources.over_lines(np.roll(self._marks, -step) - self._marks)
        return np.isin(self._keys + moved, self._keys) & (moved != 0) & (self.widths > 1)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._sets.ravel(), (values[:, None] * self.real).ravel())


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
