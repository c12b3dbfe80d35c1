"""Cut a stream of ordered tags into stretches of time, leaving out overflow gaps."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mux_core.arguments import Array
from mux_core.stream.framing import Cuts
from mux_core.stream.ordering import LOST_FROM, LOST_TO, SYNC, keep_hits
from mux_core.stream.pulse_clock import OpenTime, PulseClock, locate
from mux_core.stream.ranges import Range

_EDGE = 0  # a cut that is no mark in the stream


@dataclass(frozen=True, eq=False)
class Stretch:
    """The time from `begin` up to `end`, with its tags and those of a margin on either side.

    The margins show which lines are still blind, and which tags have partners across an edge. So
    stretches can be counted apart, in any order. Times are in picoseconds, with delays taken off.
    With a sync, `period` is the time between pulses, or None if they are uneven. `syncs` may mark
    only some of the pulses, so ask `phases`.
    """

    lines: Array
    times: Array
    begin: int
    end: int
    syncs: Array = field(default_factory=lambda: np.empty(0, np.int64))
    period: float | None = None

    @classmethod
    def of(cls, lines: Array, times: Array, span: tuple[int, int] | None = None) -> "Stretch":
        """Return tags in order of time as one stretch, by default from the first to the last."""
        lines, times = np.ascontiguousarray(lines, np.int32), np.ascontiguousarray(times, np.int64)
        whole = (int(times[0]), int(times[-1]) + 1) if times.size else (0, 0)
        return cls(lines, times, *(span or whole))

    def __deepcopy__(self, memo: dict[int, object]) -> "Stretch":
        return self

    @property
    def duration(self) -> int:
        return self.end - self.begin

    @property
    def own(self) -> slice:
        """The tags that are not of the margins."""
        return slice(*np.searchsorted(self.times, [self.begin, self.end]).tolist())

    def phases(self, times: Array) -> Array:
        """Return how long after its pulse's sync each time comes, in T2 and T3 data alike.

        The phases are whole picoseconds from 0 up to the `period`, whatever the offset and the
        gate. With no period they count from the latest sync, and are negative before the first.
        """
        times = np.ascontiguousarray(times, np.int64)
        if not self.syncs.size:
            return np.full(times.size, -1)
        phases = locate(times, self.syncs, self.period)[1]
        return phases.clip(max=int(np.ceil(self.period)) - 1) if self.period else phases

    def part(self, begin: int, end: int, reach: int) -> "Stretch":
        """Return a part of this stretch, with margins of `reach` and the syncs around them."""
        ends = [begin - reach, end + reach]
        tags, (first, last) = (
            slice(*np.searchsorted(self.times, ends)),
            np.searchsorted(self.syncs, ends),
        )
        syncs = self.syncs[max(first - 1, 0) : last + 1]
        return Stretch(self.lines[tags], self.times[tags], begin, end, syncs, self.period)

    def split(self, size: int, reach: int) -> list["Stretch"]:
        """Return this stretch in parts of about `size` tags."""
        times = self.times[self.own]
        n_parts = max(1, round(times.size / size))
        inner = times[np.arange(1, n_parts) * times.size // n_parts].tolist()
        edges = sorted({self.begin, *inner, self.end})
        return [self.part(*ends, reach) for ends in pairwise(edges)]


Stretches = Iterator[tuple[int, Stretch]]  # each with its step, which it never straddles


class Slicer:
    """Takes what a `Sorter` gives, and yields the stretches whose margins are complete.

    Attributes
    ----------
    reach : int
        The length of a margin.
    recovery : int
        How long a line may stay blind after a gap, in which it may have fired unseen.
    clock : PulseClock
        It gives the stretches their phases. If it has a gate, they hold only the tags inside, and
        their times are those of `OpenTime`.
    """

    step: int | None

    def __init__(self, span: Range, reach: int, recovery: int, clock: PulseClock) -> None:
        self.cuts, self.step, self.clock = Cuts(), None, clock
        self._open = OpenTime(clock) if clock.gate else None
        self.reach, self.recovery, self._edges = reach, recovery, span.edges()
        self._origin = span.origin
        none = Stretch.of(np.empty(0), np.empty(0))
        self._held = replace(none, syncs=np.array(clock.known, np.int64))  # not yet yielded
        self._due: deque[tuple[int, int, int | None]] = deque()  # time, kind and the next step
        self._lost_until: float = -np.inf

    def add(self, lines: Array, times: Array) -> Stretches:
        """Take the next tags. The arrays are overwritten."""
        if not times.size or self.cuts.ended:
            return
        held, now = self._held, int(times[-1]) + 1
        first = self.cuts.origin is None
        begin = int(times[0]) if first else held.begin
        self.cuts.origin = self._origin = begin if self._origin is None else self._origin
        edges = self._edges.until(now - 1 - self._origin)
        due, syncs = [(self._origin + time, _EDGE, step) for time, step in edges], held.syncs
        if lines.min() < 0:
            due += [
                (int(times[k]), int(lines[k]), None) for k in np.flatnonzero(lines <= LOST_FROM)
            ]
            syncs = np.concatenate([syncs, times[lines == SYNC] - self.clock.offset])
            kept = keep_hits(lines, times)
            lines, times = lines[:kept], times[:kept]
        if self._open is not None:
            self._open.add(syncs[held.syncs.size :] + self.clock.offset)
            syncs = syncs[:0]
            moments = self._open.read(np.array([self._origin, now, *(cut[0] for cut in due)]))[0]
            begin, now = int(moments[0]) if first else begin, int(moments[1])
            due = [(int(time), *cut[1:]) for time, cut in zip(moments[2:], due, strict=True)]
            times, inside = self._open.read(times)
            self.cuts.outside_gates += int(np.count_nonzero(~inside))
            lines, times = lines[inside], times[inside]
        self._due += sorted(due, key=lambda cut: cut[0])
        lines, times = np.concatenate([held.lines, lines]), np.concatenate([held.times, times])
        self._held = Stretch(lines, times, begin, now, syncs, self.clock.period)
        yield from self._until(now - self.reach)

    def finish(self) -> Stretches:
        """Yield the last stretches."""
        yield from self._until(self._held.end)

    def _until(self, time: int) -> Stretches:
        while self._due and self._due[0][0] <= time:
            moment, kind, step = self._due.popleft()
            yield from self._cut(moment)
            if kind == _EDGE:
                self.step = step
            else:
                self._lost_until = moment + self.recovery if kind == LOST_TO else np.inf
        yield from self._cut(time)
        self.cuts.ended = self.step is None and self._edges.exhausted and not self._due

    def _cut(self, time: int) -> Stretches:
        held = self._held
        if time <= held.begin:
            return
        self._held = held.part(time, held.end, self.reach)
        begin = int(min(max(held.begin, self._lost_until), time))
        if self.step is not None:
            self.cuts.lost_time += begin - held.begin
            if begin < time:
                yield self.step, held.part(begin, time, self.reach)
