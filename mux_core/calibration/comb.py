"""The taps of a bus, which show as a comb in the places of its photons."""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.check import robust_width
from mux_core.camera.layout import MAX_SIDE

_FEWEST = 4  # teeth
_PROMINENT = 3.5  # standard deviations, of a tooth over the valleys beside it; twice that if unlit
_UNEVEN = 0.35  # pitches by which a gap between teeth may differ from a whole number of them
_REGULAR = 0.9  # share of the gaps that must not
_LIKELY = 3.0  # log-likelihood ratio, of a comb that goes on over places at random
_WIDEST = 3.0  # a tooth may be, over what the jitter makes it
_GHOSTLY = 0.2  # of its two neighbours' photons, if nearly every second tooth has less
_SIGNIFICANT = 5.0  # standard deviations, of the comb in places that it was not fitted to


class Comb(NamedTuple):
    """The place of every tap from the first that was lit to the last, and the width of a tooth."""

    taps: Array
    width: float


def find_comb(places: Array, lit: Array, blur: float | None, tick: int) -> Comb | None:
    """Return the comb of `places`, if they have one whose teeth are no wider than `blur` allows.

    Teeth are sought at several scales in half of the places, and judged by how well the other half
    keeps to their phase (Rayleigh's test). Dead or dark taps are filled in.
    """
    span, best, found = np.ptp(places), _SIGNIFICANT, None
    step = tick * max(1, round(max(span / (16 * MAX_SIDE), (blur or 0) / 4) / tick))
    while step < span / (4 * _FEWEST):
        taps, step = _teeth(places[::2], lit, step), 2 * step
        if taps is None or (pitch := np.median(np.diff(taps))) < 3 * tick:
            continue
        inside = places[1::2][(places[1::2] > taps[0]) & (places[1::2] < taps[-1])]
        contrast = np.cos(2 * np.pi * np.interp(inside, taps, np.arange(taps.size))).sum()
        # Stripes in the scene are wider than the jitter makes teeth.
        least = 0.5 if blur is None else 0.7 * np.exp(-2 * (np.pi * 1.5 * blur / pitch) ** 2)
        sigmas = contrast / np.sqrt(max(inside.size, 1) / 2)
        if sigmas > best and contrast > max(least, 0.05) * inside.size:
            best, found = sigmas, taps
    if found is None:
        return None
    for _ in range(2):  # move each tap to the mean of its photons
        nearest = np.searchsorted((found[:-1] + found[1:]) / 2, places)
        offsets = places - found[nearest]
        width = robust_width(offsets)
        close = np.abs(offsets) < min(3 * width + tick, np.diff(found).min() / 2)
        pulls, counts = (np.bincount(nearest[close], w, found.size) for w in (offsets[close], None))
        found = found + pulls / (counts + 1) * (counts > 3)
    if blur is not None and width > _WIDEST * blur:  # a grid of spots in the scene
        return None
    for weak in (1, 2):  # in pulsed light, two photons make a ghost halfway between their taps
        between = counts[weak:-1:2] / (counts[weak - 1 : -2 : 2] + counts[weak + 1 :: 2] + 1)
        if between.size >= _FEWEST and np.quantile(between, 0.8) < _GHOSTLY:
            found = found[weak - 1 :: 2]
            break
    found = _continued(
        -_continued(-found[::-1], -places, width + tick / 3)[::-1], places, width + tick / 3
    )
    return Comb(found[:MAX_SIDE], width)


def _continued(taps: Array, places: Array, width: float) -> Array:
    """Add taps at the upper end, as far as the few photons there keep to the comb."""
    pitch = np.ptp(taps) / (taps.size - 1)
    beyond = (np.sort(places[places > taps[-1] + pitch / 2]) - taps[-1]) / pitch
    tooth = min(3 * width / pitch + np.std(np.diff(taps)) / pitch, 0.25)
    on = np.abs(beyond - np.rint(beyond)) < tooth
    odds = np.cumsum(np.log(np.where(on, _REGULAR / (2 * tooth), (1 - _REGULAR) / (1 - 2 * tooth))))
    count = round(beyond[odds.argmax()]) if odds.max(initial=0) > _LIKELY else 0
    return np.append(taps, taps[-1] + pitch * np.arange(1, count + 1))


def _teeth(places: Array, lit: Array, step: int) -> Array | None:
    """Return the peaks of a histogram in bins of `step`, with gaps filled, if they are regular."""
    from scipy.signal import find_peaks

    low = places.min() - 3.5 * step - 0.25
    counts = np.bincount(((places - low) // step).astype(int))
    smooth = np.convolve(np.append(counts, [0, 0, 0]), [0.5, 1, 1, 1, 0.5], "same")
    middles = low + step * (np.arange(smooth.size) + 0.5)
    needed = _PROMINENT * np.where((middles < lit[0] - step) | (middles > lit[1] + step), 2, 1)
    peaks = find_peaks(2 * np.sqrt(smooth), prominence=needed)[0]  # Anscombe's transform
    if peaks.size < _FEWEST:
        return None
    teeth, gaps = middles[peaks], step * np.diff(peaks)
    usual = np.quantile(gaps, 0.3, method="lower")
    pitches = gaps / gaps[np.abs(gaps / usual - 1.1) < 0.5].mean()
    whole = np.rint(pitches)
    if np.mean((np.abs(pitches - whole) < _UNEVEN) & (whole > 0)) < _REGULAR:
        return None
    numbers, first = np.unique(np.append(0, whole.cumsum()), return_index=True)
    return np.interp(np.arange(numbers[-1] + 1), numbers, teeth[first])
