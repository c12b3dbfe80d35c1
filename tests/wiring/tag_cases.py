"""Time tags on other wirings, for the tests and for `benchmarks/wiring.py`."""

import numpy as np
from recordings.array_model import record

import mux_core as mux


def axes(side, count=3):
    """Rows, columns and wrapped diagonals. Two axes have their rows shifted, column by column."""
    row, column = np.indices((side, side))
    lines = [row, column, (column - row) % side] if count == 3 else [(row + column) % side, column]
    return np.stack(lines, axis=2) + side * np.arange(count)


def skew_of(wiring):
    return np.random.default_rng(0).uniform(0, 5e-9, wiring.max() + 1)


def opened(tags, wiring, **settings):
    """Open tags with nothing given but the channels."""
    return mux.Recording(tags, wiring=wiring, lines=f"1-{wiring.max() + 1}", unit="ps", **settings)


def recorded(rate, wiring, photons, **array):
    """Return the tags of about so many photons, and the image of a wire for every pixel."""
    seconds = photons / rate.sum()
    array = {"skew": skew_of(wiring) * ("period" not in array)} | array
    *tags, fell = record(rate, seconds, pixel_lines=wiring, **array)
    return tuple(tags), fell / seconds


def script(tags, wiring, window, skew=0.0):
    """The usual script: count a pixel where all its lines have a tag near one of the first."""
    channels, times = tags
    skew = np.broadcast_to(skew, wiring.max() + 1) * 1e12
    of_line = [np.append(times[channels == k + 1] - late, np.inf) for k, late in enumerate(skew)]
    counts = np.zeros(wiring.shape[:2])
    for pixel in np.ndindex(counts.shape):
        near, *others = (of_line[line] for line in wiring[pixel])
        for other in others:
            near = near[other[np.searchsorted(other, near - window)] < near + window]
        counts[pixel] = near.size
    return counts
