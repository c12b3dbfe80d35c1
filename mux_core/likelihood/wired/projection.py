"""Frames of another wiring, seen on two kinds of line alone, as if those were rows and columns.

Their closed form then tells how the light varies, and shows crosstalk and hidden photons.
"""

import operator
import threading
from functools import reduce

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import MAX_SIDE, Layout
from mux_core.data.frames import Frames
from mux_core.likelihood.row_column.closed_form import ClosedForm, light_and_closed_form
from mux_core.likelihood.row_column.hold_off import HoldOff
from mux_core.likelihood.row_column.moments import Moments, count_moments
from mux_core.likelihood.row_column.variation import Variation

_HITS = 1 << 22  # at a time
_MOST_CROSSINGS = 1 << 22


def project(
    frames: Frames, dead_frames: Array | None, cancel: threading.Event | None
) -> tuple[Variation, ClosedForm] | None:
    """Return the light and the closed form; None unless each pixel fires a line of both kinds."""
    sources = frames.layout.sources()
    rows, cols = (np.flatnonzero(sources.kinds == k) for k in range(2))
    crossed = sum(sources.over_lines(sources.kinds == k).any(axis=0) * 1 for k in range(2)) == 2
    small = max(rows.size, cols.size) <= MAX_SIDE and rows.size * cols.size <= _MOST_CROSSINGS
    if not (small and np.all(crossed, where=sources.n_pixels > 0) and frames.records.lines.size):
        return None
    layout, kept = Layout((rows.size, cols.size)), np.append(rows, cols)
    places = np.full(sources.n_lines, -1, np.int32)
    places[kept] = np.arange(kept.size)
    hold_off = None if dead_frames is None else HoldOff(layout, dead_frames[kept])

    def count(run: Frames) -> Moments:
        numbers, lines = run.to_hits()
        own = (lines := places[lines]) >= 0
        run = Frames.from_hits(layout, len(run), numbers[own], lines[own])
        if hold_off is None:
            return count_moments(run, cancel)
        live, held, _ = hold_off.split(run)
        return count_moments(live, cancel, held)

    step = max(1, len(frames) * _HITS // frames.records.lines.size)
    runs = (frames[first : first + step] for first in range(0, len(frames), step))
    return light_and_closed_form(reduce(operator.add, map(count, runs)))
