"""Cable delays, from the coincidences of rows and columns.

A photon fires a row and a column at once, so the difference of their tags is the difference of
their delays. Starting from one line, each further line is placed at the peak of its differences
with all the lines placed so far; pooling them finds a peak even where each pixel has few photons.
Groups that only faint pixels link are then joined whole, and least squares refines all the delays.

In pulsed light a row and a column of different photons have a peak too, at the difference of their
flight times. Tags of neighbouring pulses have that one alone, so it is measured on them.
"""

import threading
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.sample import Sample
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import check_cancel

_BIN = 128  # of the histogram of differences
_BINS = 1 << 14
FARTHEST = _BIN * _BINS // 2  # that two lines' delays may differ by: just over 1 µs
_LEVELS = 9  # of bins, each twice as wide as the last
_SIGNIFICANT = 20.0  # log-likelihood ratio of a peak over its background
_WIDER = 1.2  # times the score of a peak in pulsed light, which a wider one must reach
_TRIES = (128, 1024, 8192)  # numbers of a line's tags, until its peak is clear
_PLENTY = 2000  # pairs of one line, for least squares
_PULSED, _CROWD = 6000, 32  # in pulsed light: tags of one line, and partners of one tag
_ROUNDS = 4  # of placing every line again
_LONELY = 8  # seeds in a tile that may find no partner


@dataclass(frozen=True)
class _Peak:
    delay: float
    width: int
    clear: bool  # no other comes near it, as those of neighbouring pulses do


def find_delays(
    sample: Sample, cancel: threading.Event | None, period: float | None = None
) -> tuple[Array, Array]:
    """Return each line's delay, and whether coincidences tell it.

    The earliest line of a tile has delay 0. A line that is not told is taken to be like the others.
    `period` is that of pulsed light.
    """
    lag = round(period or 0)
    delays, told = np.zeros(sample.sides.size), np.zeros(sample.sides.size, bool)
    widths = np.zeros(sample.sides.size, np.int64)  # of each line's peak
    for tile in np.flatnonzero(np.diff(sample.bounds)).tolist():
        _Tile(sample, tile, delays, told, widths, cancel, lag).place()
    if widths.any():
        width = int(np.median(widths[widths > 0]))
        delays = _refined(sample, np.rint(delays).astype(np.int64), told, width, lag)
    earliest = np.full(sample.bounds.size - 1, np.inf)
    np.minimum.at(earliest, sample.tiles, delays)
    return np.rint(delays - earliest[sample.tiles]).astype(np.int64), told


