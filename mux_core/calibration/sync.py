"""What a sync marks: every pulse, every n-th, only those with a photon, or a slow reference."""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.pulses import SHORTEST_PERIOD
from mux_core.stream.pulse_clock import locate
from mux_core.stream.stretches import Stretch

UNBROKEN_SYNCS = 200_000  # with which a sample begins; of the rest it has those beside a tag

_FEWEST = 20  # intervals, or gaps among them, that make a pattern
_COHERENT = 0.9  # mean cosine of the intervals on their grid
_MOST_SKIPPED = 4096  # pulses in the shortest intervals
_TRUSTED = 2**16  # pulses that can be counted from an interval's length
_LINES, _BIN, _MOST_BINS = 8, 250, 2**18  # of the histograms of phase
_FAINTEST = 0.1  # amplitude of a harmonic that counts as pulses
_UNEQUAL = 0.05  # amplitude below the pulses' harmonic, over theirs, that like pulses may have
_NOISE = 10  # times its mean, which the power of noise does not reach


@dataclass(frozen=True)
class Sync:
    """How a sync relates to the light.

    Attributes
    ----------
    period : float or None
        The picoseconds between syncs if none were missing. It is None if they are uneven.
    divider : int
        The pulses in that time.
    kept : float or None
        The share of the syncs that a conditional filter let through, if there is one.
    locked : bool
        Whether the light rises and falls with the sync.
    """

    period: float | None = None
    divider: int = 1
    kept: float | None = None
    locked: bool = False


def find_sync(sample: Stretch, lit: Stretch, period: float | None, tick: int) -> Sync:
    """Return what the syncs mark, from a sample and its `lit` part. `period` is that of T3 data."""
    kept, syncs = None, sample.syncs[:UNBROKEN_SYNCS]
    shortest = max(SHORTEST_PERIOD, 2.5 * tick)
    if period is None:
        if (period := _grid(np.diff(syncs), shortest)) is None:
            return Sync()
        steps = np.rint(np.diff(syncs) / period)
        times = sample.times[slice(*np.searchsorted(sample.times, syncs[[0, -1]]))]
        if _is_filtered(steps, times.size):
            kept = steps.size / steps.sum()
        elif _gaps_are_dark(steps, locate(times, syncs, None)[1] / period):
            return Sync()
    phases = locate(lit.times, lit.syncs, period)[1] / period
    harmonic = _first_harmonic(lit.lines, phases, period)
    divider = harmonic if harmonic and period / harmonic >= shortest else 1
    return Sync(period, divider, kept, harmonic > 0)


def _grid(intervals: Array, shortest: float) -> float | None:
    """Return the longest time of which the intervals are whole multiples, if there is one."""
    ordered = np.sort(intervals[intervals > 0])
    if ordered.size < _FEWEST:
        even = ordered.size > 1 and ordered[-1] < 1.01 * ordered[0]
        return float(ordered.mean()) if even else None
    first = ordered[: np.searchsorted(ordered, 1.4 * ordered[ordered.size // 100])]
    low = float(first[first.size // 2])
    short = ordered[: max(np.searchsorted(ordered, 4 * low), _FEWEST // 2)]
    short = short[:: 1 + short.size // 200]
    periods = low / np.arange(1, np.clip(low // shortest, 1, _MOST_SKIPPED) + 1)
    fits = np.cos(2 * np.pi * short / periods[:, None]).mean(axis=1) > _COHERENT
    if not fits.any():
        return None
    period, longest = periods[fits.argmax()], short[-1]
    while True:  # each round counts the pulses in longer intervals
        used = ordered[: np.searchsorted(ordered, longest, side="right")]
        steps = np.rint(used / period)
        whole = np.abs(used / period - steps) < 0.25
        period, longest = used[whole].sum() / steps[whole].sum(), 8 * int(longest)
        if longest > _TRUSTED * period:
            return float(period) if whole.mean() > _COHERENT else None


def _is_filtered(steps: Array, n_tags: int) -> bool:
    """Tell whether there is a tag for every sync, and the gaps between syncs are of any length."""
    gaps = steps[steps > 1]
    if gaps.size < _FEWEST or n_tags < 0.9 * steps.size:
        return False
    low, high = np.quantile(gaps, [0.25, 0.75])
    return bool(gaps.max() > gaps.min() and (low == 2 or high > 1.5 * low))


def _gaps_are_dark(steps: Array, since: Array) -> bool:
    """Tell whether pulses are missing with their syncs, as in bursts or behind a pulse picker."""
    gaps = steps[steps > 1]
    by_chance = since.size * (gaps - 1.5).sum() / steps.sum()
    return bool(gaps.size >= _FEWEST and np.count_nonzero(since > 1.5) < 0.3 * by_chance)


def _first_harmonic(lines: Array, phases: Array, period: float) -> int:
    """Return how often the light repeats from one sync to the next; 0 if it is steady.

    Each line has a spectrum of its own, as the cables' delays may be longer than a period.
    """
    n_bins = int(np.clip(2 ** np.ceil(np.log2(period / _BIN)), 64, _MOST_BINS))
    bins, counts = (phases * n_bins).astype(np.int64) % n_bins, np.bincount(lines)
    busiest = np.argsort(counts)[-_LINES:]
    power = np.zeros(n_bins // 2 + 1)
    for line in busiest:
        power += np.abs(np.fft.rfft(np.bincount(bins[lines == line], minlength=n_bins))) ** 2
    whole, power, noise = power[0], power[1:], _NOISE * counts[busiest].sum()
    if power.max() <= max(2 * noise, _FAINTEST**2 * whole):
        return 0
    first = int(np.argmax(power > power.max() / 8))
    alike = power[:first].max(initial=0) < _UNEQUAL**2 * power.max() + noise
    return first + 1 if alike else 1
