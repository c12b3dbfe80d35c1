"""Pixels that go blind within a frame, so that a photon hides the later ones on its lines.

No two counted photons then share a line. So every frame has as many rows as columns, where two
photons on one row would otherwise give one row and two columns.
"""

import numpy as np

from mux_core.arguments import Array

HIDING = "A photon blinds the pixels of its lines for the rest of its frame"
SUSPECTED = (
    "Lines fire together less often than Poisson light would give, so the flux may be too low. A "
    "photon may blind the array within its frame, or the scene moves. Dim the light."
)


def survival(rivals: Array) -> Array:
    """Return the chance that a photon comes before all of `rivals` photons, on average so many."""
    rivals = np.maximum(rivals, 1e-9)
    return -np.expm1(-rivals) / rivals


def sentence(gain: float) -> str:
    """What a result says about it."""
    return f"{HIDING}. That hid {1 - 1 / gain:.1%} of the photons, which was made good."
