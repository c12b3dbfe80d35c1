"""The jitter, dead time and crosstalk of each line, from a sample whose delays are off."""

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.dead_time import measure_dead_times
from mux_core.calibration.sample import Sample

_REACH = 3  # pair windows, so that a line with far more jitter than the rest is not cut off
_PAIRS = 20_000  # of one line, which are plenty
_FEW = 30
_ROUNDS = 40


def line_jitters(sample: Sample, window: int) -> Array:
    """Return the standard deviation of each line's times, or NaN if it has few pairs.

    The time between two tags of one photon is normal, with the sum of the two lines' variances, on
    an even background of chance pairs. That mixture is fitted by expectation-maximisation. Rows and
    columns show only such sums, so their median lines are taken to be alike.
    """
    n_lines, reach = sample.sides.size, _REACH * window
    low, high, later = sample.close_pairs(reach, _PAIRS, crossing=True)
    if later.size < _FEW:
        return np.full(n_lines, np.nan)

    def by_line(values: Array) -> Array:
        return np.bincount(low, values, n_lines) + np.bincount(high, values, n_lines)

    squares, least = later.astype(float) ** 2, sample.tick**2 / 12
    variances, true = np.full(n_lines, (window / 4) ** 2 + least), np.full(later.size, 0.9)
    for _ in range(_ROUNDS):
        both, share = variances[low] + variances[high], true.mean()
        peak = share * np.exp(-squares / (2 * both)) / np.sqrt(2 * np.pi * both)
        true = peak / (peak + (1 - share + 1e-9) / (2 * reach))
        step = by_line(true * (squares - both)) / by_line(true).clip(1)
        variances = np.maximum(variances + step / 2, least)
    variances[by_line(true) < _FEW] = np.nan
    sides = [variances[(sample.sides == side) & ~np.isnan(variances)] for side in (0, 1)]
    if sample.sides.max() == 1 and all(side.size for side in sides):
        variances += (np.median(sides[0]) - np.median(sides[1])) * (sample.sides - 0.5)
    return np.sqrt(variances.clip(least))


def line_dead_times(sample: Sample) -> Array:
    """Return the dead time that each line's own gaps show, or NaN. No line borrows from others."""
    found = (measure_dead_times([np.diff(times)], sample.tick, 0) for times in sample.line_times)
    return np.array([np.nan if own is None else own[0] for own in found])


def line_crosstalk(sample: Sample, window: int) -> Array:
    """Return the chance that a tag of each line also fires a neighbour; NaN if none can be told.

    Which of two neighbours fired the other cannot be seen, so each is given half of their excess
    coincidences. Lines of their kind that are not neighbours show how many come by chance.
    """
    n_lines, counts = sample.sides.size, sample.counts.astype(float)
    kinds = sample.tiles * (sample.sides.max() + 1) + sample.sides
    low, high, _ = sample.close_pairs(window, sample.lines.size, crossing=False)
    alike, adjacent = kinds[low] == kinds[high], kinds[:-1] == kinds[1:]
    near = counts[:-1] * counts[1:] * adjacent
    far = ((np.bincount(kinds, counts) ** 2).sum() - (counts**2).sum()) / 2 - near.sum()
    if far < 1:
        return np.full(n_lines, np.nan)
    by_chance = near * np.count_nonzero(alike & (high - low > 1)) / far
    excess = np.bincount(low[alike & (high - low == 1)], minlength=n_lines - 1) - by_chance
    shared = (np.append(excess, 0) + np.append(0, excess)).clip(0) / 2
    return np.where(counts < _FEW, np.nan, shared / counts.clip(1))
