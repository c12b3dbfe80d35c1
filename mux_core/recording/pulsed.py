"""What a recording with a sync says about when in the pulse its photons came."""

import operator
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from mux_core.camera.layout import Layout
from mux_core.data.arrivals import Arrivals
from mux_core.data.result import Result
from mux_core.durations import picoseconds
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, part_of
from mux_core.io.recordings.base import SettingNeeded, TagReader, Tags
from mux_core.readouts.base import GLANCE
from mux_core.readouts.table import readout_for
from mux_core.recording.recipe import Recipe
from mux_core.recording.source import Source, in_order
from mux_core.recording.survey import Survey, feed, tag_chunks
from mux_core.stream.ordering import is_synced
from mux_core.stream.pulse_clock import PulseClock
from mux_core.sums.arrivals import Bins, Cube, PulsedImage
from mux_core.sums.mean_image import mean_image
from mux_core.sums.photons import Portion, portions_of
from mux_core.sums.pulses import Fitted, fit_pulses, portion_tags

_Cancel = threading.Event | None

_SPREAD = 1.3  # jitters; light that is narrower says nothing of which tags belong together
_LONG = 1 << 24  # tags, beyond which frames are fitted a portion at a time
_PORTION_BYTES, _BYTES_A_PIXEL = 1 << 24, 1 << 13  # of frames: some thousand photons a pixel
_OF_FRAMES = ("dead_frames", "blindness", "blinding")
_COARSE = 4  # jitters, in a bin
_FINER = "The bins are far wider than the jitter. A gate (a window and an offset) gives finer ones."
_USED = "The photons are spread over the period, so their times were used to rule out ghosts."


def pulse_period(source: Source, cancel: _Cancel) -> float | None:
    """Return the picoseconds between the pulses, if there is a sync and they are even."""
    if not (source.has_tags and is_synced(source.given, source.period)):
        return None
    return PulseClock.of(source.measured(cancel).timed, source.period).period


def gate_of(source: Source) -> tuple[int, int] | None:
    """Return the start and the length of the gate, if the user gave one."""
    given = source.given
    return None if given.window is None else (picoseconds(given.offset), picoseconds(given.window))


def gains_from_phases(source: Source, recipe: Recipe) -> bool:
    """Tell whether the method is ``mle``, and does better on the tags' times than on frames."""
    if not _by_pulse(source, recipe) or any(recipe.options.get(k) is not None for k in _OF_FRAMES):
        return False
    period, found = pulse_period(source, recipe.cancel), source.measured(recipe.cancel)
    if not period or "jitter" in found.assumed:
        return False
    timing = readout_for(found.timed).of(found.timed).timing
    sample = source.sample(GLANCE, recipe.cancel, found.timed)
    phases = np.sort(sample.phases(sample.times))
    # In Gaussian light, half of all pairs of tags lie within 0.954 deviations of each other.
    reach = 0.954 * _SPREAD * max(timing.jitter, timing.pair_window / 10, 1)
    later = np.searchsorted(np.append(phases, phases + period), phases + reach, side="right")
    return bool(2 * (later - np.arange(phases.size)).sum() < phases.size**2 / 2)


def image(source: Source, recipe: Recipe, progress: Progress | None, *, lit: bool) -> Result | None:
    """Return the ``mle`` of pulses in constant memory; None where holding frames does as well."""
    by_phase, cancel = gains_from_phases(source, recipe), recipe.cancel
    if not (by_phase or (_by_pulse(source, recipe) and _is_long(source, cancel))):
        return None
    survey = source.surveyed(part_of(progress, 0, 0.2), cancel, lit=lit)
    if by_phase and "bunching" in source.remarks({}).warnings:
        by_phase = False  # only frames allow for light that blinds most while it is brightest
        if not _is_long(source, cancel):
            return None
    if not by_phase:
        return reduce(mean_image, _of_frames(source, survey, recipe, part_of(progress, 0.2, 1)))
    found = image_of(source.sums(Portion.of, progress, cancel), survey, cancel)
    count = getattr(survey.total, "n_frames", found.n_frames)
    return replace(found, n_frames=count, frames_used=count)


def image_of(sums: Iterable[Portion], survey: Survey, cancel: _Cancel) -> Result:
    """Return the image of some stretches, with their pulses for frames."""
    parts = map(PulsedImage.of, _fitted(sums, survey.scan.layout, cancel))
    found = reduce(operator.add, parts).result(survey.dead_lines)
    return replace(found, notes=(*found.notes, _USED))


