"""From chunks of tags to a stream of lines in order of time, with delays taken off."""

from decimal import Decimal

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import LONGEST, picoseconds
from mux_core.errors import MuxError
from mux_core.execution.jit import kernel
from mux_core.io.recordings.axis import SLACK
from mux_core.io.recordings.base import GAP_BEGIN, GAP_END, MAX_CHANNEL, Tags, scale_ticks
from mux_core.stream.pulse_clock import PulseClock
from mux_core.stream.setup import Setup

# In the stream, these stand in place of a line.
IGNORED, SYNC, LOST_FROM, LOST_TO = -1, -3, -4, -5

_TABLE = GAP_END + MAX_CHANNEL + 1  # tables have an entry for each channel + MAX_CHANNEL
_FURTHEST_INSERTION = 256
_BESIDE = 2_000_000  # picoseconds by which delays may move the marks of an overflow
_MOST_MISSING = 16  # syncs in a row, beyond which the laser may have stopped too
_FILTERED_PULSES, _FILTERED_TAGS = 2**14, 256  # a filtered sync has stopped if a gap has more


def by_period(period: float | None, setup: Setup) -> bool:
    """Tell whether the frames are the sync periods of T3 data."""
    return period is not None and (setup.sync == 0 or (setup.sync is None and setup.window is None))


def is_synced(setup: Setup, period: float | None) -> bool:
    """Tell whether a sync is in use. `period` is that of T3 data."""
    return setup.sync is not None or by_period(period, setup)


class SyncWatch:
    """Holds tags back until the sync after them has come, and marks as lost where none does.

    Attributes
    ----------
    missing : int
        The syncs that were due, and whose pulses were counted from the others.
    stops, stopped : int
        How often the sync stayed away for too long for that, and for how many picoseconds in all.
    """

    def __init__(self, period: float, divider: int | None) -> None:
        self._usual = period * (divider or np.inf)
        self._longest, self._fewest = _FILTERED_PULSES * period, _FILTERED_TAGS
        if divider:
            self._longest, self._fewest = (_MOST_MISSING + 1.5) * self._usual, 0
        self._since: int | None = None  # the latest sync, or else the first tag
        self._lost = False  # since then
        self._overflows = np.array([-3 * LONGEST])  # the latest marks of the tagger's own gaps
        self._waiting = np.empty(0, np.int32), np.empty(0, np.int64)
        self.missing = self.stops = self.stopped = 0

    def add(self, lines: Array, times: Array, *, last: bool = False) -> tuple[Array, Array]:
        """Take tags in order, and return those whose pulses are known or given up."""
        if self._waiting[0].size:
            lines, times = np.append(self._waiting[0], lines), np.append(self._waiting[1], times)
        if not times.size:
            return lines, times
        places = np.flatnonzero(lines == SYNC)
        # A gap ends at each sync, and the last one is still open.
        edges = np.concatenate([[times[0] if self._since is None else self._since], times[places]])
        gaps, stops = np.diff(edges, append=times[-1]), np.append(places, times.size)
        starts = np.append(0, places + 1)
        lost = (gaps > self._longest) & (stops - starts >= self._fewest)
        lost[0] |= self._lost
        skipping = gaps[:-1][(gaps[:-1] > 1.5 * self._usual) & ~lost[:-1]]
        self.missing += int(np.rint(skipping / self._usual - 1).sum())
        marks: list[tuple[int, int, int]] = []
        self._overflows = np.append(self._overflows[-1], times[lines <= LOST_FROM])
        for k in np.flatnonzero(lost).tolist():
            lines[starts[k] : stops[k]] = IGNORED
            marks += [(starts[k], LOST_FROM, edges[k])] * (k > 0 or not self._lost)
            beside = [edges[k] - _BESIDE, edges[k] + gaps[k] + _BESIDE]
            overflowed = np.ptp(np.searchsorted(self._overflows, beside))
            if k < places.size:
                marks.append((stops[k], LOST_TO, edges[k + 1]))
            if (k < places.size or last) and not overflowed:
                self.stops, self.stopped = self.stops + 1, self.stopped + int(gaps[k])
        self._since, self._lost = int(edges[-1]), bool(lost[-1])
        count = times.size if last or self._lost else int(starts[-1])
        if self._lost and not last:  # one waits, so that the end of the recording is seen
            count = max(count - 1, int(starts[-1]))
        self._waiting, lines, times = (lines[count:], times[count:]), lines[:count], times[:count]
        if marks:
            where, kinds, moments = zip(*marks, strict=True)
            lines, times = np.insert(lines, where, kinds), np.insert(times, where, moments)
        return lines, times


