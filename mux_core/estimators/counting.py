"""Estimators that only count frames: naive, single-photon and unambiguous."""

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, as_flux
from mux_core.data.frames import Frames
from mux_core.data.records import Records
from mux_core.data.result import Result
from mux_core.estimators.common import Options, conclude, flux_from_counts
from mux_core.execution.jit import kernel
from mux_core.likelihood.row_column.moments import crossings


def naive(frames: Frames, options: Options) -> Result:
    """Count a photon on every pixel whose lines all fired."""
    if frames.layout.wiring is None:
        counts = crossings(frames, cancel=options.cancel)
    else:
        counts = frames.sources.pixels_of(frames.tally(options.cancel).candidate)
    return conclude(frames, options, *flux_from_counts(counts, frames.n_frames))


def single_photon(frames: Frames, options: Options) -> Result:
    """Compare each pixel's single-photon frames with the empty frames."""
    if frames.layout.wiring is None:
        empty: Array | int
        singles, empty = crossings(frames, 1, 1, cancel=options.cancel), empty_frames(frames)
        dropped = frames.records.numbers.size - frames.census()["single"]
    else:
        counts = frames.tally(options.cancel)
        singles, empty = frames.sources.pixels_of(counts.single), frames.census()["empty"]
        dropped = int(counts.kinds.sum() - counts.single.sum())
    return conclude(frames, options, *flux_from_counts(singles, singles + empty), dropped=dropped)


def unambiguous(frames: Frames, options: Options) -> Result:
    """Use the frames that are empty, or lie wholly in the pixel's row or wholly in its column."""
    frames.layout.require_rows_and_columns(options.label)
    rows, cols = (np.zeros(real.shape) for real in frames.layout.tiling.real_lines)
    _count_lone_lines(frames.records, rows, cols)
    # A pixel's own single-photon frames lie both in its row and in its column.
    singles = crossings(frames, 1, 1, cancel=options.cancel)
    out_of = empty_frames(frames) + rows[:, :, None] + cols[:, None, :] - singles
    flux, saturated = flux_from_counts(crossings(frames, 1, cancel=options.cancel), out_of)
    census = frames.census()
    dropped = census["ambiguous"] + census["one_sided"]
    return conclude(frames, options, flux, saturated, dropped=dropped)


def naive_bias(flux: ArrayLike) -> Array:
    """Return the bias of the naive estimate of q on a plain array.

    It is the chance that a pixel is off while its row and its column both fire.

    Examples
    --------
    >>> naive_bias([[0.0, 0.5], [0.5, 0.0]]).round(3)
    array([[0.155, 0.   ],
           [0.   , 0.155]])
    """
    flux = as_flux(flux)
    rest_of_row, rest_of_col = (flux.sum(axis, keepdims=True) - flux for axis in (1, 0))
    return np.exp(-flux) * np.expm1(-rest_of_row) * np.expm1(-rest_of_col) + 0.0


def empty_frames(frames: Frames) -> Array:
    """Count the frames in which each tile was silent, with shape (n_tiles, 1, 1)."""
    tiles, n_tiles = frames.records.tiles, frames.layout.n_tiles
    busy = np.bincount(tiles, minlength=n_tiles) if n_tiles > 1 else np.array([tiles.size])
    return (frames.n_frames - busy).astype(np.float64)[:, None, None]


@kernel
def _count_lone_lines(records: Records, rows: Array, cols: Array) -> None:
    """Count the frames that lie wholly in each row, and wholly in each column."""
    for t in range(records.numbers.size):
        first, last, a = records.starts[t], records.starts[t + 1], records.n_rows[t]
        b = last - first - a
        if a == 1 and b:
            rows[records.tiles[t], records.lines[first]] += 1
        if b == 1 and a:
            cols[records.tiles[t], records.lines[last - 1]] += 1
