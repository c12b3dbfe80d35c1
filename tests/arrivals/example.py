"""Make the pulsed example recordings: ``python -m arrivals.example`` from ``tests``."""

import numpy as np
from recordings import writers

import mux_core as mux

PERIOD, PULSES = 50_000, 60_000
_ROWS, _COLS = 0.75 * (np.indices((32, 32)) - 15.5)


def _within(row, col, radius):
    """Return 1 in the middle of a disc, falling to 0 at its edge as a ball does."""
    return np.sqrt((1 - ((_ROWS - row) ** 2 + (_COLS - col) ** 2) / radius**2).clip(0))


# A cell with a nucleus and two bright vesicles, in a medium that glows faintly.
_CELL, _NUCLEUS = _within(0, 0, 10.5), _within(-2, 2, 4.5) > 0
_VESICLES = (_within(5, -3, 2.4) > 0) | (_within(-2, -6, 1.8) > 0)
CELL_FLUX = 0.5 + 1.2 * _CELL + 0.8 * _VESICLES
LIFETIME = np.select([_NUCLEUS, _VESICLES, _CELL > 0], [3.6, 1.6, 2.5], 1.0) * 1e-9

# A ball and a box in front of a slanting wall.
_BALL, _BOX = _within(-2, -4, 6.5), (abs(_ROWS - 6) < 4) & (abs(_COLS - 6.5) < 3.5)
ROOM_FLUX = np.select([_BALL > 0, _BOX], [0.6 + _BALL, 0.6], 1.0)
DEPTH = np.select([_BALL > 0, _BOX], [1.5 - 0.25 * _BALL, 1.7], 2.1 + 0.015 * _COLS)  # metres

SCENES = {
    "lifetime": (CELL_FLUX, {"delay": "5ns", "lifetime": LIFETIME}),
    "depth": (ROOM_FLUX, {"delay": 2 * DEPTH / 299_792_458}),
}

if __name__ == "__main__":
    for name, (flux, timing) in SCENES.items():
        array = {"window": "50ns", "pulse": "100ps", "jitter": "70ps", "dead_time": "60ns"}
        tags = mux.simulate_tags(
            2 * flux / flux.sum(), PULSES, **array, **timing, sync=False, rng=0
        )
        path = mux.data_path(f"recordings/{name}.ptu")
        writers.ptu_t3(path, tags["channel"], tags["time_ps"], period=PERIOD, tick=5)
        mux.Setup(rows="1-32", cols="33-64").save(path.with_suffix(".toml"))
