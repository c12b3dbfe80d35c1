"""The one pass over a recording. It is fed chunk by chunk, and has an image at any moment."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.frame_tally import Tally
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.estimators.pairwise import PairCounter
from mux_core.estimators.table import TABLE
from mux_core.execution import parallel
from mux_core.io.recordings.base import Tags
from mux_core.ledger.auditor import Auditor
from mux_core.ledger.watching import Watcher
from mux_core.readouts.base import Readout
from mux_core.readouts.table import readout_for
from mux_core.stream.framing import Framer, FrameSplitter, is_frameless
from mux_core.stream.ordering import Sorter, by_period
from mux_core.stream.pulse_clock import PulseClock
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Slicer, Stretch
from mux_core.sums.image import Exposure, FrameExposure, TagExposure

#: Makes the `Sum` of a stretch. Threads call it at once.
Summing = Callable[[Readout, Stretch], Any]
_Ready = tuple[int, Readout, Stretch]  # with its step
_SUMS_AT_ONCE = 16


class Sum(Protocol):
    """What stretches of a recording add up to: an image's counts, histograms, or a list.

    A sum never changes. Time-lapses, the live image, threads and clusters differ only in which
    sums they add.
    """

    def __add__(self, other: Self) -> Self: ...

    @property
    def nbytes(self) -> int:
        """The memory that grows with the recording."""


class Scan:
    """Adds up chunks of a recording, step by step. No result depends on where the chunks are cut.

    It is not safe to share between threads, but the exposures that it gives never change.

    Parameters
    ----------
    setup : Setup
        For time tags with no window, as `measure` completes it.
    span : Range
    method : str or None
        The method whose images will be asked for, which decides what is kept; None for no image.
        Memory is constant for None, ``pairwise`` and ``coincidence``.
    ready_made : bool
        The chunks are `Frames`, and not `Tags` that have passed the check of their time axis.
    period : float, optional
        The picoseconds between the syncs of T3 data.
    tallied : bool
        Also keep the `tally` from which frames are tested against the model.
    summing : callable, optional
        Makes another sum of each stretch of tags than the method's. No frames are then cut.
    auditor : Auditor, optional
        Checks the tags, and repairs those that are not cut into frames.
    """

    layout: Layout

    def __init__(
        self,
        setup: Setup,
        span: Range = Range(),  # noqa: B008 (it is immutable)
        method: str | None = "pairwise",
        *,
        ready_made: bool = False,
        period: float | None = None,
        tallied: bool = False,
        summing: Summing | None = None,
        auditor: Auditor | None = None,
    ) -> None:
        self.setup, self.span, self.method, self._tallied = setup, span, method, tallied
        selects = setup.sync_marks == "reference" and (method is None or TABLE[method].on_tags)
        self.frameless = not ready_made and (
            summing is not None or selects or is_frameless(setup, period)
        )
        self.synced = not ready_made and (setup.sync is not None or by_period(period, setup))
        self.sorter = Sorter(setup, period, framed=not self.frameless)
        self.auditor = auditor
        self._watcher = Watcher(auditor, span, period) if auditor and not self.frameless else None
        self._cutter: FrameSplitter | Framer | Slicer
        if ready_made:
            self._cutter = FrameSplitter(setup, span)
        elif self.frameless:
            self.readout = readout = readout_for(setup).of(setup)
            keep_events = method is not None and TABLE[method].keeps_events
            self._summing = summing or partial(TagExposure.of, keep_events=keep_events)
            recovery = int(readout.timing.hold_off.max())
            clock = PulseClock.of(setup, period, gated=summing is None)
            self._cutter = Slicer(span, (auditor or readout).reach, recovery, clock)
        else:
            self._cutter = Framer(setup, span, period)
        self.cuts, self.tally = self._cutter.cuts, None
        self.declared: set[int] = set()  # dead, as the set-up or the file says
        if not ready_made:
            self._take_layout(setup.layout, ())
        self._steps: dict[int, Any] = {}
        self._counter: PairCounter | None = None
        self._dead_frames: Array | None = None
        self._n_frames = 0
        self._finished = False

    tally: Tally | None
    #: If set, it takes each step and its sum as soon as the next begins. A chunk may hold many.
    on_step: Any = None

    @property
    def step(self) -> int | None:
        """The step that is being filled; None outside the range."""
        waiting = self.auditor.step if self.auditor and self.frameless else None
        return None if self._finished else self._cutter.step if waiting is None else waiting

    @property
    def nbytes(self) -> int:
        """The memory taken by what is kept for the method."""
        return sum(part.nbytes for part in self._steps.values())

    @property
    def seconds(self) -> float:
        """The time of the exposures that have not been taken."""
        return sum(part.seconds for part in self._steps.values())

    def add(self, chunk: Tags | Frames) -> None:
        """Take the next chunk. The last 10 ms of tags wait for any that come late."""
        if isinstance(self._cutter, FrameSplitter):
            assert isinstance(chunk, Frames)
            chunk = self._ready_made(chunk)
            for step, run in self._cutter.slices(len(chunk)):
                self._keep([(step, chunk if run == slice(0, len(chunk)) else chunk[run])])
        else:
            assert isinstance(chunk, Tags)
            self._keep(self._cutter.add(*self.sorter.add(chunk)))
            if self._watcher is not None:
                self._watcher.add(chunk)

    def finish(self) -> None:
        """Count what still waits. No chunk may follow."""
        if not isinstance(self._cutter, FrameSplitter) and not self.cuts.ended:
            self._keep(self._cutter.add(*self.sorter.finish()))
            self._keep(self._cutter.finish())
        if self._watcher is not None:
            self._watcher.finish()
        elif self.auditor is not None:
            self._sum(list(self.auditor.finish()))
        self._finished = True

    def take(self, *, unfinished: bool = False) -> dict[int, Any]:
        """Remove and return the sums of the steps that are complete, or of all so far.

        A step that was wholly lost is missing.
        """
        steps = [step for step in self._steps if unfinished or step != self.step]
        return {step: self._steps.pop(step) for step in steps}

    def image(self, exposure: Exposure, dead: Collection[int] = (), **options: Any) -> Result:
        """Return the image of an exposure, with the lines `dead` and the declared ones unmeasured.

        `options` are those of `reconstruct`, without a prior.
        """
        assert self.method is not None
        told = self._dead_frames is not None and "blindness" not in self.setup.measured
        if told and "blinding" in TABLE[self.method].options and not options.get("blindness"):
            options = {"blinding": self.setup.blindness} | options
        image = exposure.image(self.method, sorted({*self.declared, *dead}), **options)
        length = self.cuts.frame_length
        return replace(image, frame_seconds=length / 1e12) if length else image

    def _take_layout(self, layout: Layout, dead: Iterable[int]) -> None:
        self.layout, self.declared = layout, self.setup.dead_lines(layout) | set(dead)
        if self._tallied and not self.frameless:
            self.tally = Tally(layout)

    def _ready_made(self, frames: Frames) -> Frames:
        """Return frames without the counts of lines that the set-up declares dead."""
        if not hasattr(self, "layout"):
            self.setup.check_layout(frames.layout)
            self._take_layout(frames.layout, frames.dead_lines)
        if self.declared <= set(frames.dead_lines):
            return frames
        numbers, lines = frames.to_hits()
        kept = ~np.isin(lines, list(self.declared))
        return Frames.from_hits(frames.layout, len(frames), numbers[kept], lines[kept])

    def _keep(self, parts: Iterable[tuple[int, Any]]) -> None:
        if isinstance(self._cutter, Slicer):
            self._sum(list(self._audited(self._cutter, parts)))
        else:
            for step, frames in parts:
                self._enter(step, self._of_frames(frames))

    def _audited(self, slicer: Slicer, parts: Iterable[tuple[int, Stretch]]) -> Iterator[_Ready]:
        for step, stretch in parts:
            if self.auditor is None:
                yield step, self.readout, stretch
            else:
                yield from self.auditor.add(step, stretch)
                slicer.reach = self.auditor.reach

    def _sum(self, ready: list[_Ready]) -> None:
        parts = [
            (step, readout, part)
            for step, readout, stretch in ready
            for part in stretch.split(readout.stretch_tags, readout.reach)
        ]
        for first in range(0, len(parts), _SUMS_AT_ONCE):
            some = parts[first : first + _SUMS_AT_ONCE]
            sums = parallel.run(lambda part: self._summing(*part[1:]), some)
            for (step, *_), new in zip(some, sums, strict=True):
                self._enter(step, new)

    def _enter(self, step: int, new: Sum) -> None:
        for earlier in [k for k in self._steps if k < step] if self.on_step else ():
            self.on_step(earlier, self._steps.pop(earlier))
        self._steps[step] = self._steps[step] + new if step in self._steps else new

    def _of_frames(self, frames: Frames) -> FrameExposure:
        layout, crossed = self.layout, self.layout.wiring is None
        if not self._n_frames:
            gated = frames.blinded is not None
            self._dead_frames = self._blind_frames(gated=gated)
            if self.method == "pairwise":
                layout.require_rows_and_columns("On frames, Pairwise")
            if self.method == "pairwise" or (crossed and self._dead_frames is not None):
                self._counter = PairCounter(layout, self._dead_frames, gated=gated)
        self._n_frames += len(frames)
        if self.tally is not None:
            self.tally.add(frames)
        runs = (frames,) if self.method not in (None, "pairwise") else ()
        sizes = frames.size_counts() if crossed else np.zeros((1, 1))
        return FrameExposure(
            layout=layout,
            n_frames=len(frames),
            seconds=len(frames) * (self.cuts.period or 0) / 1e12,
            line_counts=frames.line_counts(),
            quiet=np.array([sizes[0].sum(), sizes[:, 0].sum(), sizes[0, 0]], float),
            census=frames.census(),
            dead_frames=self._dead_frames,
            counts=None if self._counter is None else self._counter.add(frames),
            runs=runs,
        )

    def _blind_frames(self, *, gated: bool) -> Array | None:
        """The frames after its own for which a line that fired may be blind, if there are any.

        A fixed window takes no account of a dead time unless the user gave one.
        """
        timing, period = self.setup.timing(self.layout), self.cuts.period
        hold = timing.get("hold_off", timing.get("dead_time"))
        unasked = not self.synced and "dead_time" in self.setup.measured
        if hold is None or not period or unasked:
            return None
        if self.setup.sync_marks == "frames":  # steady light comes up to a frame's end
            hold = hold + 0.9 * (self.cuts.frame_length or period) * (hold > 0)
        frames = (np.floor if self.synced else np.ceil)(hold / period).astype(np.int64)
        return frames if frames.any() or gated else None
