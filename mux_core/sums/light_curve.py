"""The photons of a region in bins of time or of phase, and how long it could be seen in each."""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.stream.stretches import Stretch
from mux_core.sums.sightings import Sightings

_TESTS = 8  # at least, in a bin of time that has a photon


@dataclass(frozen=True, eq=False)
class Binned:
    """A sum over the bins from number `first` on.

    The rows of `table` are the photons' weights and their squares, the picoseconds recorded, and
    the time for which test photons stood and, weighed in the same way, for which they were live.
    """

    first: int
    table: Array
    hold: float = 0.0  # how long a photon blinds its lines
    blinding: float = 0.0  # the photons, times the share of the region that each blinds

    @classmethod
    def of(
        cls, seen: Sightings, mask: Array, clock: Stretch, width: float, n_bins: int
    ) -> "Binned":
        """Bin by the phases of `clock`, which with one sync and no period are times since that."""
        tags, photons = seen.tags, seen.photons_of(mask)
        begin = tags.begin if clock.period else int(np.clip(clock.syncs[0], tags.begin, tags.end))
        ends = clock.phases(np.array([begin, tags.end])).clip(0)
        folded = bool(clock.period) or clock.syncs.size > 1
        first, last = (
            (0, n_bins - 1) if folded else (ends // width).clip(max=n_bins - 1).astype(int)
        )
        edges = np.arange(first, last + 2) * width

        def binned(times: Array, values: Array) -> Array:
            bins = (clock.phases(times) // width).astype(np.int64) - first
            inside = (bins >= 0) & (bins <= last - first)
            return np.bincount(bins[inside], values[inside], last - first + 1)

        # Tests lie between the tags, so that there are many where there is much to make good.
        counts, squares = (
            binned(photons.times, photons.chances * photons.weights**k) for k in (1, 2)
        )
        cuts = [tags.times, np.array([begin, tags.end])]
        cuts.append(tags.times[:-1] + np.diff(tags.times) // 2)
        cuts.append(np.minimum(tags.times[:-1] + seen.hold.max() + seen.near, tags.times[1:]))
        if not folded:
            finer = edges[:-1][counts > 0, None] + np.arange(_TESTS) * (width / _TESTS)
            cuts.append(clock.syncs[0] + np.ceil(np.append(edges, finer)).astype(np.int64))
        cut = np.sort(np.concatenate(cuts).clip(begin, tags.end), kind="stable")
        cut = cut[np.diff(cut, prepend=begin - 1) > 0]
        tests = seen.tests(mask, cut, at_pulses=width > 0.99 * (tags.period or 0))
        times = tests.times if folded else cut[:-1]
        recorded = np.diff(_time_before(edges, clock, begin, tags.end, ends))
        tested, live = binned(times, np.diff(cut)), binned(times, tests.chances * tests.weights)
        own, overall = (min(np.sum(seen.line_shares(x) ** 2), 1) for x in (mask, mask | True))
        # The weights make good what a photon blinds of the whole array, unless that is all of it.
        blinded = max(own - overall * (overall < 1), 0) * (not (folded or seen.pulsed))
        table = [counts, squares, recorded, tested, live]
        return cls(first, np.array(table), seen.hold.mean(), counts.sum() * blinded)

    def __add__(self, other: "Binned") -> "Binned":
        first = min(self.first, other.first)
        ends = [part.first + part.table.shape[1] for part in (self, other)]
        table = np.zeros((len(self.table), max(ends) - first))
        for part, end in zip((self, other), ends, strict=True):
            table[:, part.first - first : end - first] += part.table
        return Binned(first, table, other.hold, self.blinding + other.blinding)

    def result(self) -> tuple[Array, Array]:
        """Return each bin's photons a second, and their deviation.

        A rate is n / (T − (n − 1) τ) for n photons that each blind for τ, which has no bias.
        """
        photons, squares, recorded, tested, live = self.table
        seconds = recorded * np.divide(live, tested, out=np.ones(live.size), where=tested > 0)
        hold = np.minimum(self.hold, recorded)  # of which less lies within a short bin
        within = hold * (1 - hold / recorded.clip(1) / 2) * self.blinding / max(photons.sum(), 1)
        seconds = (seconds + within * photons.clip(max=1)) / 1e12
        known = np.where(seconds > 0, seconds, np.nan)
        return photons / known, np.sqrt(squares.clip(1)) / known


def _time_before(edges: Array, clock: Stretch, begin: int, end: int, phases: Array) -> Array:
    """Return how much of the time from `begin` to `end`, at these `phases`, is before each edge."""
    partly = np.minimum(phases[1], edges) - np.minimum(phases[0], edges)
    if clock.period:
        return partly + edges * round((end - begin - phases[1] + phases[0]) / clock.period)
    first, last = np.searchsorted(clock.syncs, [begin, end], side="right")
    cycles = np.sort(np.diff(clock.syncs[max(first - 1, 0) : last]))
    shorter = np.searchsorted(cycles, edges)
    return partly + np.append(0, cycles.cumsum())[shorter] + edges * (cycles.size - shorter)
