"""Feed a file to a `Scan`, and refuse what the file and the set-up show to be hopeless."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mux_core.arguments import check_memory
from mux_core.data.frames import Frames
from mux_core.durations import exact_picoseconds, format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.io.recordings.base import FrameReader, Hints, TagReader, Tags
from mux_core.recording.skipping import chunks_for
from mux_core.stream.channels import format_channels
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup
from mux_core.sums.image import Exposure
from mux_core.sums.scan import Scan
from mux_core.sums.tag_exposure import TagExposure

TAGS_A_CHUNK = 1 << 20
VALUES_A_CHUNK = 1 << 21
_PHOTONS_A_TICK = 0.1  # with more, rounded times no longer tell photons apart
_TICKS_A_JITTER = 5


@dataclass(frozen=True)
class Survey:
    """A pass over a file, and what it has added up."""

    reader: TagReader | FrameReader
    scan: Scan
    total: Exposure
    found: list[int]  # dead, as the counts show
    on_cluster: bool = False

    @classmethod
    def of(cls, reader: TagReader | FrameReader, scan: Scan, total: Exposure) -> "Survey":
        """Return the survey of an exposure, with its dead lines if they are to be sought."""
        seeks = scan.setup.find_dead and not getattr(reader, "complete", False)
        return cls(reader, scan, total, total.find_dead(scan.declared) if seeks else [])

    def lone_tags(self) -> float:
        """Return how many tags came from photons that some of their lines were blind to."""
        if isinstance(self.total, TagExposure):
            return self.total.lone_tags()
        assert self.scan.auditor is not None
        blind = self.total.blind_share.clip(max=0.99)
        return float(self.scan.auditor.account.paired @ (blind / (1 - blind)))

    @property
    def dead_lines(self) -> list[int]:
        return sorted({*self.scan.declared, *self.found})


def hints_of(setup: Setup) -> Hints:
    """Return what a set-up tells the reader of a file."""
    return Hints(
        unit=None if setup.unit is None else exact_picoseconds(setup.unit, "The time unit"),
        rows=setup.rows,
        cols=setup.cols,
        used={*setup.channels, setup.sync} - {None},
        shape=setup.shape,
        tile=setup.tile,
        window=None if setup.window is None else picoseconds(setup.window),
        sync_period=None if setup.sync_period is None else setup.sync_period * 1e12,
        bit_order=setup.bit_order,
    )


def with_map_of(reader: TagReader | FrameReader, setup: Setup) -> Setup:
    """Return `setup` with the channel map of a list of pixel events, which needs none."""
    if not isinstance(reader, TagReader) or (layout := reader.layout) is None:
        return setup
    if setup.wiring is not None or setup.lines:
        raise MuxError(f"{reader.name} lists pixel events, which go onto rows and columns only.")
    lines = range(1, layout.n_lines + 1)
    rows, cols = lines[: layout.n_row_lines], lines[layout.n_row_lines :]
    own = setup.replace(rows=rows, cols=cols, shape=layout.shape, sync=None, delays=None)
    if setup.channels not in ((), own.channels) or setup.sync is not None or setup.delays:
        reader.note("These are pixel events, so the channel map, sync and delays are not used.")
    return own


def tag_chunks(
    reader: TagReader,
    setup: Setup,
    progress: Progress | None,
    cancel: threading.Event | None,
    start: int = 0,
) -> Iterator[Tags]:
    """Yield the tags for a range from `start` on, unless they are rounded too coarsely."""
    for tags in chunks_for(reader, setup, start, TAGS_A_CHUNK):
        check_cancel(cancel)
        if progress is not None:
            progress(tags.done)
        check_rounding(reader, setup, tags)
        yield tags


def feed(
    reader: TagReader | FrameReader,
    scan: Scan,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Iterator[None]:
    """Run the pass, pausing after each chunk and at the end, so that its steps can be taken."""
    chunks: Iterator[tuple[Tags | Frames, float]]
    if isinstance(reader, TagReader):
        needed = tag_chunks(reader, scan.setup, None, cancel, scan.span.start)
        chunks = ((tags, tags.done) for tags in needed)
    else:
        chunks = reader.chunks(VALUES_A_CHUNK)
    for chunk, done in chunks:
        check_cancel(cancel)
        scan.add(chunk)
        if progress is not None:
            progress(done)
        check_room(reader.name, scan.span, scan.nbytes, done)
        yield
        if scan.cuts.ended:
            break
    scan.finish()
    yield


def check_room(name: str, span: Range, size: int, done: float) -> None:
    """Refuse a pass that will not fit in memory, if it holds `size` bytes with a share `done`."""
    if not size:
        return
    whole = size / max(done, 1e-9) if span == Range() and size > 2**24 else size
    try:  # the parts and their joined copy exist together
        check_memory(2 * whole - size, f"Holding the data of {name}")
    except MuxError as error:
        raise MuxError(
            f"{error}. Use the method pairwise, which streams, or a time range."
        ) from None


def run_survey(
    reader: TagReader | FrameReader,
    scan: Scan,
    progress: Progress | None,
    cancel: threading.Event | None,
    steps: Range | None = None,
) -> Survey:
    """Run a whole pass of one step. It ends as soon as a time-lapse would have too many `steps`."""
    for _ in feed(reader, scan, progress, cancel):
        if steps is not None:
            steps.check_steps(scan.seconds * 1e12, scan.cuts.frame_length)
    if (total := scan.take().get(0)) is None:
        raise MuxError(_why_nothing(reader, scan))
    return Survey.of(reader, scan, total)


def check_map(name: str, setup: Setup, channels: dict[int, int], *, lit: bool = True) -> None:
    """Refuse a channel map that could give only a black image. In the dark, one side may be."""
    sides = {"row channel": setup.rows, "column channel": setup.cols} if lit and setup.rows else {}
    for what, mapped in ({"channel of the channel map": setup.channels} | sides).items():
        if channels and not channels.keys() & mapped:
            raise MuxError(
                f"{name} has no tags on any {what} ({format_channels(mapped)}). Its channels are "
                f"{format_channels(list(channels)[:200])}{' and more' * (len(channels) > 200)}."
            )


def check_rounding(reader: TagReader, setup: Setup, tags: Tags) -> None:
    """Say so if the times of a file's latest `tags` are too coarse for the set-up.

    A coarse tick and an ideal pulsed source put tags on a grid too, so that is a warning. Refused
    are only 32-bit floats, and photons that share a time where there are no frames.
    """
    if not (setup.has_map and reader.period is None and tags.times.size):
        return
    if (tick := reader.axis.rounding) <= 1:
        return
    grid, repeated = format_time(tick), reader.axis.repeats > 0.01
    decimal = str(tick).rstrip("0") == "1" and tags.times[-1] % tick == 0
    single_floats = tick.bit_count() == 1 and abs(tags.times[-1]) >> 22 >= tick
    rounded = single_floats or (decimal and (repeated or reader.format.startswith("text")))
    jitter = 0 if "jitter" in setup.measured or setup.pair_window else setup.jitter
    than, more, hopeless = "", "", single_floats
    if setup.sync is not None:
        coarse = (np.diff(tags.times[tags.channels == setup.sync]) == 0).sum() > 10
        than = "the time between syncs" * bool(coarse)
    elif setup.window is not None:
        width = picoseconds(setup.window)
        than = f"the window of {format_time(width)}" * (tick > width)
    elif rounded and jitter and tick > _TICKS_A_JITTER * picoseconds(jitter):
        than = f"the jitter of {format_time(picoseconds(jitter))}"
    elif repeated or tags.times.size / 2 * tick > _PHOTONS_A_TICK * max(np.ptp(tags.times), tick):
        than, hopeless = "the jitter, so that photons share a time", True
        more = " If the light is pulsed, give its sync channel (--sync)."
    cure = " If a spreadsheet did that, use the tagger's own file, or save every digit." * bool(
        decimal
    )
    if than and hopeless:
        raise MuxError(
            f"The times in {reader.name} are rounded to {grid}, which is more than {than}.{cure} "
            f"A window of {grid} or more would work.{more}"
        )
    if than:
        said = (
            f"All times in {reader.name} lie on a grid that is coarser than {than}. Unless the "
            "light comes in pulses on that grid, they were rounded: use a window as long as the "
            f"grid's step.{cure}"
        )
        reader.warn(said, cause=True)


def _why_nothing(reader: TagReader | FrameReader, scan: Scan) -> str:
    name, sync, channels = reader.name, scan.setup.sync, scan.sorter.channels
    if isinstance(reader, TagReader):
        if not channels:
            return f"{name} holds no time tags."
        if sync is not None and sync not in channels and reader.period is None:
            listed = format_channels(list(channels)[:200])
            return f"{name} has no tags on the sync channel, {sync}. Its channels are {listed}."
        if scan.cuts.lost_frames or scan.cuts.lost_time:
            return f"All of {name} was lost to an overflow of the tagger."
    things = "tags" if scan.frameless else "frames"
    if scan.span.start or scan.span.stop is not None:
        return (
            f"{name} has no {things} in that time range, which counts from its first {things[:-1]}."
        )
    return f"{name} holds no {things}."