class Sorter:
    """Takes tags that are at most `SLACK` late, and gives back those that no other can precede.

    `period` is that of T3 data. If its periods are the frames, and the tags will be `framed`, they
    get times on a clock whose period is a whole number of picoseconds, so that fixed windows of
    that length are the periods. With a pulse period, the tags pass the `watch` over their sync.
    """

    def __init__(self, setup: Setup, period: float | None = None, *, framed: bool = True) -> None:
        self._setup, self._period = setup, period
        self._periodic = framed and by_period(period, setup)
        pulses = PulseClock.of(setup, period)
        self._pulse, self.watch = pulses.period or period or 0, None
        if pulses.period and not pulses.known and setup.sync_marks != "reference":
            self.watch = SyncWatch(pulses.period, setup.sync_divider)
        self._line_of, self._delay_of = _tables(setup, self._periodic)
        self._hold = SLACK + int(np.ptp(self._delay_of)) + 4 * round(period or 0)
        self._counts = np.zeros(_TABLE, np.int64)
        self._ends = np.array([4 * LONGEST - 1, -3 * LONGEST])
        # The tags that wait lie between two marks. What was given back is never written again.
        self._lines, self._times = np.empty(0, np.int32), np.empty(0, np.int64)
        self._start = self._stop = 0

    @property
    def channels(self) -> dict[int, int]:
        """The number of tags so far on each channel that has any."""
        found = np.flatnonzero(self._counts[: 2 * MAX_CHANNEL + 1])
        return {int(k) - MAX_CHANNEL: int(self._counts[k]) for k in found}

    @property
    def overflowed(self) -> bool:
        """Whether the tagger has marked a gap."""
        return bool(self._counts[GAP_BEGIN + MAX_CHANNEL])

    @property
    def ends(self) -> tuple[int, int]:
        """The earliest and the latest time so far, on the tagger's clock."""
        return int(self._ends[0]), int(self._ends[1])

    def include(self, channels: dict[int, int], ends: tuple[int, int]) -> None:
        """Count in the tags that another sorter took."""
        self._counts[np.array(list(channels), int) + MAX_CHANNEL] += np.array(
            list(channels.values()), int
        )
        self._ends[:] = min(self._ends[0], ends[0]), max(self._ends[1], ends[1])

    def add(self, tags: Tags) -> tuple[Array, Array]:
        """Return the lines and times that are now settled. Equal times are never parted."""
        arrived = tags.times
        if tags.periods is not None:
            starts = _period_starts(tags.periods, self._period or 0)
            arrived = starts + arrived
        n_held = self._make_room(arrived.size)
        lines, times = (kept[self._start : self._stop] for kept in (self._lines, self._times))
        new = lines[n_held:], times[n_held:]
        tables = self._line_of, self._delay_of, self._counts, self._ends
        _look_up(tags.channels, arrived, *tables, *new)
        if self._periodic:
            if (divider := round((self._period or 0) / self._pulse)) > 1:
                tags, starts = _undivided(tags, starts, self._pulse, divider)
            _onto_periods(tags, new[1], new[1] - starts, self._pulse, self._setup)
        if not _insertion_sort(lines, times, n_held):
            order = np.argsort(times, kind="stable")
            lines[:], times[:] = lines[order], times[order]
        return self._release(np.searchsorted(times, times[-1] - self._hold) if times.size else 0)

    def finish(self) -> tuple[Array, Array]:
        """Return the tags that still wait."""
        return self._release(self._stop - self._start, last=True)

    def _make_room(self, count: int) -> int:
        """Move the second mark on by `count`, and return how many tags were waiting."""
        n_held = self._stop - self._start
        if self._stop + count > self._lines.size:
            held, size = slice(self._start, self._stop), 4 * n_held + count
            lines, times = np.empty(size, np.int32), np.empty(size, np.int64)
            lines[:n_held], times[:n_held] = self._lines[held], self._times[held]
            self._lines, self._times, self._start, self._stop = lines, times, 0, n_held
        self._stop += count
        return n_held

    def _release(self, count: int | np.integer, *, last: bool = False) -> tuple[Array, Array]:
        ready = slice(self._start, self._start + int(count))
        self._start = ready.stop
        tags = self._lines[ready], self._times[ready]
        return tags if self.watch is None else self.watch.add(*tags, last=last)


