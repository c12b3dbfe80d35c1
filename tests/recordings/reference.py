"""A small recording, and its frames worked out tag by tag in plain Python."""

import numpy as np

import mux_core as mux

FLUX = np.random.default_rng(0).uniform(0.01, 0.1, (3, 4))
WIRING = {"rows": "1-3", "cols": "4-7", "window": "100ns"}
WINDOW = 100_000


def small_tags(n_frames=1500, rng=0, **faults):
    """Channels, and times in steps of 25 ps, which every format can hold. It has a long pause."""
    tags = mux.simulate_tags(FLUX, n_frames, jitter="200ps", rng=rng, **faults)
    times = tags["time_ps"] // 25 * 25
    times[times >= n_frames // 2 * WINDOW] += 200_000 * WINDOW
    return tags["channel"], times


def frames_of(channels, times, rows=(1, 2, 3), cols=(4, 5, 6, 7), window=WINDOW):
    """The number of frames, and the set of (frame, line) that fired."""
    numbers = [int(time) // window for time in times]
    first, lines = min(numbers), [*rows, *cols]
    pairs = zip(numbers, channels, strict=True)
    return max(numbers) - first + 1, {(n - first, lines.index(c)) for n, c in pairs if c in lines}


def as_set(frames):
    return frames.n_frames, set(zip(*(part.tolist() for part in frames.to_hits()), strict=True))
