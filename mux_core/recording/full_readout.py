"""The image that data from a fully addressed array give with no multiplexing."""

import threading
from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.estimators.full import from_pixel_counts
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.io.recordings.pixel_events import PixelEvents
from mux_core.io.recordings.stacks import StackReader
from mux_core.metrics import flux_error, psnr
from mux_core.readouts.base import Estimate
from mux_core.recording import survey
from mux_core.stream.framing import FrameSplitter
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup
from mux_core.sums.tag_image import as_result


def pixel_mean(
    reader: StackReader,
    setup: Setup,
    span: Range,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Result:
    """Return the image that a per-pixel stack gives with no multiplexing."""
    on: Array = np.zeros((), np.int64)
    n_frames, splitter = 0, FrameSplitter(setup, span)
    for block, done in reader.pixels(survey.VALUES_A_CHUNK):
        check_cancel(cancel)
        if progress is not None:
            progress(done)
        for _, run in splitter.slices(len(block)):
            on, n_frames = on + block[run].sum(axis=0), n_frames + run.stop - run.start
        if splitter.cuts.ended:
            break
    if not n_frames:
        raise MuxError(f"{reader.name} has no frames in that time range.")
    return replace(from_pixel_counts(on, n_frames), frame_seconds=setup.window)


def event_counts(
    reader: PixelEvents, span: Range, progress: Progress | None, cancel: threading.Event | None
) -> Result:
    """Return the image that a list of pixel events gives with no multiplexing: their histogram."""
    counts, first, last = np.zeros(reader.layout.shape), None, 0
    for events in reader.events(survey.TAGS_A_CHUNK):
        check_cancel(cancel)
        if progress is not None:
            progress(events.done)
        if (times := events.times).size:
            if events.periods is not None:
                times = times + np.rint(events.periods * (reader.period or 0)).astype(np.int64)
            first = int(times.min()) if first is None else first
            since, last = times - first, max(last, int(times.max()) - first + 1)
            inside = (since.clip(0) >= span.start) & (since < (span.stop or np.inf))
            more = np.bincount(events.channels[inside], minlength=counts.size)
            counts += more.reshape(counts.shape)
    if (length := min(last, span.stop or last) - span.start) <= 0:
        raise MuxError(f"{reader.name} has no events in that time range.")
    nowhere = np.zeros(counts.shape, bool)
    return as_result(reader.layout, "full", length, Estimate(counts, counts.clip(1)), nowhere)


def cost_of_multiplexing(full: Result, image: Result) -> str | None:
    """Return the score of an image against the full readout of its data, if that shows light."""
    by_rate = full.frameless and full.rate is not None and image.rate is not None
    truth, estimate = (full.rate, image.rate) if by_rate else (full.flux, image.flux)
    assert truth is not None and estimate is not None
    if not truth[~image.unmeasured].any():
        return None
    return (
        f"PSNR {psnr(truth, estimate):.1f} dB (absolute scale), "
        f"total flux {flux_error(truth, estimate):+z.1%}"
    )
