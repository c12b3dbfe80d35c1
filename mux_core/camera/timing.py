"""How an array behaves in time. Every time here is in picoseconds."""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import Buses
from mux_core.camera.layout import Layout

BLINDNESS = ("lines", "pixels")


@dataclass(frozen=True, eq=False)
class Timing:
    """What the simulator takes, what calibration returns and what a set-up stores.

    Attributes
    ----------
    jitter : int
        The standard deviation of one tag's time.
    pair_window : int
        A row and a column at most this far apart may be one photon.
    dead_time : ndarray
        How long each line is blind after a tag.
    hold_off : ndarray
        How long after a tag each line has recovered for certain. Until then it is *held*, and
        afterwards *live*.
    blindness : str
        ``"lines"`` if a photon on a blind line still fires its other line, ``"pixels"`` if not.
    delays : ndarray or int
        How late each line's tags arrive. A readout is given tags with these taken off.
    afterpulse, afterpulse_delay
        The chance of a false tag after a true one, and the mean wait for it once the line has
        recovered. A measured `hold_off` lasts until they are over, and leaves these at 0.
    transit, buses
        On delay lines, the transit of the column bus and of any row bus, and all else about them.
        `pair_window` is then how far a photon's check may be off.
    pixel_dead_time, array_dead_time : int
        How long a photon blinds its own pixel, and every pixel, if the lines' gaps do not show it.
    blinded_by_any_tag : bool
        Whether a tag that came alone blinds the array too.
    """

    jitter: int
    pair_window: int
    dead_time: Array
    hold_off: Array
    blindness: str
    delays: Array | int = 0
    afterpulse: float = 0.0
    afterpulse_delay: int = 0
    transit: tuple[int, ...] = ()
    buses: Buses | None = None
    pixel_dead_time: int = 0
    array_dead_time: int = 0
    blinded_by_any_tag: bool = False


def by_tile(lines: Array, times: Array, layout: Layout) -> tuple[Array, Array, Array]:
    """Return the tags tile after tile, each in order of time, and the bounds of the tiles."""
    if layout.n_tiles == 1:
        return lines, times, np.array([0, lines.size])
    tiles = layout.tiling.line_places[0].astype(np.min_scalar_type(layout.n_tiles))[lines]
    order = np.argsort(tiles, kind="stable")
    sizes = np.bincount(tiles, minlength=layout.n_tiles)
    return lines[order], times[order], np.concatenate([[0], np.cumsum(sizes)])


def pixel_parts(layout: Layout) -> Array:
    """Return a number for each line: a row's plus a column's is their pixel in a flat stack."""
    (tiles, places), (h, w) = layout.tiling.line_places, layout.tile
    return np.where(
        np.arange(layout.n_lines) < layout.n_row_lines, (tiles * h + places) * w, places
    )


def spread(values: Array, layout: Layout) -> tuple[Array, Array]:
    """Return the rows' and the columns' values, shaped to broadcast over a stack of tiles."""
    rows, cols = layout.tiling.split_lines(values)
    return rows[:, :, None], cols[:, None, :]


def line_sums(for_rows: Array, for_cols: Array, layout: Layout) -> Array:
    """Return, for each line, the sum over its pixels of the stack given for its kind."""
    return layout.tiling.join_lines(for_rows.sum(axis=2), for_cols.sum(axis=1))
