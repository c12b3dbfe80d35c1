"""Where between two syncs the light arrives, so that no frame begins in the middle of a pulse."""

import numpy as np

from mux_core.arguments import Array

_BINS = 64
_EDGE = 4  # bins on each side of a sync
_MATTERS = 0.005  # of the tags


def since_sync(times: Array, syncs: Array, period: float | None) -> tuple[Array, float]:
    """Return each tag's time since its sync, NaN if there is none, and the time between syncs.

    `period` is that of T3 data, whose syncs are not tags.
    """
    if period:
        return times % period, period
    if syncs.size < 2 or not (period := float(np.median(np.diff(syncs)))):
        return np.full(times.size, np.nan), 1.0
    phases = times - syncs[(np.searchsorted(syncs, times, side="right") - 1).clip(0)]
    return np.where((phases >= 0) & (times < syncs[-1]), phases, np.nan), period


def better_offset(phases: Array, delays: Array, period: float) -> int | None:
    """Return the offset at which to begin frames, once each tag's delay is taken off.

    It is 0 if the sync will do, and None if the delays change nothing either.
    """
    aligned = (phases - delays)[np.isfinite(phases)]
    counts = np.histogram(aligned % period, _BINS, (0, period))[0]
    ahead = (np.arange(_BINS) + 0.5 - np.arange(_BINS)[:, None]) % _BINS
    apart = np.minimum(ahead, _BINS - ahead)  # from the start of each bin to the middle of each
    near = (apart < _EDGE) @ counts
    quietest = int(np.argmin((_BINS / 2 - apart) ** 4 @ counts))
    if near[0] > max(_MATTERS * aligned.size, 4 * near[quietest] + 20):
        return round((quietest / _BINS - 1) * period)
    return 0 if np.count_nonzero(aligned < 0) > _MATTERS * aligned.size else None
