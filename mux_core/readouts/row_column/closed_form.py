"""Rates from counts alone: the pairs seen while both lines were live, less those by chance."""

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.timing import spread
from mux_core.readouts.row_column.counting import Tables


def closed_form(counts: Tables) -> tuple[Array, Array]:
    """Return each pixel's rate, unbiased and so maybe negative, and its rate of chance pairs."""
    layout, timing = counts.layout, counts.timing
    live, both = counts.live_times
    rows, cols = spread(counts.live_tags / np.maximum(live, 1), layout)
    row_holds, col_holds = spread(timing.hold_off > 0, layout)
    seen = counts.live_pairs / np.maximum(both, 1)
    half, lost = counts.bunching * counts.window / 2, timing.blindness == "pixels"
    # A chance pair begins with a photon elsewhere on one line. A line that has no dead time can
    # also begin one with a photon of the pixel itself, and fire again.
    chance = np.zeros(seen.shape)
    for _ in range(4):
        own = np.clip(seen - chance, 0, np.minimum(rows, cols))
        row_first = (rows - own * row_holds) * (cols - own * (row_holds & lost))
        col_first = (cols - own * col_holds) * (rows - own * (col_holds & lost))
        chance = half * (row_first + col_first)
    # A photon that also fires a neighbouring line makes two pairs.
    row_doubled, col_doubled = spread(counts.crosstalk, layout)
    return (seen - chance) / (1 + (row_doubled + col_doubled) / 2), chance


def variance(rates: Array, chance: Array, counts: Tables) -> Array:
    """Return the closed form's variance. No rate is known to better than one photon."""
    both = np.maximum(counts.live_times[1], 1)
    return np.maximum((rates + chance) * both, 1) / both**2
