"""Sums over the subsets of each source's lines, for inclusion and exclusion on any wiring."""

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.sources import Sources


class Subsets:
    """Every subset of the lines of every source. Subset b has the lines whose bits are set in b."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.widths = sources, (sources.lines >= 0).sum(axis=1)
        self.bits = np.arange(1 << self.widths.max())
        self.real = self.bits < (1 << self.widths[:, None])
        odd = np.array([bit.bit_count() % 2 for bit in range(self.bits.size)])
        self.signs = self.real * (1 - 2 * odd)  # 0 on subsets of lines that a source lacks
        marks = np.random.default_rng(0).integers(2**64, size=sources.n_lines, dtype=np.uint64)
        keys = np.zeros((len(sources), 1), np.uint64)
        for mark in sources.over_lines(marks)[: self.widths.max()]:
            keys = np.hstack([keys, keys + mark[:, None]])
        self._sets = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        self._whole, self._marks, self._keys = self._sets[:, -1], marks, keys[:, -1].copy()

    def totals(self, values: Array) -> Array:
        """For each subset, the sum of the `values` of the sources that have all its lines."""
        return self._sums(values)[self._sets]

    def above(self, values: Array) -> Array:
        """For each source, the sum of the `values` of those that have its lines and more."""
        return self._sums(values)[self._whole] - values

    def others(self, rates: Array) -> Array:
        """For each subset, the rate of the sources that have all its lines but not all the rest."""
        totals = self.totals(rates)
        return np.where(self.real & (self.bits > 0), totals - totals[:, -1:], 0)

    def touching(self, others: Array) -> Array:
        """For each subset, the rate of those `others` that have any of its lines."""
        touching = -self.signs * others
        for place in range(self.widths.max()):
            halves = touching.reshape(len(others), -1, 2, 1 << place)
            halves[:, :, 1] += halves[:, :, 0]
        return touching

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
