"""Complete a set-up from the first tags of a recording: its delays, jitter and dead times."""

import threading
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.steps import SAMPLE_TAGS, calibrate
from mux_core.camera.layout import Layout
from mux_core.io.recordings.base import Tags
from mux_core.readouts.base import Measurement
from mux_core.readouts.table import readout_for
from mux_core.stream.ordering import SYNC, Sorter
from mux_core.stream.ranges import Range
from mux_core.stream.setup import TIMING, Setup
from mux_core.stream.stretches import Stretch

_MOST_SYNCS = 2_000_000


def tags_wanted(setup: Setup, period: float | None = None) -> int:
    """Return how many tags `measure` would like to see; 0 if the set-up needs nothing."""
    return readout_for(setup).tags_wanted(setup, period)


def first_tags(
    chunks: Iterable[Tags], setup: Setup, span: Range, period: float | None, size: int
) -> Stretch:
    """Return the first `size` tags of a range, with the first syncs."""
    sorter, origin, room = Sorter(setup, period, framed=False), None, _MOST_SYNCS
    parts = [(np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, np.int64))]

    def settled() -> Iterable[tuple[Array, Array]]:
        yield from map(sorter.add, chunks)
        yield sorter.finish()

    for lines, times in (part for part in settled() if part[1].size):
        origin = int(times[0]) if origin is None else origin
        stop = times.size if span.stop is None else np.searchsorted(times, origin + span.stop)
        inside = slice(np.searchsorted(times, origin + span.start), stop)
        ended, lines, times = stop < times.size, lines[inside], times[inside]
        used, syncs = lines >= 0, times[lines == SYNC][:room]
        parts.append((lines[used][:size], times[used][:size], syncs))
        size, room = size - parts[-1][0].size, room - syncs.size
        if not size or ended:
            break
    lines, times, syncs = map(np.concatenate, zip(*parts, strict=True))
    return replace(Stretch.of(lines, times), syncs=syncs)


def measure(
    chunks: Iterable[Tags],
    setup: Setup,
    span: Range = Range(),  # noqa: B008 (it is immutable)
    period: float | None = None,
    *,
    name: str,
    delays: bool = False,
    cancel: threading.Event | None = None,
) -> Measurement:
    """Measure what `setup` lacks, from the first `chunks`; see `Readout.measure`."""
    if not (size := SAMPLE_TAGS if delays else tags_wanted(setup, period)):
        return Measurement(setup)
    first = first_tags(chunks, setup, span, period, size)
    return readout_for(setup).measure(setup, first, period, name=name, delays=delays, cancel=cancel)


def of_pixel_events(setup: Setup) -> Measurement:
    """Complete the set-up of events that are multiplexed in software, which leaves no flaw."""
    flawless = dict(zip(TIMING, (0.0, 1e-12, 0.0, 0.0, "lines"), strict=True))
    said = "Each event fires its row and its column at one instant, with no jitter or dead time."
    return Measurement(setup.replace(**flawless), TIMING, (said,))


def is_steady(tags: Stretch, layout: Layout) -> bool:
    """Tell whether a sample shows no pulses."""
    return calibrate(tags.lines, tags.times, layout, dead_time=0).pulses is None
