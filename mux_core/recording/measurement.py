"""Complete a set-up from the first tags of a recording: its delays, jitter and dead times."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.steps import SAMPLE_TAGS, calibrate
from mux_core.calibration.sync import UNBROKEN_SYNCS
from mux_core.camera.layout import Layout
from mux_core.io.recordings.base import Tags
from mux_core.ledger.calibrating import measure_repaired
from mux_core.readouts.base import GLANCE, Measurement, NoLight
from mux_core.readouts.table import readout_for
from mux_core.recording.sync_settings import read_sync
from mux_core.stream.ordering import SYNC, Sorter, is_synced
from mux_core.stream.pulse_clock import PulseClock
from mux_core.stream.ranges import Range
from mux_core.stream.setup import TIMING, Setup
from mux_core.stream.stretches import Stretch

_BLOCKS = 32  # of a sample, whose rates are compared
_BRIGHTER = 1.5  # times the rate of the sample before, at which another is worth measuring


def tags_wanted(setup: Setup, period: float | None = None) -> int:
    """Return how many tags `measure` would like to see; 0 if the set-up needs nothing."""
    return max(readout_for(setup).tags_wanted(setup, period), GLANCE * is_synced(setup, period))


def first_tags(
    chunks: Iterable[Tags], setup: Setup, span: Range, period: float | None, size: int
) -> Stretch:
    """Return the first `size` tags of a range, with the first syncs and those beside a tag."""
    return next(_samples(chunks, setup, span, period, size))


def _samples(
    chunks: Iterable[Tags], setup: Setup, span: Range, period: float | None, size: int
) -> Iterator[Stretch]:
    """Yield a range `size` tags at a time. The last sample may be empty."""
    clock = PulseClock.of(setup, period)
    parts = [(np.empty(0, np.int32), np.empty(0, np.int64), np.array(clock.known, np.int64))]
    wanted, room = size, UNBROKEN_SYNCS

    def sample() -> Stretch:
        lines, times, syncs = map(np.concatenate, zip(*parts, strict=True))
        return replace(Stretch.of(lines, times), syncs=syncs, period=clock.period)

    for lines, times in _inside(chunks, Sorter(setup, period, framed=False), span):
        while times.size:
            hits = np.flatnonzero(lines >= 0)[: wanted + 1]
            stop, hits = hits[wanted] if hits.size > wanted else times.size, hits[:wanted]
            syncs = times[:stop][lines[:stop] == SYNC]
            kept = np.arange(syncs.size + 1) < room
            following = np.searchsorted(syncs, times[hits], side="right")
            kept[following] = kept[following - 1] = kept[0] = kept[-2:] = True
            parts.append((lines[hits], times[hits], syncs[kept[:-1]] - clock.offset))
            lines, times, wanted, room = (
                lines[stop:],
                times[stop:],
                wanted - hits.size,
                room - syncs.size,
            )
            if not wanted:
                yield sample()
                parts, wanted, room = parts[:1], size, UNBROKEN_SYNCS
    yield sample()


def _inside(chunks: Iterable[Tags], sorter: Sorter, span: Range) -> Iterator[tuple[Array, Array]]:
    """Yield the lines and times of a range, in order."""

    def settled() -> Iterable[tuple[Array, Array]]:
        yield from map(sorter.add, chunks)
        yield sorter.finish()

    origin = None
    for lines, times in (part for part in settled() if part[1].size):
        origin = int(times[0]) if origin is None else origin
        stop = times.size if span.stop is None else np.searchsorted(times, origin + span.stop)
        inside = slice(np.searchsorted(times, origin + span.start), stop)
        yield lines[inside], times[inside]
        if stop < times.size:
            return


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
    """Measure what `setup` lacks, from the first `chunks`; see `Readout.measure`.

    With a sync, a dark start is passed over: the search goes on wherever the light grows.
    """
    if not (size := SAMPLE_TAGS if delays else tags_wanted(setup, period)):
        return Measurement(setup)
    samples = _samples(chunks, setup, span, period, size)
    by_readout = partial(
        readout_for(setup).measure, period=period, name=name, delays=delays, cancel=cancel
    )
    if not is_synced(setup, period):
        return _first_lit(
            lambda tags: measure_repaired(partial(by_readout, setup), setup, tags, cancel), samples
        )
    best, most, tried = None, -1, 0.0
    for sample in samples:
        lit = _from_the_light(sample)
        rate = lit.times.size / max(lit.duration, 1)
        if best is None or (rate > _BRIGHTER * tried and lit.times.size > most):
            sync, clock = read_sync(setup, sample, lit, period)
            if best is None or sync.locked or not best[2].locked:
                best, most = (lit, clock, sync), lit.times.size * sync.locked
            tried = rate * (lit.times.size == sample.times.size)
        if most >= size / 4:
            break
    assert best is not None
    lit, clock, sync = best
    pulse = PulseClock.of(clock.setup, period).period
    lit = replace(lit, period=pulse if sync.locked else None)
    found = measure_repaired(partial(by_readout, clock.setup), clock.setup, lit, cancel)
    return replace(
        found,
        assumed=(*clock.assumed, *found.assumed),
        notes=(*clock.notes, *found.notes),
        warnings=clock.warnings | found.warnings,
    )


def _first_lit(
    measure: Callable[[Stretch], Measurement], samples: Iterator[Stretch]
) -> Measurement:
    """Measure on the first sample, or if that shows no light, on a later one that is brighter."""
    failures, tried = list[NoLight](), -1.0
    for sample in samples:
        if (rate := sample.times.size / max(sample.duration, 1)) > _BRIGHTER * tried:
            try:
                return measure(sample)
            except NoLight as error:
                failures, tried = [*failures, error], rate
    raise failures[-1]


def _from_the_light(sample: Stretch) -> Stretch:
    """Return a sample without a start that is far darker than what follows."""
    starts = np.arange(_BLOCKS + 1) * (sample.times.size - 1) // _BLOCKS
    if starts[1] < _BLOCKS:
        return sample
    lengths = np.diff(sample.times[starts])
    first = starts[np.argmax(lengths <= 2 * _BRIGHTER * lengths.min())]
    return sample.part(int(sample.times[first]), sample.end, 0) if first else sample


def of_pixel_events(setup: Setup) -> Measurement:
    """Complete the set-up of events that are multiplexed in software, which leaves no flaw."""
    flawless = dict(zip(TIMING, (0.0, 1e-12, 0.0, 0.0, "lines"), strict=True))
    said = "Each event fires its row and its column at one instant, with no jitter or dead time."
    return Measurement(setup.replace(**flawless), TIMING, (said,))


def is_steady(tags: Stretch, layout: Layout) -> bool:
    """Tell whether a sample shows no pulses."""
    return calibrate(tags.lines, tags.times, layout, dead_time=0).pulses is None