def _tables(setup: Setup, periodic: bool) -> tuple[Array, Array]:
    lines, delays = np.full(_TABLE, IGNORED, np.int32), np.zeros(_TABLE, np.int64)
    for channel, delay in setup.delays.items():
        delays[channel + MAX_CHANNEL] = picoseconds(delay)
    dead = setup.dead_lines(setup.layout) if setup.has_map else set()
    for line, mapped in enumerate(setup.channels):
        if mapped is not None and line not in dead:
            lines[mapped + MAX_CHANNEL] = line
    if setup.sync is not None and not periodic:
        lines[setup.sync + MAX_CHANNEL] = SYNC
        delays[setup.sync + MAX_CHANNEL] -= picoseconds(setup.offset)
    # A gap covers the time that any channel lost.
    begin, end = GAP_BEGIN + MAX_CHANNEL, GAP_END + MAX_CHANNEL
    lines[begin], lines[end] = LOST_FROM, LOST_TO
    delays[begin], delays[end] = delays.max(), delays.min() + 1
    return lines, delays


def _period_starts(periods: Array, period: float) -> Array:
    if periods.size and periods.max() * period >= LONGEST:
        raise MuxError("The recording runs for over 26 days. Is the file damaged?")
    return scale_ticks(periods, Decimal(repr(float(period))))


def _undivided(tags: Tags, starts: Array, pulse: float, divider: int) -> tuple[Tags, Array]:
    """Return T3 tags as if every pulse had a sync, and when each tag's pulse came."""
    later = (tags.times / pulse).astype(np.int64)
    passed = (later * pulse).astype(np.int64)
    periods = np.asarray(tags.periods) * divider + later
    return Tags(tags.channels, tags.times - passed, tags.done, periods), starts + passed


def _onto_periods(tags: Tags, times: Array, phases: Array, period: float, setup: Setup) -> None:
    """Put T3 tags on the even clock, in place. `phases` is the time since the sync, less delay."""
    whole = round(period)
    phases = phases - picoseconds(setup.offset) + picoseconds(setup.delays.get(0, 0.0))
    # A delay can carry a tag into a neighbouring period. A tag that was recorded more than a
    # period after its sync (some sync dividers do that) stays with that sync.
    moves = np.where(tags.times <= whole, np.where(phases == tags.times, 0, phases // whole), 0)
    phases -= moves * whole
    times[:] = (tags.periods + moves) * whole + phases.clip(0, whole - 1)


@kernel
def _look_up(
    channels: Array,
    arrived: Array,
    line_of: Array,
    delay_of: Array,
    counts: Array,
    ends: Array,
    lines: Array,
    times: Array,
) -> None:
    first, last = ends[0], ends[1]
    for k in range(channels.size):
        entry, time = np.uint64(channels[k] + MAX_CHANNEL), arrived[k]
        first, last = min(first, time), max(last, time)
        counts[entry] += 1
        lines[k], times[k] = line_of[entry], time - delay_of[entry]
    ends[0], ends[1] = first, last


@kernel
def _insertion_sort(lines: Array, times: Array, start: int) -> bool:
    """Sort nearly sorted tags in place. Give up, returning False, where that would be slow."""
    one, first = np.uint64(1), np.uint64(max(start, 1))
    if first >= times.size:
        return True
    top, top_line = times[first - one], np.int64(lines[first - one])
    for k in range(first, np.uint64(times.size)):
        # Which tag of a photon comes first cannot be predicted, so one swap takes no branch.
        time, line = times[k], np.int64(lines[k])
        swap = (time - top) >> 63
        times_differ, lines_differ = (time ^ top) & swap, (line ^ top_line) & swap
        time, top = top ^ times_differ, time ^ times_differ
        line, top_line = top_line ^ lines_differ, line ^ lines_differ
        lines[k], times[k], place = top_line, top, k - one
        while place and times[place - one] > time:
            lines[place], times[place] = lines[place - one], times[place - one]
            place -= one
        lines[place], times[place] = line, time
        if k - place > _FURTHEST_INSERTION:
            return False
    return True


@kernel
def keep_hits(lines: Array, values: Array) -> int:
    """Move the tags that are on a line to the front, and return how many they are."""
    kept = 0
    for k in range(lines.size):
        values[kept], lines[kept] = values[k], lines[k]
        kept += lines[k] >= 0
    return kept
