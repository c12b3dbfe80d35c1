"""A run of time tags."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mux_core.arguments import Array

MAX_CHANNEL = 65_535
BOARD_STEP = 100  # between the channels of taggers or boards that use the same numbers
# Two channel numbers that no input has mark where the tagger stopped and resumed recording.
GAP_BEGIN, GAP_END = MAX_CHANNEL + 1, MAX_CHANNEL + 2


@dataclass(frozen=True)
class Tags:
    """Successive time tags, in the order of the file."""

    channels: Array = field(default_factory=lambda: np.empty(0, np.int32))
    # In int64 picoseconds; with `periods`, counted from each tag's own sync.
    times: Array = field(default_factory=lambda: np.empty(0, np.int64))
    done: float = 1.0  # share of the file read so far
    periods: Array | None = None  # int64 sync numbers, in T3 data
    numbers: range | Array | None = None  # of the lines or records, until the axis is checked

    @property
    def clock(self) -> Array:
        """What rises through a recording: the times, or the sync numbers of T3 data."""
        return self.times if self.periods is None else self.periods

    def number(self, k: int) -> int:
        """Return the number of the line or the record that holds tag `k`."""
        assert self.numbers is not None
        return int(self.numbers[k])

    def take(self, which: slice | Array) -> "Tags":
        """Return some of the tags."""
        numbers: Any = self.numbers if isinstance(which, slice) else as_array(self.numbers)
        numbers = None if numbers is None else numbers[which]
        periods = None if self.periods is None else self.periods[which]
        return Tags(self.channels[which], self.times[which], self.done, periods, numbers)


def as_array(numbers: Any) -> Any:
    """Return a range as an array, and anything else as it is."""
    return np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers


def join_tags(parts: Sequence[Tags]) -> Tags:
    """Return the tags of all the parts, of which there must be at least one."""
    filled = [part for part in parts if part.times.size] or parts[-1:]
    channels, times, periods, numbers = (
        arrays[0]
        if len(arrays) == 1 or arrays[0] is None
        else np.concatenate([as_array(a) for a in arrays])
        for arrays in zip(
            *((p.channels, p.times, p.periods, p.numbers) for p in filled), strict=True
        )
    )
    return Tags(channels, times, parts[-1].done, periods, numbers)


def merge_tags(streams: Sequence[Iterator[Tags]]) -> Iterator[Tags]:
    """Merge streams by time, so that a step back within one of them still shows."""
    heads = [Tags()] * len(streams)
    while True:
        for k, stream in enumerate(streams):
            if not heads[k].times.size:
                heads[k] = next((tags for tags in stream if tags.times.size), Tags())
        reach = {k: np.maximum.accumulate(t.clock) for k, t in enumerate(heads) if t.times.size}
        if not reach:
            return
        common = min(each[-1] for each in reach.values())  # which all streams have reached
        counts = {k: np.searchsorted(each, common, "right") for k, each in reach.items()}
        tags = join_tags([heads[k].take(slice(count)) for k, count in counts.items()])
        order = np.argsort(np.concatenate([reach[k][:n] for k, n in counts.items()]), kind="stable")
        yield replace(tags.take(order), done=min(head.done for head in heads))
        for k, count in counts.items():
            heads[k] = heads[k].take(slice(count, None))
