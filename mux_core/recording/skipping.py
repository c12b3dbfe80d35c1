"""Pass over the tags before a time range, with the result of reading them all."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from mux_core.durations import picoseconds
from mux_core.io.recordings.axis import SLACK
from mux_core.io.recordings.base import GAP_END, TagReader, Tags
from mux_core.stream.framing import INTERVALS_KEPT
from mux_core.stream.setup import Setup

_FEW = 1 << 17  # tags at a time, where few are needed


def chunks_for(reader: TagReader, setup: Setup, start: int, size: int) -> Iterator[Tags]:
    """Yield the tags that a range needs, which begins `start` picoseconds after the first.

    They are the opening, which shows where times count from and how long frames are; then the end
    of a gap, like that of an overflow; and all tags from a lead-in before the range on.
    """
    shifts = [*setup.delays.values(), setup.offset, setup.window or 0]
    lead = SLACK + 2 * picoseconds(max(map(abs, shifts)))  # longer than any line stays blind
    if start < 4 * lead or (index := reader.index) is None:
        yield from reader.chunks(size)
        return
    opening, reached, axis = reader.between().chunks(min(size, _FEW)), index.first, reader.axis
    syncs = 0 if _has_sync_tags(reader, setup) else np.inf
    for tags in opening:
        yield tags
        reached = int(reader.times(tags).max(initial=reached))
        syncs += int(np.count_nonzero(tags.channels == setup.sync))
        if reached > index.first + lead and syncs > INTERVALS_KEPT:
            break
    resume = _with_a_sync(reader, setup, index.first + start - lead, reached)
    reader.axis = axis  # what is said is to be about the range, however short that is
    later = (tags for tags in reader.between(resume).chunks(size) if tags.times.size)
    first = next(later, None) if resume > reached else None
    if first is None or reader.times(first).min() <= reached + 2 * lead:
        yield from opening
        return
    mark = replace(first.take(slice(1)), channels=np.array([GAP_END], np.int32))
    yield from chain([replace(mark, times=mark.times - lead), first], later)


def _has_sync_tags(reader: TagReader, setup: Setup) -> bool:
    return setup.sync is not None and not (reader.period and setup.sync == 0)


def _with_a_sync(reader: TagReader, setup: Setup, time: int, earliest: int) -> int:
    """Return `time`, or go back from it until a sync lies between the two."""
    back = SLACK * _has_sync_tags(reader, setup)
    while back and time - back > earliest:
        for tags in reader.between(time - back, time).chunks(_FEW):
            if (syncs := reader.times(tags)[tags.channels == setup.sync]).size and syncs[0] < time:
                return int(syncs[0])
        back *= 8
    return time - back
