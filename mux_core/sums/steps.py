"""Count a stream of ordered tags with no frames, step by step, leaving out overflow gaps."""

from collections.abc import Iterator

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.timing import Timing
from mux_core.readouts.row_column.counting import Counter, Counts
from mux_core.readouts.wired.counting import WiredCounter, WiredCounts
from mux_core.stream.framing import Cuts
from mux_core.stream.ordering import LOST_FROM, LOST_TO, keep_hits
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup

Slices = Iterator[tuple[int, Counts | WiredCounts]]  # each with its step

_EDGE = 0  # an event that is no mark in the stream


class Slicer:
    """Takes what a `Sorter` gives, and yields counts whenever a step ends or a gap begins."""

    def __init__(self, setup: Setup, span: Range, *, keep_events: bool) -> None:
        self.cuts, self.step = Cuts(), None
        self._layout, self._edges, self._keep = setup.layout, span.edges(), keep_events
        self._timing = Timing(**setup.timing(self._layout))
        self._dead = setup.dead_lines(self._layout)
        self._counter: Counter | WiredCounter | None = None
        self._origin = self._now = 0  # the first tag's time, and just after the latest one's
        self._lost_until: float | None = None
        self._waiting = np.empty(0, np.int32), np.empty(0, np.int64)

    step: int | None

    @property
    def nbytes(self) -> int:
        """The memory taken by what has not yet been yielded."""
        return 0 if self._counter is None else self._counter.nbytes

    def add(self, lines: Array, times: Array) -> Slices:
        """Take the next tags. The arrays are overwritten."""
        if not times.size or self.cuts.ended:
            return
        if self._counter is None:
            self._origin = int(times[0])
            self._counter = (
                Counter(self._layout, self._timing, self._origin, keep_events=self._keep)
                if self._layout.wiring is None
                else WiredCounter(self._layout, self._timing, self._origin, self._dead)
            )
        self._now = int(times[-1]) + 1
        edges = self._edges.until(self._now - 1 - self._origin)
        events = [(self._origin + time, _EDGE, step) for time, step in edges]
        if lines.min() < 0:
            marks = np.flatnonzero(lines <= LOST_FROM)
            events += [(int(times[k]), int(lines[k]), None) for k in marks]
            kept = keep_hits(lines, times)
            lines, times = lines[:kept], times[:kept]
        self._waiting = lines, times
        for time, kind, step in sorted(events, key=lambda event: event[0]):
            yield from self._close(time)
            if kind == _EDGE:
                self.step = step
            else:  # a line may have fired unseen just before the end of a gap
                recovered = time + int(self._timing.hold_off.max())
                self._lost_until = recovered if kind == LOST_TO else np.inf
        self._recover(self._now)
        self._count_until(self._now)
        if not self._wanted:
            self._cut(self._now)
        self.cuts.ended = self.step is None and self._edges.exhausted

    def finish(self) -> Slices:
        """Yield the last counts."""
        if self._counter is not None:
            yield from self._close(self._now)

    def so_far(self) -> Counts | WiredCounts | None:
        """Return the counts that have not yet been yielded, and change nothing."""
        return self._counter.counts(self._now) if self._counter and self._wanted else None

    @property
    def _wanted(self) -> bool:
        return self.step is not None and self._lost_until is None

    def _close(self, time: int) -> Slices:
        self._recover(time)
        counts = self._cut(time)
        if self.step is not None and self._wanted and counts.duration:
            yield self.step, counts

    def _recover(self, time: int) -> None:
        if self._lost_until is not None and self._lost_until <= time:
            self._cut(int(self._lost_until))
            self._lost_until = None

    def _cut(self, time: int) -> Counts | WiredCounts:
        counts = self._count_until(time).cut(time)
        if self.step is not None and self._lost_until is not None:
            self.cuts.lost_time += counts.duration
        return counts

    def _count_until(self, time: int) -> Counter | WiredCounter:
        assert self._counter is not None
        lines, times = self._waiting
        if count := int(np.searchsorted(times, time)):
            self._counter.add(lines[:count], times[:count])
            self._waiting = lines[count:], times[count:]
        return self._counter
