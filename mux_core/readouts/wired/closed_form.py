"""The closed form on any wiring: coincidences while all lines were live, less those by chance."""

from statistics import NormalDist

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.subsets import Subsets
from mux_core.readouts.wired.counting import Tables

_ROUNDS = 4


def closed_form(counts: Tables) -> tuple[Array, Array]:
    """Return each source's rate, unbiased and so maybe negative, and its noise in the same unit.

    The variance of a rate is the rate and the noise together, over the source's live time.
    """
    subsets, live = counts.subsets, counts.live_times[0]
    seen, lost = counts.live_coincidences / live, counts.timing.blindness == "pixels"
    window = (counts.timing.pair_window + 0.5) * counts.bunching
    # Another photon may come just before, and its tag stand in for this one's on that line. It has
    # what is left of the window by the time that this one's tags take.
    latest = np.array([0, *map(_expected_maximum, range(1, subsets.widths.max() + 1))])
    taken = counts.timing.jitter * (latest[subsets.widths] + latest[subsets.widths - 1])
    before = (window - taken * counts.bunching).clip(0) * (not lost)
    # A photon that a blind line takes with it shows only while its own source is live.
    weights = live if lost else np.ones(live.size)
    rates, chance, early = np.zeros((3, live.size))
    for _ in range(_ROUNDS):
        whole = (seen - chance) / (1 + early)
        for width in np.unique(subsets.widths)[::-1]:
            own = whole - subsets.above(rates * weights) / weights
            rates = np.where(subsets.widths == width, own, rates)
        others = subsets.others(rates)
        chance = _by_chance(others, subsets, window)
        early = before * others[:, 1 << np.arange(subsets.widths.max())].sum(axis=1).clip(0)
    partial = live * subsets.above(rates / live) - subsets.above(rates)
    return rates / (1 + _doubled(counts)), chance.clip(0) + partial.clip(0)


def _doubled(counts: Tables) -> Array | float:
    """Return the further coincidences that crosstalk makes of each photon of a source.

    An echo on the next line completes another source only if one has all the other lines too.
    """
    if not counts.doubles.any():
        return 0.0
    doubled, tags = np.zeros(len(counts.sources)), np.maximum(counts.tags, 1)
    for step, doubles in ((1, counts.doubles), (-1, np.roll(counts.doubles, 1))):
        shares = counts.sources.over_lines(doubles / tags / 2)
        doubled += (shares * counts.subsets.beside(step)).sum(axis=0)
    return doubled


def _expected_maximum(count: int) -> float:
    """Of so many standard normal numbers, by Blom's approximation."""
    return NormalDist().inv_cdf((count - 0.375) / (count + 0.25))


def _by_chance(others: Array, subsets: Subsets, window: float) -> Array:
    """The rate at which several photons together fire all of a source's lines within `window`.

    `others` is the rate of those that fire each subset of the lines, but not all of them. By
    inclusion and exclusion, the chance that they do so in a time t is a sum over the subsets of
    ±exp(-t × the rate of photons that touch the subset). This is its slope.
    """
    touching = subsets.touching(others)
    return -(subsets.signs * touching * np.expm1(-window * touching.clip(0))).sum(axis=1)
