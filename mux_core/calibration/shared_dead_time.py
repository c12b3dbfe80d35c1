"""Dead times that are not a line's own: that of a pixel, and that of a whole array, bus or tagger.

Each is a hole among the gaps between photons: those of one pixel, or those that share no line.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.dead_time import find_hole
from mux_core.camera.timing import Timing

SHARED = ("pixel_dead_time", "array_dead_time", "blinded_by_any_tag")  # fields of `Timing`
_TAGS = 60_000  # that are plenty
_MATTERS = 0.002  # share of the photons of the brightest pixel


def with_shared_dead_times(timing: Timing, lines: Array, times: Array, paired: Array) -> Timing:
    """Return `timing` with the dead times of its pixels and of its array, if the tags show any."""
    lines, times, window = lines[:_TAGS], times[:_TAGS], timing.pair_window
    starts = np.flatnonzero(np.diff(times, prepend=times[:1] - window - 1) > window)
    sizes, is_photon = np.diff(starts, append=times.size), paired[starts]
    if not is_photon.any():
        return timing
    size, span = np.bincount(sizes[is_photon]).argmax(), max(np.ptp(times), 1)
    clean = is_photon & (sizes == size)
    members = np.sort(lines[(starts[:, None] + np.arange(size)).clip(max=lines.size - 1)], axis=1)
    moments, tick = times[starts], max(int(np.gcd.reduce(np.diff(times[:2000]))), 1)

    # Runs of tags lie over a window apart, so that much of a hole is no dead time.
    apart = (members[1:, :, None] != members[:-1, None, :]).all(axis=(1, 2)) & clean[1:]
    gaps = np.diff(moments)
    array = find_hole((gaps[apart & clean[:-1]] - window).clip(0), tick) or 0
    array = array + window if array > window and array * starts.size > _MATTERS * span else 0
    after_lone = gaps[~is_photon[:-1] & clean[1:]]
    expected = after_lone.size * array * np.count_nonzero(clean) / span
    by_any_tag = bool(np.count_nonzero(after_lone < array - window) < expected / 4)

    pixel = _of_pixels(timing, members[clean], moments[clean], array, tick)
    found: dict[str, Any] = {"pixel_dead_time": round(pixel), "array_dead_time": round(array)}
    new = {name: time for name, time in found.items() if time > 1.1 * getattr(timing, name)}
    new |= {"blinded_by_any_tag": by_any_tag} if "array_dead_time" in new else {}
    return replace(timing, **new) if new else timing


def _of_pixels(timing: Timing, members: Array, times: Array, array: float, tick: int) -> float:
    """Return the dead time of the pixels with the lines `members`, if nothing else explains it."""
    pixels = members @ timing.hold_off.size ** np.arange(members.shape[1], dtype=float)
    order = np.argsort(pixels, kind="stable")
    again = np.flatnonzero(np.diff(pixels[order]) == 0)
    gaps, held = np.diff(times[order])[again], timing.hold_off[members[order][again]].max(axis=1)
    if (hole := find_hole(gaps, tick)) is None:
        return 0.0
    # Only the pixels whose lines have long recovered can tell.
    telling = np.maximum(held, array) + timing.pair_window < 0.8 * hole
    brightest = np.unique(pixels[order][again][telling], return_counts=True)[1].max(initial=0)
    confirmed = (find_hole(gaps[telling], tick) or 0) > 0.9 * hole
    return hole * (confirmed and hole * brightest > _MATTERS * np.ptp(times))