class _Tile:
    """Places the lines of one tile roughly, writing into arrays that all tiles share."""

    def __init__(
        self,
        sample: Sample,
        tile: int,
        delays: Array,
        told: Array,
        widths: Array,
        cancel: threading.Event | None,
        lag: int,
    ) -> None:
        self._sample, self._delays, self._told = sample, delays, told
        self._widths, self._cancel = widths, cancel
        self._lags = (0, -lag, lag) if lag else (0,)
        self._tags = slice(sample.bounds[tile], sample.bounds[tile + 1])
        self._own = np.flatnonzero(sample.tiles == tile)

    def place(self) -> None:
        counts, sides = self._sample.counts, self._sample.sides
        waiting = sorted(self._own[counts[self._own] > 0].tolist(), key=lambda line: -counts[line])
        groups: list[list[int]] = []
        while waiting and sum(len(group) == 1 for group in groups) < _LONELY:
            groups.append(self._grow([waiting.pop(0)], waiting))
        groups += [[line] for line in waiting]
        main = max(groups, key=lambda group: (len(group) > 1, counts[group].sum()))
        rest = [group for group in groups if group is not main]
        if len(main) == 1:  # too few tags for any one line: take each side as a whole
            main, *rest = (self._own[sides[self._own] == k].tolist() for k in {*sides[self._own]})
            self._join(main, rest)
            return
        self._join(main, rest)
        self._settle(main)
        placed = np.array(main)
        for group in [*rest, *([line] for line in self._own[counts[self._own] == 0])]:
            alike = placed[sides[placed] == sides[group[0]]]
            usual = np.median(self._delays[alike if alike.size else placed])
            self._delays[group] += usual - self._delays[group[0]]
            self._told[group] = len(group) > 1
        self._told[main] = True

    def _grow(self, group: list[int], waiting: list[int]) -> list[int]:
        """Move to `group` the waiting lines that can be placed, the clearest first."""
        sides = self._sample.sides
        while waiting:
            partners, peaks, present = self._tags_of(group), {}, set(sides[group])
            for line in waiting:
                if present != {sides[line]} and (peak := self._clearest(line, partners)):
                    peaks[line] = peak
            if not peaks:
                break
            for line in [k for k, peak in peaks.items() if peak.clear] or list(peaks)[:1]:
                self._move([line], peaks[line], group)
                waiting.remove(line)
        return group

    def _join(self, main: list[int], rest: list[list[int]]) -> None:
        """Move to `main` the other groups that all their tags together can place."""
        size = 0
        while rest and len(main) > size:
            size, partners = len(main), self._tags_of(main)
            for group in list(rest):
                if peak := self._peak(group, partners, self._sample.lines.size):
                    self._move(group, peak, main)
                    rest.remove(group)

    def _settle(self, group: list[int]) -> None:
        """Place each line again among all the others.

        The first lines had few partners, and in bunched light may have settled on the broad peak
        of the bunches.
        """
        partners = self._tags_of(group)
        for _ in range(_ROUNDS):
            moved = False
            for line in group:
                if (peak := self._clearest(line, partners)) and peak.clear:
                    moved |= abs(peak.delay) > peak.width or peak.width < self._widths[line] / 2
                    self._move([line], peak, [])
            if not moved:
                break

    def _clearest(self, line: int, partners: tuple[Array, Array, int]) -> _Peak | None:
        """Return a line's peak, from as few of its tags as make it clear."""
        found = None
        for most in _TRIES:
            found = self._peak([line], partners, most) or found
            if (found and found.clear) or most >= self._sample.counts[line]:
                break
        return found

    def _move(self, lines: list[int], peak: _Peak, group: list[int]) -> None:
        self._delays[lines] += peak.delay
        self._widths[lines] = peak.width
        group += lines

    def _tags_of(self, group: list[int]) -> tuple[Array, Array, int]:
        member = np.zeros(self._delays.size, bool)
        member[group] = True
        lines, times = self._sample.lines[self._tags], self._sample.times[self._tags]
        chosen = np.flatnonzero(member.take(lines))
        return lines.take(chosen), times.take(chosen), int(np.abs(self._delays[group]).max()) + 1

    def _peak(
        self, lines: list[int], partners: tuple[Array, Array, int], most: int
    ) -> _Peak | None:
        check_cancel(self._cancel)
        sample, counts, n_tags = self._sample, np.zeros((len(self._lags), _BINS), np.int32), 0
        for line in lines:
            times = sample.line_times[line]
            times = times[:: max(1, times.size // most)]
            for lag, histogram in zip(self._lags, counts, strict=True):
                _add_differences(
                    times + lag, line, *partners, self._delays, sample.sides, histogram
                )
            n_tags += times.size
        if len(counts) > 1:
            return _pulsed_peak(counts, self._lags[-1])
        score, centre, width, clear = _find_peak(counts[0], counts.sum(), n_tags)
        return _Peak(centre, width, clear) if score > _SIGNIFICANT else None


def _pulsed_peak(counts: Array, period: int) -> _Peak | None:
    """Return the best peak of the first histogram over the greater of the others, at any width.

    The score is the likelihood ratio of two Poisson counts (Li and Ma, 1983).
    """
    best, found = _SIGNIFICANT, None
    for level in range(np.clip((period // (4 * _BIN)).bit_length(), 1, _LEVELS)):
        pairs = counts[:, :-1] + counts[:, 1:]
        seen, chance = pairs[0], np.maximum(pairs[1], pairs[2])
        near = np.flatnonzero(seen - chance > _SIGNIFICANT)
        on, off = seen[near].astype(float), chance[near].astype(float)
        scores = on * np.log(2 * on / (on + off)) + off * np.log(2 * off.clip(1) / (on + off))
        if scores.max(initial=0) > best:
            best, at = _WIDER * scores.max(), near[scores.argmax()]
            later = np.clip(
                (counts[0, at + 1] - counts[1:, at + 1].max()) / (seen - chance)[at], 0, 1
            )
            clear = scores[np.abs(near - at) > 3].max(initial=0) < scores.max() / 2
            found = _Peak((at + 0.5 + later) * (_BIN << level) - FARTHEST, 2 * _BIN << level, clear)
        counts = pairs[:, ::2]
    return found


def _refined(sample: Sample, rough: Array, told: Array, width: int, lag: int) -> Array:
    """Return the delays that make the pairs of the `told` lines coincide best."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import cg

    n, least = rough.size, 1.5 * sample.tick + 1
    reach = float(max(min(3 * width, lag / 2 or np.inf), least))
    low, high, later, weights = _weighed_pairs(sample.shifted(rough), int(reach), lag)
    change, usable = np.zeros(n), told[low] & told[high]
    for _ in range(5 if lag else 3):
        left = later - (change[high] - change[low])
        near = usable & (np.abs(left) <= reach)
        if not near.any():
            break
        a, b, left, weight = low[near], high[near], left[near], weights[near]
        links = coo_array((weight, (a, b)), (n, n)).tocsr().maximum(0)
        degrees = links.sum(axis=0) + links.sum(axis=1) + (1 if lag else 1e-3)
        pull = np.bincount(b, left * weight, n) - np.bincount(a, left * weight, n)
        step = cg(diags_array(degrees) - links - links.T, pull, M=diags_array(1 / degrees))[0]
        change += step
        within = np.bincount(np.abs(left - step[b] + step[a]).astype(np.int64), weight).cumsum()
        reach = max(min(5 * float(np.argmax(within >= within[-1] / 2) + 0.5), reach), least)
    return rough + change


def _weighed_pairs(sample: Sample, reach: int, lag: int) -> tuple[Array, Array, Array, Array]:
    """Return `close_pairs` with a weight each. Pairs that are a pulse apart count against them."""
    if not lag:
        pairs = sample.close_pairs(reach, _PLENTY, crossing=True)
        return *pairs, np.ones(pairs[0].size)
    share, parts = min(1, _PULSED * sample.sides.size / sample.lines.size), []
    for first, last in pairwise(sample.bounds):
        lines, times = (
            x[first:last][: int(share * (last - first))] for x in (sample.lines, sample.times)
        )
        for shift, weight in ((0, 0.5), (lag, -0.5)):  # with no shift, each pair is found twice
            begin, end = (np.searchsorted(times, times + shift + x) for x in (-reach, reach + 1))
            counts = np.minimum(end - begin, _CROWD)
            own = np.repeat(np.arange(times.size), counts)
            other = np.arange(own.size) + np.repeat(begin - np.cumsum(counts) + counts, counts)
            crossing = sample.sides[lines[own]] != sample.sides[lines[other]]
            own, other = own[crossing], other[crossing]
            a, b, later = lines[own], lines[other], times[other] - times[own] - shift
            parts.append(
                (
                    np.minimum(a, b),
                    np.maximum(a, b),
                    np.where(a < b, later, -later),
                    np.full(a.size, weight),
                )
            )
    low, high, later, weights = map(np.concatenate, zip(*parts, strict=True))
    return low, high, later, weights


@kernel
def _add_differences(
    own: Array,
    line: int,
    lines: Array,
    times: Array,
    slack: int,
    delays: Array,
    sides: Array,
    histogram: Array,
) -> None:
    """Count how much later the tags `own` of `line` are than the others that cross it."""
    first, side, delay = 0, sides[line], np.int64(delays[line])
    for time in own:
        earliest, step = time - delay - FARTHEST - slack, 1
        while first + step < times.size and times[first + step] < earliest:
            step *= 2
        while step:
            if first + step < times.size and times[first + step] < earliest:
                first += step
            step //= 2
        for j in range(first, min(times.size, first + 4096)):
            if times[j] > time - delay + FARTHEST + slack:
                break
            place = time - delay - times[j] + np.int64(delays[lines[j]]) + FARTHEST
            if 0 <= place < 2 * FARTHEST:
                histogram[place // _BIN] += sides[lines[j]] != side


@kernel
def _find_peak(counts: Array, total: int, n_tags: int) -> tuple[float, float, int, bool]:
    """Return the score, centre and width of the best peak, and whether it is clear.

    A peak is two neighbouring bins, at any of several widths. It scores for no more than one pair a
    tag, so a burst of photons does not outweigh it. `counts` is overwritten.
    """
    best, n = (0.0, 0.0, 0, False), counts.size
    for level in range(_LEVELS if total > 2 else 0):
        top, at, rival, around = 0, 0, 0, 0
        for k in range(n - 1):
            if counts[k] + counts[k + 1] > top:
                top, at = counts[k] + counts[k + 1], k
        for k in range(n - 1):
            if abs(k - at) > 3:
                rival = max(rival, counts[k] + counts[k + 1])
        for k in range(max(at - 10, 0), min(at + 12, n)):
            around += counts[k] * (k < at - 2 or k > at + 3)
        chance = max(2 * total / n, around / 8)
        if top - 1 > chance:
            seen = min(top - 1, chance + n_tags)
            score = seen * np.log(seen / chance) - (seen - chance)
            clear = score > _SIGNIFICANT and top - rival > 3 * np.sqrt(top + rival)
            if (clear and not best[3]) or (clear == best[3] and score > best[0]):
                centre = (at + 0.5 + counts[at + 1] / top) * (_BIN << level) - FARTHEST
                best = (score, centre, 2 * _BIN << level, clear)
        n //= 2
        for k in range(n):
            counts[k] = counts[2 * k] + counts[2 * k + 1]
    return best
