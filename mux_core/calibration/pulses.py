"""Finding a period in the light without a sync.

Only the times between nearby tags are used, so a clock that drifts does not hide it.
"""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array

SHORTEST_PERIOD = 2000  # anything faster is the tagger's own clock, or as good as steady
_STEPS = (2**20, 2**14, 2**8)  # of the histograms of gaps
_BINS = 2**16
_FAINTEST = 0.1  # coherence that counts as a period
_LONGEST_PULSE = 10_000  # standard deviation; the photons of a longer one can be told apart
_DRIFT = 1e-4  # of a clock, which makes slow pulses look longer
_PAIRS = 4000  # of tags, that a period is refined on
_CYCLES = 200  # over which a clock is trusted


@dataclass(frozen=True)
class Pulses:
    """Periodic light: its period, the standard deviation of a pulse, and whether that is short."""

    period: float
    width: float
    short: bool


def find_period(times: Array, window: int, tick: int) -> Pulses | None:
    """Return the period of tags in order of time, if they have one."""
    gaps = np.diff(times)
    gaps = gaps[gaps > 2 * window]
    for step in _STEPS:
        near = gaps[gaps < step * _BINS]
        if near.size < 30:
            continue
        # The mean of cos(2π f gap) falls from 1, and rises again only at the rate of the pulses.
        mean = np.fft.rfft(np.bincount((near + step // 2) // step), _BINS).real / near.size
        mean, least = mean[: _BINS // 4], max(_FAINTEST, 5 / np.sqrt(near.size))
        risen = np.flatnonzero((mean > least) & (mean - np.minimum.accumulate(mean) > least))
        if not risen.size:
            continue
        top = risen[0] + mean[risen[0] : int(1.5 * risen[0]) + 1].argmax()
        period = step * _BINS / top
        if period >= max(SHORTEST_PERIOD, 2.5 * tick) and (found := _confirm(times, near, period)):
            return found
    return None


def _confirm(times: Array, gaps: Array, period: float) -> Pulses | None:
    """Refine a period on ever longer times. A saturated line's rhythm does not last so long."""
    apart, lag = gaps, 1
    while True:
        apart = apart[apart > period / 2]
        apart = apart[:: max(1, apart.size // _PAIRS)]
        if apart.size < 30:
            return None
        rates = 1 / period + np.linspace(-0.3, 0.3, 25) / max(apart.mean(), period)
        period = 1 / rates[np.cos(2 * np.pi * rates[:, None] * apart).mean(axis=1).argmax()]
        lag *= 4
        if lag > min(1024, times.size // 4) or apart.mean() > _CYCLES / 4 * period:
            break
        apart = times[lag:] - times[:-lag]
        apart = apart[apart < 4 * _CYCLES * period]
    first, second = (np.cos(2 * np.pi * k * apart / period).mean() for k in (1, 2))
    if first < max(_FAINTEST, 4 / np.sqrt(apart.size)):
        return None
    # The second harmonic tells the width of pulses that stand on steady light.
    sharpness = min(max(first, np.cbrt(second / first)), 1)
    width = period * np.sqrt(-np.log(sharpness)) / (2 * np.pi)
    if sharpness > 0.9:  # too narrow for a cosine to tell, so look at the phases themselves
        period = np.median(apart / np.maximum(np.rint(apart / period), 1))
        phases = (gaps[gaps > period / 2] + period / 2) % period - period / 2
        width = 1.05 * np.quantile(np.abs(phases), first / 2) if phases.size else width
    short = sharpness > 0.6 and width < max(_LONGEST_PULSE, _DRIFT * period)
    return Pulses(float(period), float(width), bool(short))