def fitted_portions(source: Source, progress: Progress | None, cancel: _Cancel) -> Iterator[Fitted]:
    """Make a pass, and yield the fit to each portion."""
    layout = source.measured(cancel).setup.layout
    return _fitted(source.sums(Portion.of, progress, cancel), layout, cancel)


def arrivals(
    source: Source, bin_width: Any, progress: Progress | None, cancel: _Cancel
) -> Arrivals:
    """Return the histograms, without the remarks on the recording."""
    name = source.reader.name
    if not source.has_tags:
        raise MuxError(f"{name} holds frames. Arrival times need time tags with a sync.")
    if not is_synced(source.given, source.period):
        raise SettingNeeded("Arrival times need a sync: give the laser's channel.", sync="0")
    width = None if bin_width is None else picoseconds(bin_width, "bin_width")
    if not (period := pulse_period(source, cancel)):
        source.surveyed(None, cancel)  # which says so if the channel has no tags
        raise MuxError(f"Arrival times need a sync with a steady period, and {name} has none.")
    setup = source.measured(cancel).timed
    readout = readout_for(setup).of(setup)
    bins = Bins.of(readout, period, gate_of(source), width)
    cube = Cube(bins, int(np.prod(setup.layout.shape)), _tick(source, cancel))
    images: list[PulsedImage] = []
    for fit in fitted_portions(source, progress, cancel):
        cube.add(fit)
        images = [reduce(operator.add, images, PulsedImage.of(fit))]
    survey = source.surveyed()
    found = cube.result(images[0], survey.dead_lines)
    if width is None and bins.width > _COARSE * max(readout.timing.jitter, 50):
        found = replace(found, notes=(*found.notes, _FINER))
    return replace(found, n_pulses=getattr(survey.total, "n_frames", found.n_pulses))


def _by_pulse(source: Source, recipe: Recipe) -> bool:
    """Tell whether ``mle`` is asked of frames that are whole pulses."""
    if recipe.method != "mle" or not source.has_tags or source.given.window:
        return False
    setup = source.measured(recipe.cancel).setup
    return not source.frameless and setup.sync_marks != "reference"


def _fitted(sums: Iterable[Portion], layout: Layout, cancel: _Cancel) -> Iterator[Fitted]:
    past = None
    for portion in portions_of(sums, portion_tags(layout)):
        fit = fit_pulses(portion.parts, past, cancel)
        past = fit.as_past()
        yield fit
        del fit


def _of_frames(
    source: Source, survey: Survey, recipe: Recipe, progress: Progress | None
) -> Iterator[Result]:
    """Yield the image of each portion of the frames. What is left over joins the last."""
    scan = source.scan(survey.scan.setup, source.span, recipe.method, recipe.cancel)
    enough = max(_PORTION_BYTES, _BYTES_A_PIXEL * int(np.prod(scan.layout.shape)))
    waiting: list[Any] = []
    for _ in feed(source.reader, scan, progress, recipe.cancel):
        for more in scan.take(unfinished=True).values():
            last = [waiting.pop()] if waiting and waiting[-1].nbytes < enough else []
            waiting.append(reduce(operator.add, [*last, more]))
        if len(waiting) > 1 and waiting[-1].nbytes >= enough:
            yield recipe.estimate(scan, waiting.pop(0), survey.found, None)
    yield recipe.estimate(scan, reduce(operator.add, waiting), survey.found, None)


def _first_chunk(source: Source, cancel: _Cancel) -> Tags | None:
    reader = source.reader
    assert isinstance(reader, TagReader)
    chunks = (tags for tags in tag_chunks(reader, source.given, None, cancel) if tags.times.size)
    return next(chunks, None)


def _is_long(source: Source, cancel: _Cancel) -> bool:
    tags = in_order(lambda: _first_chunk(source, cancel))
    return tags is not None and tags.times.size > _LONG * tags.done


def _tick(source: Source, cancel: _Cancel) -> float:
    """Return the step of the tagger's clock: what the file states, or what its times lie on."""
    tags, stated = _first_chunk(source, cancel), getattr(source.reader, "tick", 1.0)
    times = np.unique([0] if tags is None else tags.times[:GLANCE])
    return float(max(stated, np.gcd.reduce(np.diff(times)) if times.size > 8 else 1))
