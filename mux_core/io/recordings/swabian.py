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
from mux_core.io.recordings.tags import GAP_BEGIN, GAP_END, MAX_CHANNEL, Tags, as_array

RECORD = np.dtype(
    [("type", "u1"), ("pad", "u1"), ("missed", "<u2"), ("channel", "<i4"), ("time", "<i8")]
)
_TAG, _ERROR, _OVERFLOW_BEGIN, _OVERFLOW_END, _MISSED = range(5)

TTBIN_ADVICE = (
    "a Swabian .ttbin file, whose compressed layout is not public. Convert it to a dump with "
    "the Time Tagger software: replay it in a virtual tagger (createTimeTaggerVirtual) with a "
    "Dump measurement on all your channels. Or read it with FileReader and save getChannels() "
    "and getTimestamps() with numpy.savez, as channel and time_ps"
)


def looks_like_dump(head: bytes) -> bool:
    """With no header to go by, ask that the first records make sense."""
    records = np.frombuffer(head, RECORD, len(head) // RECORD.itemsize)
    tags = records[(records["type"] == _TAG) & ((records["time"] != 0) | (records["channel"] != 0))]
    times = tags["time"].astype(float)
    return bool(
        records["time"].any()
        and (records["type"] <= _MISSED).all()
        and (np.abs(tags["channel"].astype(float)) <= MAX_CHANNEL).all()
        and not tags["missed"].any()
        and np.count_nonzero((np.abs(times) >= LONGEST) | (times == 0)) <= 2 + times.size / 64
        and (np.abs(times) < LONGEST).any() == bool(times.size)
        and (times.size < 8 or np.unique(times).size > times.size / 64)
    )


class SwabianEvents(TagReader):
    """Overflow spans are passed on as gaps, so that they do not count as empty frames."""

    def events(self, channels: Array, times_ps: Array, kinds: Array | None, numbers: Any) -> Tags:
        """Return the tags and the gaps among a tagger's events. The arrays may be kept."""
        if kinds is None or not kinds.any():
            times = self._as_times(times_ps, Decimal(1), numbers)
            return Tags(self._as_channels(channels, numbers), times, 1.0, None, numbers)
        if (unknown := ~np.isin(kinds, range(_MISSED + 1))).any():
            k = int(unknown.argmax())
            raise MuxError(f"The event at {self.place(numbers[k])} is of unknown type {kinds[k]}.")
        if (kinds == _ERROR).any():
            self.warn(
                "The tagger reported internal errors, such as a change of clock. "
                "Times after them may be wrong."
            )
        kept = (kinds != _ERROR) & (kinds != _MISSED)
        channels, kinds = np.where(kinds == _TAG, channels, 0)[kept], kinds[kept]
        tags = self.events(channels, times_ps[kept], None, as_array(numbers)[kept])
        tags.channels[kinds == _OVERFLOW_BEGIN] = GAP_BEGIN
        tags.channels[kinds == _OVERFLOW_END] = GAP_END
        return tags


class SwabianReader(SwabianEvents):
    """A dump of such events."""

    format = "Swabian dump"

    def __init__(self, file: File, hints: Hints) -> None:
        super().__init__(file.name)
        self._file, self.origin = file, 0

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
