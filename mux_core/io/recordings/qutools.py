"""qutools binary time tags: a 40-byte header, then 10-byte records."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.files.content import File
from mux_core.files.tables.base import every_so_many
from mux_core.io.recordings.base import Hints, TagReader, Tags

MAGIC = bytes.fromhex("87b391fa")
HEADER_BYTES = 40
_FIRST_MARKER = 100  # the marker inputs and the timer are channels from here up
RECORD = np.dtype([("time", "<i8"), ("channel", "<u2")])


class QutoolsReader(TagReader):
    """The tick is the quTAG's 1 ps unless a unit is given, as other models need."""

    format = "qutools binary"

    def __init__(self, file: File, hints: Hints) -> None:
        super().__init__(name := file.name)
        self._file, self._unit = file, hints.unit or Decimal(1)
        self._mapped = [k for k in hints.used if k is not None]
        self.tick = float(self._unit)
        head = file.head(HEADER_BYTES + 256 * RECORD.itemsize)
        if len(head) < HEADER_BYTES:
            raise MuxError(f"{name} is a qutools file whose header is cut short.")
        head = head[: (head + MAGIC).index(MAGIC, HEADER_BYTES)]
        count = (len(head) - HEADER_BYTES) // RECORD.itemsize
        first = np.frombuffer(head, RECORD, count, HEADER_BYTES)
        if (first["channel"] > 4095).any():
            raise MuxError(
                f"{name} is a qutools file, but not of 10-byte records. "
                "Record in the binary or the text format, not the compressed one."
            )
        self.note("Channels are numbered as stored, from 0; qutools text files count from 1.")
        if self._unit != 1:
            self.note(f"A tick is taken as {format_time(self._unit)}, not the quTAG's 1 ps.")

    def positions(self) -> range:
        return every_so_many((self._file.length - HEADER_BYTES) // RECORD.itemsize)

    def read(self, size: int) -> Iterator[Tags]:
        header = np.frombuffer(self._file.head(8), "<i8")[0]
        skip = HEADER_BYTES // RECORD.itemsize  # a header is four records long
        resume = markers = 0
        for records, numbers, done in self._records(
            self._file, RECORD, size, self._at, HEADER_BYTES
        ):
            tags = Tags(
                records["channel"].astype(np.int32), records["time"].copy(), done, None, numbers
            )
            # Where files were joined, the header comes again.
            starts = np.flatnonzero(tags.times == header)
            if starts.size or resume > numbers.start:
                kept = np.arange(len(records)) >= resume - numbers.start
                for start in starts:
                    kept[start : start + skip], resume = False, numbers[start] + skip
                tags = tags.take(kept)
            if tags.channels.max(initial=0) >= _FIRST_MARKER:
                kept = (tags.channels < _FIRST_MARKER) | np.isin(tags.channels, self._mapped)
                tags, markers = tags.take(kept), markers + int(np.count_nonzero(~kept))
            yield replace(tags, times=self._as_times(tags.times, self._unit, tags.numbers))
        self._note_markers(markers)
