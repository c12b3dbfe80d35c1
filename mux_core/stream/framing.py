"""Cut a stream of ordered tags into frames: by fixed windows or by gates on a sync."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.durations import picoseconds
from mux_core.io.recordings.base import SettingNeeded
from mux_core.stream._frame_packing import pack_frames
from mux_core.stream.ordering import IGNORED, LOST_FROM, SYNC, by_period, is_synced, keep_hits
from mux_core.stream.pulse_clock import PulseClock, locate, pulse_numbers
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup

NEEDS_WINDOW = "To become frames, time tags need a window (the length of one) or a sync channel."
_NEVER = 2**62
INTERVALS_KEPT, _INTERVALS_FOR_PERIOD = 100_000, 15

Runs = Iterator[tuple[int, Frames]]  # each with its step, which it never straddles


def is_frameless(setup: Setup, period: float | None) -> bool:
    """Tell whether time tags are used as they are. `period` is that of T3 data."""
    return bool(setup.col_bus) or (setup.window is None and setup.sync is None and period is None)


@dataclass
class Cuts:
    """What cutting a recording into steps has shown so far. Times are in picoseconds."""

    ended: bool = False  # the range is over, so further data are of no use
    origin: int | None = None  # the first tag's time, where there are no frames
    frame_length: float | None = None  # for which a frame is open
    period: float | None = None  # from the start of one frame to that of the next
    outside_gates: int = 0
    blinding: int = 0  # of those tags, the ones that may have left their line blind in a gate
    lost_frames: int = 0
    lost_time: int = 0  # to overflows, where there are no frames
    uneven: bool = False  # frames between syncs differ in length
    overlapping: bool = False  # gates are longer than the time between syncs


class _Windows:
    """Frames on a grid that starts at 0 on the tagger's clock."""

    def __init__(self, width: int, offset: int = 0, *, gated: bool = False) -> None:
        self._width, self._offset, self._gated = width, offset, gated

    def locate(self, lines: Array, times: Array) -> tuple[Array, Array | None]:
        """Each tag's frame, and if it may be outside a gate, its time since that opened."""
        if self._gated:
            return np.divmod(times, self._width)
        return (times - self._offset if self._offset else times) // self._width, None

    def origin(self, number: int) -> tuple[int, int] | None:
        """The first frame's number and starting time, from the first tag's number."""
        return number, number * self._width + self._offset

    def first_from(self, time: int) -> int:
        """The first frame that starts at `time` or later."""
        return -((self._offset - time) // self._width)


class _Gates:
    """Frames that start at each pulse of a sync. Their methods are those of `_Windows`."""

    def __init__(self, width: int | None, period: float | None) -> None:
        self._width, self._period = width, period
        self._base, self._syncs = 0, np.empty(0, np.int64)  # the latest, and the first's number
        self._counted: Array = np.empty(0, np.int64)  # their pulses after that one
        self.intervals = np.empty(0, np.int64)

    def locate(self, lines: Array, times: Array) -> tuple[Array, Array | None]:
        if self._syncs.size:
            self._base += int(self._counted[-1])
        self._syncs = syncs = np.concatenate([self._syncs[-1:], times[lines == SYNC]])
        self._counted = pulse_numbers(syncs, self._period)
        if (room := INTERVALS_KEPT - self.intervals.size) > 0:
            steps = np.diff(syncs[: room + 1]) / np.diff(self._counted[: room + 1])
            self.intervals = np.concatenate([self.intervals, steps])
        if not syncs.size:
            return np.full(times.size, -1), np.full(times.size, _NEVER)
        numbers, phases = locate(times, syncs, self._period, self._counted)
        numbers += self._base
        if numbers[0] < 0:
            return numbers, np.where(numbers < 0, _NEVER, phases)
        return numbers, phases if self._width else None

    def origin(self, number: int) -> tuple[int, int] | None:
        return (0, int(self._syncs[0])) if self._syncs.size else None

    def first_from(self, time: int) -> int:
        before = locate(np.array([time - 1]), self._syncs, self._period, self._counted)[0]
        return max(self._base + int(before[0]) + 1, 0)

    def describe(self, cuts: Cuts) -> None:
        """Enter how long the frames were open."""
        cuts.frame_length = self._width
        if self.intervals.size:
            lengths = self.intervals.clip(max=self._width or _NEVER)
            low, typical, high = np.percentile(lengths, [2, 50, 98])
            cuts.frame_length = float(lengths[lengths <= 3 * typical].mean()) or None
            cuts.uneven = high - low > 0.1 * typical
            cuts.overlapping = self._width is not None and typical < 0.99 * self._width
            cuts.period = self._period or float(np.median(self.intervals[:_INTERVALS_FOR_PERIOD]))


class _Hits:
    """Holds the hits that are not yet in a run, and leaves out the frames lost to overflows."""

    def __init__(self, layout: Layout, first: int, cuts: Cuts, *, blinded: bool) -> None:
        self._layout, self._cuts, self.next = layout, cuts, first
        self._numbers, self._lines = np.empty(0, np.int64), np.empty(0, np.int32)
        self._blinded = (self._numbers, self._lines) if blinded else None
        self._lost: list[list[int]] = []

    def blind(self, numbers: Array, lines: Array) -> None:
        """Take frames, in any order, that open while these lines are blind."""
        if self._blinded is not None:
            numbers, lines = (
                np.append(self._blinded[0], numbers),
                np.append(self._blinded[1], lines),
            )
            order = np.argsort(numbers, kind="stable")
            self._blinded = numbers[order], lines[order]

    def add(self, numbers: Array, lines: Array) -> None:
        """Take ordered tags. The arrays are overwritten."""
        if lines.min() < 0:
            for k in np.flatnonzero(lines <= LOST_FROM):
                self._mark(int(numbers[k]), lines[k] == LOST_FROM)
            kept = keep_hits(lines, numbers)
            numbers, lines = numbers[:kept], lines[:kept]
        if self._lines.size:
            held = self._lines
            if self._numbers[0] == self._numbers[-1]:  # in one frame, a line need be held only once
                held = np.unique(held)
            numbers = np.concatenate([self._numbers[: held.size], numbers])
            lines = np.concatenate([held, lines])
        self._numbers, self._lines = numbers, lines

    def _mark(self, number: int, begins: bool) -> None:
        end = _NEVER if begins else number + 1
        if self._lost and number < self._lost[-1][1]:
            self._lost[-1][1] = end
        else:
            self._lost.append([number, end])

    def cut(self, stop: int, wanted: bool) -> Frames | None:
        """Return the frames before number `stop`, if they are wanted and there are any."""
        start, self.next = self.next, max(stop, self.next)
        lost = np.array([*self._lost, [_NEVER, _NEVER]]).clip(start, self.next).T - start
        self._lost = [span for span in self._lost if span[1] > self.next]
        n_lost = int(np.sum(lost[1] - lost[0])) * wanted
        n_frames = (self.next - start - n_lost) * wanted
        self._cuts.lost_frames += n_lost

        def take(numbers: Array, lines: Array) -> tuple[Frames | None, tuple[Array, Array]]:
            first, count = np.searchsorted(numbers, [start, self.next])
            rest = numbers[count:], lines[count:]
            numbers, lines = numbers[first:count] - start, lines[first:count]
            if n_lost:
                gap = np.searchsorted(lost[1], numbers, side="right")
                before = np.concatenate([[0], np.cumsum(lost[1] - lost[0])])
                kept = numbers < lost[0][gap]
                numbers, lines = (numbers - before[gap])[kept], lines[kept]
            return pack_frames(self._layout, n_frames, numbers, lines) if n_frames else None, rest

        frames, (self._numbers, self._lines) = take(self._numbers, self._lines)
        if self._blinded is None:
            return frames
        blinded, self._blinded = take(*self._blinded)
        return frames and Frames(self._layout, n_frames, frames.records, (), blinded)


class Framer:
    """Takes what a `Sorter` gives, and yields the frames that are complete."""

    def __init__(self, setup: Setup, span: Range, period: float | None) -> None:
        self.cuts = cuts = Cuts()
        self._layout, self._edges, self._pace = setup.layout, span.edges(), 1.0
        self._width = width = None if setup.window is None else picoseconds(setup.window)
        self._offset, timing = picoseconds(setup.offset), setup.timing(self._layout)
        self._clock: _Windows | _Gates
        pulse = PulseClock.of(setup, period).period
        if by_period(period, setup) and (period := pulse):
            self._clock = _Windows(max(1, round(period)), gated=width is not None)
            self._pace = round(period) / period
            cuts.frame_length, cuts.period = min(width or period, period), period
            cuts.overlapping = (width or 0) > 1.01 * period
        elif setup.sync is not None:
            self._clock = _Gates(width, pulse)
        elif width is not None:
            self._clock = _Windows(width, picoseconds(setup.offset))
            cuts.frame_length = cuts.period = width
        else:
            raise SettingNeeded(NEEDS_WINDOW, window="100ns")
        # A tag outside the gates blinds its line too.
        self._pulse, self._hold = pulse or 0.0, timing.get("hold_off", timing.get("dead_time"))
        if not (pulse and width and width < pulse and is_synced(setup, period)):
            self._hold = None
        self._hits: _Hits | None = None
        self._origin = self._last = 0  # the first frame's time, and the latest frame's number
        self.step: int | None = None
        self._due: deque[tuple[int, int | None]] = deque()  # edges whose frame numbers are known

    def add(self, lines: Array, times: Array) -> Runs:
        """Take the next tags. `lines` is overwritten."""
        if not times.size:
            return
        clock = self._clock
        known = clock.intervals.size if isinstance(clock, _Gates) else 0
        numbers, phases = clock.locate(lines, times)
        if isinstance(clock, _Gates) and clock.intervals.size > known:
            clock.describe(self.cuts)
        ends = numbers[[0, -1]]
        if phases is not None and isinstance(clock, _Windows):  # outside, a tag keeps to its sync
            outside = phases[[0, -1]] >= self._width
            ends = np.where(outside, (times[[0, -1]] + self._offset) // round(self._pulse), ends)
        if self._hits is None and (first := clock.origin(int(ends[0]))):
            blinded = self._hold is not None and self._layout.wiring is None
            self._hits = _Hits(self._layout, first[0], self.cuts, blinded=blinded)
            self._origin = first[1]
        if phases is not None:
            self._gate(lines, numbers, phases)
        if self._hits is None:
            return
        self._last, elapsed = int(ends[1]), int(times[-1]) - self._origin
        self._hits.add(numbers, lines)
        for time, step in self._edges.until(elapsed if self._pace == 1 else elapsed / self._pace):
            time = time if self._pace == 1 else round(time * self._pace)
            self._due.append((clock.first_from(self._origin + time), step))
        # Nothing leaves before the period is known, so that it does not depend on the chunks.
        if not isinstance(clock, _Gates) or clock.intervals.size >= _INTERVALS_FOR_PERIOD:
            yield from self._runs(self._last)

    def finish(self) -> Runs:
        """Yield the last frames."""
        if isinstance(self._clock, _Gates):
            self._clock.describe(self.cuts)
        yield from self._runs(self._last + 1)

    def _gate(self, lines: Array, numbers: Array, phases: Array) -> None:
        """Leave out the tags outside the gates, and note in which frames they blind their lines."""
        outside = np.flatnonzero((phases >= (self._width or _NEVER)) & (lines >= 0))
        self.cuts.outside_gates += outside.size
        if self._hold is not None and self._hits is not None:
            known = outside[phases[outside] < _NEVER]
            hold = self._hold[lines[known]]
            reached = (phases[known] + hold) // self._pulse
            self.cuts.blinding += int(np.count_nonzero(reached))
            # An entry lasts for the whole periods in a hold-off, or one frame. It may take two.
            for later, needed in ((1, 0), (2, np.maximum(hold // self._pulse, 1))):
                blinding = known[reached > needed]
                self._hits.blind(numbers[blinding] + later, lines[blinding])
        lines[outside] = IGNORED

    def _runs(self, complete: int) -> Runs:
        due = self._due
        while self._hits is not None:
            at_edge = bool(due) and due[0][0] <= complete
            frames = self._hits.cut(due[0][0] if at_edge else complete, self.step is not None)
            if frames is not None and self.step is not None:
                yield self.step, frames
            if not at_edge:
                break
            self.step = due.popleft()[1]
        self.cuts.ended = self.step is None and self._edges.exhausted and not due


class FrameSplitter:
    """Applies a range and its steps to ready-made frames."""

    def __init__(self, setup: Setup, span: Range) -> None:
        length = picoseconds(setup.window) if setup.window else None
        if length is None and span != Range():
            raise SettingNeeded(
                "A time range or time-lapse of ready-made frames needs the length of one frame.",
                window="1us",
            )
        self.cuts = Cuts(frame_length=length, period=length)
        self._length, self._edges, self._first = length or 1, span.edges(), 0
        self.step: int | None = None

    def slices(self, count: int) -> Iterator[tuple[int, slice]]:
        """Yield the steps that the next `count` frames belong to, each with its frames."""
        first, self._first, start = self._first, self._first + count, 0
        edges = self._edges.until((self._first - 1) * self._length)
        cuts = [(-(-time // self._length) - first, step) for time, step in edges]
        for stop, following in [*cuts, (count, cuts[-1][1] if cuts else self.step)]:
            if self.step is not None and stop > start:
                yield self.step, slice(start, stop)
            start, self.step = stop, following
        self.cuts.ended = self.step is None and self._edges.exhausted
