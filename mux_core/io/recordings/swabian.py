"""Swabian Instruments dumps: 16-byte records with no header."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import LONGEST
from mux_core.errors import MuxError
from mux_core.files.content import File
from mux_core.files.tables.base import every_so_many
from mux_core.io.recordings.base import Hints, TagReader
from mux_core.io.recordings.tags import GAP_BEGIN, GAP_END, MAX_CHANNEL, Tags

RECORD = np.dtype(
    [("type", "u1"), ("pad", "u1"), ("missed", "<u2"), ("channel", "<i4"), ("time", "<i8")]
)
_TAG, _ERROR, _OVERFLOW_BEGIN, _OVERFLOW_END, _MISSED = range(5)

_SECOND = 10**12

TTBIN_ADVICE = (
    "a Swabian .ttbin file, whose compressed layout is not public. Convert it to a dump with "
    "the Time Tagger software: replay it in a virtual tagger (createTimeTaggerVirtual) with a "
    "Dump measurement on all your channels. Or read it with FileReader and save getChannels(), "
    "getTimestamps() and getEventTypes() with numpy.savez, as channel, time_ps and event_type. "
    "Without the event types, an overflow would count as darkness"
)


def looks_like_dump(head: bytes) -> bool:
    """With no header to go by, ask that the first records make sense."""
    records = np.frombuffer(head, RECORD, len(head) // RECORD.itemsize)
    tags = records[(records["type"] == _TAG) & ((records["time"] != 0) | (records["channel"] != 0))]
    times = np.where(tags["time"], tags["time"] - _origin(records), 0).astype(float)
    return bool(
        records["time"].any()
        and (records["type"] <= _MISSED).all()
        and (np.abs(tags["channel"].astype(float)) <= MAX_CHANNEL).all()
        and not tags["missed"].any()
        and np.count_nonzero((np.abs(times) >= LONGEST) | (tags["time"] == 0))
        <= 2 + times.size / 64
        and (np.abs(times) < LONGEST).any() == bool(times.size)
        and (times.size < 8 or np.unique(times).size > times.size / 64)
    )


def _origin(records: Array) -> int:
    """Return what times count from: 0, unless the tagger has been on for nearly 26 days or more."""
    times = np.sort(records["time"][records["time"] != 0][:9])
    middle = int(times[times.size // 2]) if times.size else 0
    return int(middle / _SECOND) * _SECOND if abs(middle) > 0.9 * LONGEST else 0


class SwabianEvents(TagReader):
    """Overflow spans are passed on as gaps, so that they do not count as empty frames."""

    def events(self, channels: Array, times_ps: Array, kinds: Array | None, numbers: Any) -> Tags:
        """Return the tags and the gaps among a tagger's events. The arrays may be kept."""
        if kinds is not None and kinds.any():  # such an event's time and channel may mean nothing
            channels = np.where(kinds == _TAG, channels, 0)
            times_ps = np.where((kinds == _ERROR) | (kinds == _MISSED), 0, times_ps)
        times = self._as_times(times_ps, Decimal(1), numbers)
        tags = Tags(self._as_channels(channels, numbers), times, 1.0, None, numbers)
        return tags if kinds is None else self.with_gaps(tags, kinds)

    def with_gaps(self, tags: Tags, kinds: Array) -> Tags:
        """Mark the ends of overflows, and leave out the other events that are no tags."""
        if not kinds.any():
            return tags
        if (unknown := ~np.isin(kinds, range(_MISSED + 1))).any():
            k = int(unknown.argmax())
            place = self.place(tags.number(k))
            raise MuxError(f"The event at {place} is of unknown type {kinds[k]}.")
        if (kinds == _ERROR).any():
            self.warn(
                "The tagger reported internal errors, such as a change of clock. "
                "Times after them may be wrong."
            )
        ends = [kinds == _OVERFLOW_BEGIN, kinds == _OVERFLOW_END]
        channels = np.select(ends, [GAP_BEGIN, GAP_END], tags.channels).astype(np.int32)
        return replace(tags, channels=channels).take((kinds != _ERROR) & (kinds != _MISSED))


class SwabianReader(SwabianEvents):
    """A dump of such events."""

    format = "Swabian dump"

    def __init__(self, file: File, hints: Hints) -> None:
        super().__init__(file.name)
        head = file.head(1 << 14)
        self._file = file
        self.origin = _origin(np.frombuffer(head, RECORD, len(head) // RECORD.itemsize))

    def positions(self) -> range:
        return every_so_many(self._file.length // RECORD.itemsize)

    def read(self, size: int) -> Iterator[Tags]:
        missed = 0
        for records, numbers, done in self._records(self._file, RECORD, size, self._at):
            channels, times, kinds = (records[key].copy() for key in ("channel", "time", "type"))
            missed += int(records["missed"][kinds == _MISSED].sum(dtype=np.int64))
            yield replace(self.events(channels, times, kinds, numbers), done=done)
        if missed:
            self.note(f"The tagger reports {missed:,} events missed during overflows.")
