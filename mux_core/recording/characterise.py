"""`characterise`, which reads a dark and a flat recording."""

import threading
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.each_line import line_crosstalk, line_dead_times, line_jitters
from mux_core.calibration.steps import SAMPLE_TAGS, calibrate
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, part_of
from mux_core.files.text import Source
from mux_core.recording.characterisation.array import Characterisation
from mux_core.recording.corrections import correct
from mux_core.recording.recording import Recording
from mux_core.stream.setup import Setup


def characterise(
    dark: Any,
    flat: Any,
    setup: Setup | Source | None = None,
    *,
    method: str = "mle",
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **settings: Any,
) -> Characterisation:
    """Measure an array from a recording with the shutter closed, and one under even light.

    Parameters
    ----------
    dark, flat : Recording, or anything that one opens
    setup, **settings
        As for `Recording`.
    method : {"mle", "pairwise"}
    progress, cancel
        As in `simulate`.
    """
    if method not in ("mle", "pairwise"):
        raise MuxError(f"An array is characterised with mle or pairwise, not {method!r}.")
    lit = Recording(flat, setup, **settings)
    if timed := lit.kind == "tags" and not lit.has_pixels:
        lit = lit.calibrated(cancel=cancel)
    even = lit.reconstruct(method, progress=part_of(progress, 0, 0.7), cancel=cancel)
    closed = lit.dark_image(dark, method, part_of(progress, 0.7, 1), cancel)
    usable = ~correct(even, dark=closed, flat=even).unmeasured
    if usable.sum() <= np.count_nonzero(~even.unmeasured) / 2:
        raise MuxError(
            f"{lit.name} is clearly brighter than the dark on only {usable.sum():,} of "
            f"{usable.size:,} pixels. Give the dark first, and a long flat of the whole array."
        )
    found, layout = lit.setup, even.layout
    if layout is not None and not found.has_map:  # frames say themselves how they are wired
        wiring = layout if layout.name == "custom" else layout.name
        named = {"tile": layout.tile} if layout.wiring is None else {"wiring": wiring}
        found = found.replace(shape=layout.shape, **named)
    return Characterisation(closed, even, found, _timing(lit, cancel) if timed else {})


def _timing(flat: Recording, cancel: threading.Event | None) -> dict[str, Array]:
    """Return each line's times in seconds, and its crosstalk."""
    setup, layout = flat.setup, flat.setup.layout
    tags, known = Recording(flat, setup).first_tags(SAMPLE_TAGS, cancel), setup.timing(layout)
    found = {
        "delay": np.array([0.0 if k is None else setup.delays.get(k, 0) for k in setup.channels])
    }
    found |= {name: ps / 1e12 for name, ps in known.items() if name in ("jitter", "dead_time")}
    if layout.pixel_lines.shape[2] < layout.n_lines:  # the lines of a photon fire together
        own = calibrate(tags.lines, tags.times, layout, find_delays=False, cancel=cancel)
        found["jitter"] = line_jitters(own.sample, own.timing.pair_window) / 1e12
        found["crosstalk"] = line_crosstalk(own.sample, own.timing.pair_window)
        found["dead_time"] = line_dead_times(own.sample) / 1e12
        if own.pulses is not None:  # the dark between pulses hides where a dead time ends
            del found["dead_time"]
    silent = np.bincount(tags.lines, minlength=layout.n_lines) == 0
    return {name: np.where(silent, np.nan, values) for name, values in found.items()}
