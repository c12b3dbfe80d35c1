"""Lines whose delay has moved, at once or by drifting, since it was measured.

A line's tags are taken a few dozen at a time. In each such segment the lags to the tags of the
crossing lines have a peak, which lies at 0 for as long as the delay is right.
"""

from dataclasses import dataclass, field

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.delays import FARTHEST
from mux_core.calibration.lags import index_pairs, keyed, unkeyed, within
from mux_core.calibration.sample import Sample

_SEGMENTS = (32, 512)  # tags; the longer is for lines that mostly fire alone
_WIDTHS = (2, 8, 32, 128)  # of a peak, in pair windows; drift widens it
_NEAR = 8  # pair windows, within which a peak is sought first
_SIGNIFICANT = 20.0  # log-likelihood ratio of a peak
_SUSPECT = 0.015  # share of a line's tags that are left over
_MOVED = 1 / 3  # of the pair window: a peak this far off loses 1% of its pairs
_AS_HIGH = 0.7  # of the highest peak
_MOST_LAGS = 4_000_000

#: For each line that has moved, some times and how much later its tags then were.
Moves = dict[int, tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Track:
    """How late a line is: `shifts` at `times`, and beyond them changing by `slope`."""

    times: Array = field(default_factory=lambda: np.zeros(1))
    shifts: Array = field(default_factory=lambda: np.zeros(1))
    slope: float = 0.0

    def at(self, times: Array | int) -> Array:
        """Return the shift at these times."""
        beyond = times - np.clip(times, self.times[0], self.times[-1])
        return np.interp(times, self.times, self.shifts) + self.slope * beyond

    def corrected(self, times: Array, later: Array, window: int) -> "Track":
        """Return the track of a line whose tags are still so much `later` at these times."""
        shifts = self.at(times) + later
        if np.abs(later - np.median(later)).max() <= _MOVED * window:
            since = np.median(times) - np.median(self.times)
            if not self.slope or since < np.ptp(times) / 2:
                return Track(self.times, self.shifts + np.median(later), self.slope)
            # A drift that has gone astray is known better now, over a longer time.
            middle = np.median(times, keepdims=True)
            slope = self.slope + float(np.median(later) / since)
            return Track(middle, self.at(middle) + np.median(later), slope)
        # Theil and Sen's slope, over spans so short that a jump lies in few of them.
        span = max(1, times.size // 5)
        slope = float(
            np.median((shifts[span:] - shifts[:-span]) / (times[span:] - times[:-span] + 1))
        )
        drifts = times.size > 2 and abs(slope) * np.ptp(times) > window
        return Track(times.astype(float), shifts, slope * bool(drifts))


def find_moves(sample: Sample, paired: Array, window: int, period: float | None) -> Moves:
    """Return the moves of that side whose lines would gain the most pairs by them.

    Two sides that are out of step each seem to have moved, so only one may follow at a time.
    Pulses of this `period` have a peak each, so only the nearest is sought.
    """
    farthest = min(FARTHEST, round(period / 2)) if period else FARTHEST
    left = np.bincount(sample.lines[~paired], minlength=sample.sides.size)
    suspect, flags = left > _SUSPECT * sample.counts + 3, sample.by_line(paired)
    moves: Moves = {}
    for tile in np.unique(sample.tiles[suspect]):
        tags, best = slice(*sample.bounds[tile : tile + 2]), 0.0
        sides, chosen = sample.sides[sample.lines[tags]], Moves()
        for side in np.unique(sample.sides[suspect & (sample.tiles == tile)]):
            lines = np.flatnonzero(suspect & (sample.tiles == tile) & (sample.sides == side))
            own = {line: (sample.line_times[line], flags[line]) for line in lines.tolist()}
            found, gain = _of_side(own, sample.times[tags][sides != side], window, farthest)
            if gain > 0.9 * best:
                chosen, best = found, gain
        moves |= chosen
    return moves


def _of_side(
    lines: dict[int, tuple[Array, Array]], partners: Array, window: int, farthest: int
) -> tuple[Moves, float]:
    """Probe each line's first, worst and last segment, and follow those that have moved."""
    moves, gain = Moves(), 0.0
    for size in _SEGMENTS if partners.size else ():
        probes = [part for tags in lines.values() for part in _probes(*tags, size)]
        centres, counts = (
            x.reshape(-1, 3)
            for x in _peaks(probes, partners, window, min(_NEAR * window, farthest))
        )
        unclear = counts < size / 3
        if unclear.any():
            far = _peaks([probes[k] for k in np.flatnonzero(unclear)], partners, window, farthest)
            centres[unclear], counts[unclear] = far
        for line, centre in zip(list(lines), centres, strict=True):
            if np.isnan(centre).all():
                continue
            times = lines.pop(line)[0]
            if (most := np.nanmax(np.abs(centre))) > _MOVED * window:
                parts = np.array_split(times, max(1, times.size // size))
                reach = int(min(farthest, 4 * most + 2 * _NEAR * window))
                later = _peaks(parts, partners, window, reach)[0]
                if (clear := ~np.isnan(later)).any():
                    moves[line] = np.array([np.median(part) for part in parts])[clear], later[clear]
                    back = times - np.interp(times, *moves[line]).astype(np.int64)
                    gain += _pairs(back, partners, window) - _pairs(times, partners, window)
        lines = {line: tags for line, tags in lines.items() if tags[0].size >= 4 * size}
        if not lines:
            break
    return moves, gain


def _pairs(times: Array, partners: Array, window: int) -> int:
    first, last = (np.searchsorted(partners, times + end) for end in (-window, window))
    return int(np.count_nonzero(last > first))


def _probes(times: Array, paired: Array, size: int) -> list[Array]:
    starts = np.arange(max(1, times.size // size)) * size
    worst = starts[np.add.reduceat(paired, starts, dtype=np.int32).argmin()]
    return [times[:size], times[worst : worst + size], times[-size:]]


def _peaks(parts: list[Array], partners: Array, window: int, reach: int) -> tuple[Array, Array]:
    """Return the centre of each part's peak of lags, or NaN, and the tags that it holds."""
    sizes, times = np.array([part.size for part in parts]), np.concatenate(parts)
    density = partners.size / max(np.ptp(partners), 1)
    reach = max(window, min(reach, int(_MOST_LAGS / (2 * density * times.size))))
    own, other = index_pairs(*(np.searchsorted(partners, times + end) for end in (-reach, reach)))
    groups = np.repeat(np.arange(sizes.size), sizes)[own]
    keys = np.sort(keyed(groups, times[own] - partners[other], reach))
    groups, lags = unkeyed(keys, reach)
    around = np.bincount(groups, minlength=sizes.size) - sizes  # if one a tag is of the peak
    background = np.maximum(around / (2 * reach), sizes * density)[groups]
    best, centres, counts = np.full(sizes.size, _SIGNIFICANT), np.nan * sizes, 0.0 * sizes
    for width in (window * k for k in _WIDTHS if k * window <= max(reach / 2, _WIDTHS[0] * window)):
        held, chance = within(keys, 0, width), background * width
        seen = np.clip(held - 1, chance, chance + sizes[groups])
        scores = seen * np.log(seen / chance) - (seen - chance)
        better = np.flatnonzero(scores > best[groups])
        better = better[
            np.argsort(scores[better] + 1e-6 * held[better])
        ]  # the best is written last
        best[groups[better]] = scores[better]
        centres[groups[better]] = lags[np.searchsorted(keys, keys[better]) + held[better] // 2]
        counts[groups[better]] = (seen - chance + 1)[better]
    # Twins that come a fixed time apart give a second peak, which is no reason to leave the first.
    at_zero = np.bincount(groups[np.abs(lags) <= window], minlength=sizes.size)
    at_zero = at_zero - np.maximum(around / (2 * reach), sizes * density) * 2 * window
    centres[(np.abs(centres) > 2 * window) & (at_zero > _AS_HIGH * counts)] = 0
    return centres, counts
