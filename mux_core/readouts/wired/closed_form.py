"""The closed form on any wiring: coincidences while all lines were live, less those by chance."""

from statistics import NormalDist

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.sources import Sources
from mux_core.readouts.wired.counting import Tables

_ROUNDS = 4


class _Subsets:
    """Every subset of the lines of every source. Subset b has the lines whose bits are set in b."""

    def __init__(self, sources: Sources) -> None:
        self.widths = (sources.lines >= 0).sum(axis=1)
        self.bits = np.arange(1 << self.widths.max())
        self.real = self.bits < (1 << self.widths[:, None])
        marks = np.random.default_rng(0).integers(2**64, size=sources.n_lines, dtype=np.uint64)
        keys = np.zeros((len(sources), 1), np.uint64)
        for mark in sources.over_lines(marks)[: self.widths.max()]:
            keys = np.hstack([keys, keys + mark[:, None]])
        self._sets = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        self._whole = self._sets[:, -1]

    def totals(self, values: Array) -> Array:
        """For each subset, the sum of the `values` of the sources that have all its lines."""
        return self._sums(values)[self._sets]

    def above(self, values: Array) -> Array:
        """For each source, the sum of the `values` of those that have its lines and more."""
        return self._sums(values)[self._whole] - values

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._sets.ravel(), (values[:, None] * self.real).ravel())


def closed_form(counts: Tables) -> tuple[Array, Array]:
    """Return each source's rate, unbiased and so maybe negative, and its noise in the same unit.

    The variance of a rate is the rate and the noise together, over the source's live time.
    """
    subsets, live = _Subsets(counts.sources), np.maximum(counts.live_times, 1)
    seen, lost = counts.live_coincidences / live, counts.timing.blindness == "pixels"
    window = (counts.timing.pair_window + 0.5) * (1 + counts.variation)
    # Another photon may come just before, and its tag stand in for this one's on that line. It has
    # what is left of the window by the time that this one's tags take.
    latest = np.array([0, *map(_expected_maximum, range(1, subsets.widths.max() + 1))])
    taken = counts.timing.jitter * (latest[subsets.widths] + latest[subsets.widths - 1])
    before = (window - taken * (1 + counts.variation)).clip(0) * (not lost)
    # A photon that a blind line takes with it shows only while its own source is live.
    weights = live if lost else np.ones(live.size)
    rates, chance, early = np.zeros((3, live.size))
    for _ in range(_ROUNDS):
        whole = (seen - chance) / (1 + early)
        for width in np.unique(subsets.widths)[::-1]:
            own = whole - subsets.above(rates * weights) / weights
            rates = np.where(subsets.widths == width, own, rates)
        totals = subsets.totals(rates)
        others = np.where(subsets.real & (subsets.bits > 0), totals - totals[:, -1:], 0)
        chance = _by_chance(others, subsets, window)
        early = before * others[:, 1 << np.arange(subsets.widths.max())].sum(axis=1).clip(0)
    partial = live * subsets.above(rates / live) - subsets.above(rates)
    return rates, chance.clip(0) + partial.clip(0)


def _expected_maximum(count: int) -> float:
    """Of so many standard normal numbers, by Blom's approximation."""
    return NormalDist().inv_cdf((count - 0.375) / (count + 0.25))


def _by_chance(others: Array, subsets: _Subsets, window: float) -> Array:
    """The rate at which several photons together fire all of a source's lines within `window`.

    `others` is the rate of those that fire each subset of the lines, but not all of them. By
    inclusion and exclusion, the chance that they do so in a time t is a sum over the subsets of
    ±exp(-t × the rate of photons that touch the subset). This is its slope.
    """
    signs = np.ones(1)
    while signs.size < subsets.bits.size:
        signs = np.concatenate([signs, -signs])
    touching = -signs * others
    for place in range(subsets.widths.max()):
        halves = touching.reshape(len(others), -1, 2, 1 << place)
        halves[:, :, 1] += halves[:, :, 0]
    return -(subsets.real * signs * touching * np.expm1(-window * touching)).sum(axis=1)
