"""Calibrating on a sample that may itself need repair."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.ledger.looks import Look
from mux_core.ledger.repairs import Repairs
from mux_core.readouts.base import Measurement
from mux_core.readouts.table import readout_for
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch

_TAGS = 50_000  # that show the jitter from one photon to the next


def measure_repaired(
    measure: Callable[[Stretch], Measurement],
    setup: Setup,
    sample: Stretch,
    cancel: threading.Event | None,
) -> Measurement:
    """Return what `measure` adds to `setup`, as it holds at the start of a sample.

    Echoes would pass for pulses or for the dead time, and a delay that moves for jitter.
    """
    none = Repairs.none(setup.layout.n_lines)
    sample = none.with_echoes_of(sample).apply(sample)
    found = measure(sample)
    kept = found.setup.pair_window in (None, setup.pair_window)
    if kept or setup.window or not sample.times.size:
        return found
    aligned = replace(none, delays=added_delays(setup, found.timed))
    start = aligned.apply(sample.split(_TAGS, 0)[0])
    if (narrow := readout_for(setup).of(found.timed).narrowed(start)) is None:
        return found
    tracks = Look.at(sample, sample.duration, narrow, aligned).following(cancel).repairs.tracks
    if not tracks:
        return found
    moving = replace(none, tracks=tracks)
    again = measure(replace(moving, delays=-moving.shifts(sample.begin)).apply(sample))
    narrower = (again.setup.pair_window or np.inf) < 0.8 * (found.setup.pair_window or 0)
    return again if narrower else found


def added_delays(old: Setup, new: Setup) -> Array:
    """Return the picoseconds by which each line's delay is longer in `new`."""
    more = [
        new.delays.get(k, 0) - old.delays.get(k, 0) if k is not None else 0 for k in old.channels
    ]
    return np.rint(1e12 * np.array(more, float)).astype(np.int64)
