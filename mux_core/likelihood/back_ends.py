"""Which back end serves which wiring."""

import threading

from mux_core.data.frames import Frames
from mux_core.likelihood.model import Likelihood
from mux_core.likelihood.row_column.back_end import RowColumn
from mux_core.likelihood.wired.back_end import Wired


def likelihood_of(
    frames: Frames, *, background: bool | None = None, cancel: threading.Event | None = None
) -> Likelihood:
    """Return the likelihood of `frames`. By default it has backgrounds if the frames show any."""
    back_end: type[Likelihood] = RowColumn if frames.layout.wiring is None else Wired
    if background is None:
        background = back_end.shows_background(frames)
    return back_end(frames, background=background, cancel=cancel)
