"""Runs of tags that come a second time, as when a program writes a buffer twice."""

from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.io.recordings.tags import Tags, join_tags

_REMEMBERED = 1 << 21  # tags: the longest buffer that is recognised
_CONVINCING = 64  # equal tags in a row. Fewer do only if they repeat the very latest ones.
_EFFORT = 4  # comparisons that fruitless searches may cost, for each tag
_CHANNELS = 1 << 16
_KEPT, _SOURCE, _SPENT = range(3)  # tags so far; the next to be repeated, or 0; comparisons
_UNDECIDED = -1


class Repeats:
    """Drops exact repeats of a run of tags, wherever the chunks are cut.

    A channel's own times rise, even where tags are out of order. So a repeat is sought only
    where one does not.
    """

    def __init__(self, period: float | None) -> None:
        self._period = ceil(period or 0)
        self.waiting = Tags()  # equal to earlier tags, but too few to tell yet
        self.count = 0

    @cached_property
    def _past(self) -> tuple[Array, ...]:
        """The channels and times of the latest tags, each channel's last time, and the state."""
        ring = np.empty(_REMEMBERED, np.int32), np.empty(_REMEMBERED, np.int64)
        return *ring, np.zeros(_CHANNELS, np.int64), np.zeros(3, np.int64)

    def drop(self, tags: Tags) -> Tags:
        """Return the tags that are known to be no repeats."""
        tags = join_tags([self.waiting, tags])
        times = tags.times if tags.periods is None else tags.periods * self._period + tags.times
        again = np.zeros(times.size, bool)
        end = _mark(tags.channels, times, *self._past, again)
        self.waiting = tags.take(np.arange(end, times.size) if end < times.size else slice(0))
        self.count += (count := int(np.count_nonzero(again)))
        return tags.take(np.flatnonzero(~again[:end]) if count else slice(end))

    def finish(self) -> Tags:
        """Return those that wait, unless they are a repeat that the end of the file cut short."""
        tags = replace(self.waiting, done=1.0)
        vars(self).pop("_past", None)  # which is large
        if tags.times.size and (np.ptp(tags.times) or np.ptp(tags.clock)):
            self.count, tags = self.count + tags.times.size, tags.take(slice(0))
        return tags


def say_repeated(name: str, count: int) -> str:
    """Return the warning for so many tags that were dropped."""
    return (
        f"{count:,} tags of {name} repeat a run of earlier ones exactly, as when a buffer is "
        "written twice. They were left out. Check the program that saves the tags."
    )


@kernel
def _mark(
    channels: Array,
    times: Array,
    past_channels: Array,
    past_times: Array,
    latest: Array,
    state: Array,
    again: Array,
) -> int:
    """Mark the repeats, and remember the others. Return the first tag that cannot be judged."""
    kept, source, k = state[_KEPT], state[_SOURCE], 0
    while k < times.size:
        channel, time = channels[k], times[k]
        if source:
            slot = _slot(source - 1)
            if source > kept or past_times[slot] != time or past_channels[slot] != channel:
                source = 0
        own = np.uint64(channel & (_CHANNELS - 1))
        if not source and time <= latest[own] and state[_SPENT] < _EFFORT * (kept + _REMEMBERED):
            source = _find(channels[k:], times[k:], past_channels, past_times, kept, state)
            if source == _UNDECIDED:
                source = 0
                break
        if source:
            again[k], source = True, source + 1
        else:
            past_channels[_slot(kept)], past_times[_slot(kept)], latest[own] = channel, time, time
            kept += 1
        k += 1
    state[_KEPT], state[_SOURCE] = kept, source
    return k


@kernel
def _find(
    channels: Array, times: Array, past_channels: Array, past_times: Array, kept: int, state: Array
) -> int:
    """Return the number, from 1, of the earlier tag at which the same run began; 0 if none did."""
    start = kept
    while start > max(0, kept - _REMEMBERED) and times[0]:  # zeros may be padding
        start -= 1
        if past_channels[_slot(start)] == channels[0] and past_times[_slot(start)] < times[0]:
            break
        needed, equal, lasts = min(_CONVINCING, kept - start), 0, False
        while equal < needed:
            if equal == times.size:
                return _UNDECIDED
            slot = _slot(start + equal)
            if past_times[slot] != times[equal] or past_channels[slot] != channels[equal]:
                break
            equal, lasts = equal + 1, lasts or times[equal] != times[0]
        if equal == needed and lasts:  # a coarse clock gives equal runs too, but within one tick
            return start + 1
    state[_SPENT] += kept - start
    return 0


@inline
def _slot(number: int) -> np.uint64:
    return np.uint64(number & (_REMEMBERED - 1))
