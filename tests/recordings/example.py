"""Make the examples in ``data/recordings``: ``python -m recordings.example`` from ``tests``."""

import numpy as np
from recordings import writers

import mux_core as mux
from mux_core.bundled import data_path
from mux_core.recording import Setup, simulate_tags

FLUX = mux.scene("camera", shape=(32, 32), ppf=3)
SKEWS = np.random.default_rng(1).uniform(0, 8e-9, 64)
DETECTOR = mux.Detector(
    row_efficiency=0.97,
    col_efficiency=0.95,
    row_dark=np.where(np.arange(32) == 20, 0.2, 0.002),
    col_dark=0.002,
    dead_cols=[27],
)
PATH = data_path("recordings/simulated.ptu")

STEADY_PATH = data_path("recordings/steady.ptu")
STEADY_RATE = mux.scene("camera", shape=(32, 32), ppf=1) * 50e6  # photons a second
STEADY_DEAD_TIMES = np.random.default_rng(2).uniform(70e-9, 90e-9, 64)


def steady_tags():
    dark = np.where(np.arange(32) == 20, 2e3, 20.0)
    return simulate_tags(
        STEADY_RATE / 1000,
        5,
        window="1ms",
        detector=mux.Detector(row_dark=dark, col_dark=20.0),
        skew=SKEWS,
        jitter="80ps",
        dead_time=STEADY_DEAD_TIMES,
        afterpulse=0.01,
        rng=0,
    )


DELAY_PATH = data_path("recordings/delay_lines.ptu")
DELAY_RATE = mux.scene("camera", shape=(32, 32), ppf=1) * 5e6


def delay_line_tags():
    detector = mux.Detector(transit="80ns", line_efficiency=[0.99, 0.95, 0.99, 0.99])
    timing = {"skew": "8ns", "jitter": "150ps", "dead_time": "20ns"}
    return simulate_tags(DELAY_RATE / 1000, 8, window="1ms", detector=detector, rng=0, **timing)


if __name__ == "__main__":
    tags = simulate_tags(FLUX, 80_000, detector=DETECTOR, skew=SKEWS, jitter="80ps", rng=0)
    comment = "Simulated by photon-mux. Not a measurement."
    writers.ptu_t2(PATH, tags["channel"], tags["time_ps"], tick=5, comment=comment)
    setup = Setup(rows="1-32", cols="33-64", window="100ns", dead_cols=[27])
    setup.save(PATH.with_suffix(".toml"))

    tags = steady_tags()
    writers.ptu_t2(STEADY_PATH, tags["channel"], tags["time_ps"], tick=5, comment=comment)
    Setup(rows="1-32", cols="33-64").save(STEADY_PATH.with_suffix(".toml"))

    tags = delay_line_tags()
    writers.ptu_t2(DELAY_PATH, tags["channel"], tags["time_ps"], tick=5, comment=comment)
