"""Pairs of photons, by their lag or by their pixel, and how many chance would give.

Two photons that share a line are hidden from each other while it is blind, so they are left out of
both. Where the tags of two photons can be matched either way, each way counts by its probability.
"""

import operator
from dataclasses import dataclass
from itertools import product

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import kernel
from mux_core.sums.sightings import Events, Sightings

_TESTS_A_PHOTON = 4
_NARROWEST = 20_000  # picoseconds of lag, in which the tests of twins are counted
_SIDE_BANDS = 8  # of lags, in which chance pairs are counted


@dataclass(frozen=True, eq=False)
class Lags:
    """A sum for g². The first axis is for the lags at which the second region is later, or earlier.

    Chance is measured by pairing each photon with later test photons. They are hidden by dead
    time, gaps and the recording's end just as real ones are, and follow any pulses. Twins come
    before either has blinded a line, so in steady light their lags are a bin of their own, whose
    tests come just before the photon.
    """

    pairs: Array  # (2, 2, lags): the sums of the pairs' weights, and of their squares
    tests: Array  # the same with test photons, whose weights are times
    light: Array  # (2, 3) of the later region: its photons' and its tests' weights, and its rate
    edges: Array

    @classmethod
    def of(cls, seen: Sightings, regions: tuple[Array, Array], edges: Array) -> "Lags":
        """Count the pairs between `edges`, which rise from 0."""
        twins = edges[1] if seen.pulsed else min(edges[1], seen.readout.extent.before + 1)
        pairs, tests, light, tags, edges = [], [], [], seen.tags, np.insert(edges, 1, twins)
        band = np.array([0, max(twins, seen.hold.max() // 2, _NARROWEST)])
        for early, late in (regions, regions[::-1])[: 2 - np.array_equal(*regions)]:
            first, second = seen.photons_of(early), seen.photons_of(late)
            count = max(_TESTS_A_PHOTON * second.times.size, tags.times.size // 2, 1)
            cuts = tags.begin + np.linspace(0, tags.duration, count + 1).astype(np.int64)
            tried = seen.tests(late, cuts, at_pulses=True, draws=1)
            tried = tried.take(np.argsort(tried.times, kind="stable"))
            pairs.append(_count(seen, first, second, edges, seen.near, seen.photons)[0])
            tests.append(_count(seen, first, tried, edges, seen.near)[0])
            if not seen.pulsed:
                before = _count(seen, first.backwards(), tried.backwards(), band, band[1])[0, :, 0]
                tests[-1][:, 0] = before * ((twins - 0.5) / band[1]) ** np.array([1, 2])
            sums = [each.chances @ each.weights for each in (second, tried)]
            light.append([*sums, sums[0] / tags.duration])
        both = [0, -1]  # one region with itself is the same either way
        return cls(np.array(pairs)[both], np.array(tests)[both], np.array(light)[both], edges)

    def __add__(self, other: "Lags") -> "Lags":
        sums = self.pairs + other.pairs, self.tests + other.tests, self.light + other.light
        return Lags(*sums, self.edges)

    def result(self) -> tuple[Array, Array, Array]:
        """Return g², its deviation and the pairs due by chance, from the most negative lag up."""
        photons, times, rates = self.light.T[:, :, None]
        sums = np.concatenate([self.pairs, self.tests], axis=1)
        sums[:, 2:] *= (photons / times.clip(1))[:, None] ** np.array([[1], [2]])
        sums[:, :, :2] = sums[:, :, :2].sum(axis=0)
        pairs, squares, chance, noise = sums.swapaxes(0, 1)
        known = np.where(chance > 0, chance, np.nan)
        g2 = pairs / known
        # The photons within a lag of the start count for the mean rate, but are in no pair.
        unpaired = self.edges[1:] * rates / photons.clip(1) ** 2
        variance = (squares.clip(1) + g2**2 * noise) / known**2 + g2**2 * unpaired
        shares = np.diff(self.edges[:3]) * (chance[0, :2] > 0)
        shares = shares / (shares.sum() or np.nan)
        g2, variance, chance = (
            np.hstack([values[1, :1:-1], np.nan_to_num(values[0, :2]) @ weights, values[0, 2:]])
            for values, weights in ((g2, shares), (variance, shares**2), (chance, np.ones(2)))
        )
        return g2, np.sqrt(variance), chance


@dataclass(frozen=True, eq=False)
class Partners:
    """A sum for the image of pairs: each pixel's partners beyond chance, and their variance."""

    excess: Array
    variance: Array
    chance: float

    @classmethod
    def of(cls, seen: Sightings, partners: Array, lag: int, window: int) -> "Partners":
        """Count the photons of `partners` that come `lag` before or after, to within `window`.

        Chance is what side bands show, a whole number of pulses further on. Each photon is weighed
        by how often its lines are blind. The two of a pair are often blind together, so the pairs
        are then tried again at a later time, which shows what the weights make too much of.
        """
        photons, size, tags = seen.photons, seen.image.size, seen.tags
        blind = np.bincount(tags.lines, minlength=seen.hold.size) * seen.hold / tags.duration
        gains = np.exp(np.append(blind.clip(max=1), 0)[seen.wires].sum(axis=1))[photons.pixels]
        edges = np.array([max(lag - window, 0), lag + window + 1])
        hidden, again = int(seen.hold.max()) + seen.near, seen.try_again(*photons[:2])
        first, step = map(seen.in_pulses, (2 * hidden + edges[1], 2 * window + 1))

        def count(shifts: Array, weights: Array) -> Array:
            sums, onwards = np.zeros((size, 2, 1)), photons._replace(weights=weights)
            for own, shift in product(
                (onwards, onwards.backwards()), shifts.round().astype(np.int64)
            ):
                other = own._replace(times=own.times - shift).take(partners[own.pixels])
                sums += _count(
                    seen, own, other, edges, hidden, None if shift else own, by_pixel=True
                )
            return sums[:, :, 0].T

        def made_good(shifts: Array) -> tuple[Array, Array]:
            (sums, squares), tried = count(shifts, gains), count(shifts, gains**2 * again)[0]
            scale = (sums.sum() + 1) / (tried.sum() + 1) / seen.listed_share**2 / shifts.size
            return sums * scale, squares * scale**2

        pairs, squares = made_good(np.zeros(1))
        chance, noise = made_good(first + step * np.arange(_SIDE_BANDS))
        return cls(pairs - chance, squares + noise, chance.sum())

    def __add__(self, other: "Partners") -> "Partners":
        return Partners(*map(operator.add, vars(self).values(), vars(other).values()))


def _count(
    seen: Sightings,
    first: Events,
    second: Events,
    edges: Array,
    hidden: int,
    rivals: Events | None = None,
    *,
    by_pixel: bool = False,
) -> Array:
    """Return (first pixel or 1, 2, bins): the sums of the pairs' weights, and of their squares.

    Up to a lag of `hidden`, pixels that share a line make no pair. `rivals` are all the photons,
    if the second ones are real: a photon makes another likelier by ruling out rivals of both.
    """
    weights = second.chances * second.weights
    below = np.pad(np.cumsum([weights, weights**2], axis=1), ((0, 0), (1, 0)))
    sums, slots = (
        np.zeros((seen.image.size if by_pixel else 1, 2, edges.size - 1)),
        first.pixels * by_pixel,
    )
    near, rivals = (-1, first) if rivals is None else (seen.near, rivals)
    _pairs(first, second, rivals, below, edges, seen.wires, hidden, near, slots, sums)
    return sums


@kernel
def _shared(wires: Array, one: int, other: int) -> float:
    """Return the share of a pixel's lines that another pixel has too."""
    count = 0
    for a in range(wires.shape[1]):
        for b in range(wires.shape[1]):
            count += wires[one, a] == wires[other, b] and wires[one, a] >= 0
    return count / wires.shape[1]


@kernel
def _pairs(
    first: Events,
    second: Events,
    rivals: Events,
    below: Array,
    edges: Array,
    wires: Array,
    hidden: int,
    near: int,
    slots: Array,
    sums: Array,
) -> None:
    """Take pairs one by one, or where they outnumber the bins, from the sums `below` each edge."""
    times, n_bins = second.times, edges.size - 1
    reached, nearby = np.zeros(edges.size, np.int64), 0
    for k in range(first.times.size):
        now, slot = first.times[k], slots[k]
        for edge in (0, n_bins):
            while reached[edge] < times.size and times[reached[edge]] < now + edges[edge]:
                reached[edge] += 1
        j, stop, place = reached[0], reached[n_bins], 0
        while j < stop and (times[j] - now <= hidden or stop - j < n_bins):
            lag, chance = times[j] - now, second.chances[j]
            own, other = first.pixels[k], second.pixels[j]
            while edges[place + 1] <= lag:
                place += 1
            if lag <= hidden and _shared(wires, own, other):
                chance = 0.0
            elif lag <= near:
                while nearby < rivals.times.size and rivals.times[nearby] < now - near:
                    nearby += 1
                left = 1.0  # of the readings of the second photon's tags, given the first
                for r in range(nearby, rivals.times.size):
                    if rivals.times[r] > now + near:
                        break
                    if _shared(wires, rivals.pixels[r], own):
                        left -= rivals.chances[r] * _shared(wires, rivals.pixels[r], other)
                chance /= max(left, chance)
            weight = first.chances[k] * chance * first.weights[k] * second.weights[j]
            weight *= 1.0 if lag else 0.5  # it is counted from either side
            sums[slot, 0, place] += weight
            sums[slot, 1, place] += weight * weight * (1.0 if lag else 2.0)
            j += 1
        weight = first.chances[k] * first.weights[k]
        while j < stop:
            end = max(reached[place + 1], j)
            while end < stop and times[end] < now + edges[place + 1]:
                end += 1
            sums[slot, 0, place] += weight * (below[0, end] - below[0, j])
            sums[slot, 1, place] += weight * weight * (below[1, end] - below[1, j])
            reached[place + 1], j, place = end, end, place + 1
