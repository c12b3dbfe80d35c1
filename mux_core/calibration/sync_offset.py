"""Where between two syncs the light arrives, so that no frame begins in the middle of a pulse."""

import numpy as np

from mux_core.arguments import Array
from mux_core.stream.stretches import Stretch

_BINS = 64
_EDGE = 4  # bins on each side of a sync
_INTERVALS = 1000  # of uneven syncs, whose median stands for their period
_MATTERS = 0.005  # of the tags


def better_offset(sample: Stretch, photons: Array) -> int:
    """Return the offset at which to begin frames, from photons' times; 0 if the sync will do."""
    intervals = np.diff(sample.syncs[:_INTERVALS])
    if not (period := sample.period or (intervals.size and float(np.median(intervals)))):
        return 0
    phases = sample.phases(photons)
    counts = np.histogram(phases % period, _BINS, (0, period))[0]
    ahead = (np.arange(_BINS) + 0.5 - np.arange(_BINS)[:, None]) % _BINS
    apart = np.minimum(ahead, _BINS - ahead)  # from the start of each bin to the middle of each
    near = (apart < _EDGE) @ counts
    quietest = int(np.argmin((_BINS / 2 - apart) ** 4 @ counts))
    if near[0] > max(_MATTERS * phases.size, 4 * near[quietest] + 20):
        return round((quietest / _BINS - 1) * period)
    return 0
