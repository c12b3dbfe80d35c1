"""PicoQuant PTU files, in T2 and T3 mode. Inputs are numbered from 1, and the sync is 0."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.execution.jit import inline, kernel
from mux_core.files.content import File, Part
from mux_core.files.tables.base import ROWS_A_POSITION
from mux_core.io.recordings.base import FrameReader, Hints, TagReader, Tags, seconds_as_unit
from mux_core.io.recordings.joined import join
from mux_core.io.recordings.seeking import MOST_POSITIONS

_ENOUGH = 10_000  # tags by which to judge the header
_PICOHARP, _HYDRAHARP_V1, _GENERIC = range(3)
# A record type is 0xVV01MMHH: version, mode (2 or 3) and hardware.
_FAMILIES = {
    0x00010003: _PICOHARP,
    0x00010004: _HYDRAHARP_V1,
    0x01010004: _GENERIC,  # HydraHarp, version 2
    0x00010005: _GENERIC,  # TimeHarp 260 N
    0x00010006: _GENERIC,  # TimeHarp 260 P
    0x00010007: _GENERIC,  # MultiHarp, PicoHarp 330
}


def open_ptu(file: File, hints: Hints) -> TagReader | FrameReader:
    """Open a PTU file, or several that were joined end to end."""
    parts, start = [], 0
    while type(file) is File:  # plain and complete
        header, length = _read_header(Part(file, start))
        stop = start + length + 4 * int(_count(header, "TTResult_NumberOfRecords"))
        if Part(file, stop).head(6) != b"PQTTTR":
            break
        parts.append(Part(file, start, stop))
        start = stop
    return join([PtuReader(part) for part in (*parts, Part(file, start) if start else file)], hints)


class PtuReader(TagReader):
    """ptufile reads the header; the records are decoded here, so that time runs on over chunks."""

    row_name = "tag"

    def __init__(self, file: File) -> None:
        super().__init__(name := file.name)
        self._file = file
        header, self._start = _read_header(file)
        record_type: Any = header.get("TTResultFormat_TTTRRecType")
        mode = record_type >> 8 & 0xFF if isinstance(record_type, int) else 0
        if mode not in (2, 3) or record_type & ~0xFF00 not in _FAMILIES:
            raise MuxError(f"{name} is a PTU file with the unknown record type {record_type!r}.")
        implied = {
            "Measurement_Mode": (mode, f"T{mode} mode"),
            "TTResultFormat_BitsPerRecord": (32, "32 bits"),
        }
        for key, (fitting, words) in implied.items():
            if header.get(key, fitting) != fitting:
                raise MuxError(
                    f"The header of {name} contradicts itself: {key} is {header[key]!r:.20}, but "
                    f"its record type means {words}. Mend the header in the program that wrote it."
                )
        self.format = f"PicoQuant PTU (T{mode})"
        self._family = _FAMILIES[record_type & ~0xFF00]
        self._unit = seconds_as_unit(header.get("MeasDesc_GlobalResolution"), name, "resolution")
        if mode == 3:
            self.period = float(self._unit)
            self._unit = seconds_as_unit(header.get("MeasDesc_Resolution"), name, "resolution")
        self.tick = float(self._unit)
        self._lasted = 0 if file.growing else 1e9 * _count(header, "TTResult_StopAfter")
        self._stated = 0 if file.growing else int(_count(header, "TTResult_NumberOfRecords"))
        if not (self._stated or file.growing):
            self.warn(f"{name} states 0 records, as an aborted run does; all it holds was read.")
        if (
            self.period
            and (rate := _count(header, "TTResult_SyncRate"))
            and not 0.9 < rate * self.period / 1e12 < 1.1
        ):
            self.warn(
                f"The header of {name} contradicts itself: its sync rate is {rate / 1e6:.4g} MHz, "
                f"but its sync period {format_time(self.period)}. The period was used."
            )

    def positions(self) -> list[tuple[int, int, int]]:
        """Each is a record, with the clock's wraps and the tags before it. A pass counts those."""
        if (total := (self._file.length - self._start) // 4) <= 0:
            return []
        step, found = max(ROWS_A_POSITION, total // MOST_POSITIONS), [(0, 0, 0)]
        size = step * max(1, (1 << 18) // step)
        for records, _, _ in self._records(self._file, "<u4", size, 0, self._start, self._stated):
            for run in records[: records.size // step * step].reshape(-1, step):
                wraps, tags = _count_records(run, self._family, self.period is not None)
                found.append((found[-1][0] + step, found[-1][1] + wraps, found[-1][2] + tags))
        return found[:-1] or found

    def read(self, size: int) -> Iterator[Tags]:
        first, wraps, before = self._at or (0, 0, 0)
        state = np.array([wraps, 0, -1], np.int64)  # the clock's wraps; markers; the last record
        count = beyond = 0
        pieces = self._records(self._file, "<u4", size, first, self._start, self._stated)
        for records, _, done in pieces:
            channels, coarse = np.empty(len(records), np.int32), np.empty(len(records), np.int64)
            if self.period is None:
                n = _decode_t2(records, self._family, state, channels, coarse)
                ticks, periods = coarse[:n], None
            else:
                fine = np.empty(len(records), np.int64)
                n = _decode_t3(records, self._family, state, channels, coarse, fine)
                ticks, periods = fine[:n], coarse[:n]
                beyond += int(np.count_nonzero(ticks > int(1.05 * self.period / self.tick) + 1))
            numbers, count = range(before + count + 1, before + count + n + 1), count + n
            if count >= _ENOUGH:
                self._compare_with_header(beyond / count, state)
            yield Tags(
                channels[:n],
                self._as_picoseconds(ticks, self._unit, numbers),
                done,
                periods,
                numbers,
            )
        self._note_markers(state[1])
        self._compare_with_header(beyond / max(count, 1), state)

    def _compare_with_header(self, beyond: float, state: Array) -> None:
        contradiction = f"The header of {self.name} contradicts its records"
        lasted = float(state[0]) * (self.period or self.tick)
        if any(cause.startswith(contradiction) for cause in self.causes):
            return
        if self.period and beyond > 0.05:
            self.warn(
                f"{contradiction}: {beyond:.0%} of the tags come more than the stated period of "
                f"{format_time(self.period)} after their sync. Syncs were lost or the period is "
                "wrong, so each frame holds the light of several pulses. Check the sync input.",
                cause=True,
            )
        elif lasted > 1.1 * self._lasted + 1e11 and self._lasted:
            self.warn(
                f"{contradiction}: it says that the run stopped after {format_time(self._lasted)}, "
                "but they go on for longer. Its resolution may be wrong.",
                cause=True,
            )


def _read_header(file: File) -> tuple[dict[str, Any], int]:
    """Return the header's tags and its length."""
    import ptufile

    for size in (1 << 16, 1 << 24):
        head = io.BytesIO(file.head(size))
        with contextlib.suppress(ValueError, UnboundLocalError):  # the latter, if no tag is whole
            return ptufile.PqFile(head).tags, head.tell()
    raise MuxError(f"{file.name} is a PTU file whose header is cut or damaged.")


def _count(header: dict[str, Any], key: str) -> float:
    return max(0, value) if isinstance(value := header.get(key), int) else 0


@inline
def _is_padding(records: Array, k: int, state: Array) -> bool:
    """No input fires twice in one tick, so two records of zero in a row are no tags."""
    before = records[k - 1] if k else state[2]
    return records[k] == 0 and (before == 0 or (k + 1 < records.size and records[k + 1] == 0))


@kernel
def _count_records(records: Array, family: int, t3: bool) -> tuple[int, int]:
    """Return how far the overflows among some records move the clock, and how many are tags."""
    overflows = others = 0
    if family == _PICOHARP:
        marker, wrap = (0xFFF0000, 65_536) if t3 else (15, 210_698_240)
        for k in range(records.size):
            special = records[k] >> 28 == 15
            overflows += special & (records[k] & marker == 0)
            others += special
    else:
        several, wrap = (0x3FF, 1024) if t3 else (0x1FFFFFF, 33_554_432)
        if family == _HYDRAHARP_V1:
            several, wrap = 0, 1024 if t3 else 33_552_000
        for k in range(records.size):
            record: Any = np.int64(records[k])
            overflows += (record >> 25 == 127) * max(record & several, 1)
            others += record >> 25 > 64 - t3  # in T2 data, 64 is the sync
    return overflows * wrap, records.size - others


@kernel
def _decode_t2(records: Array, family: int, state: Array, channels: Array, ticks: Array) -> int:
    wraps, n = state[0], 0
    for k in range(records.size):
        record: Any = np.int64(records[k])
        if family == _PICOHARP:
            channel, tick = record >> 28, record & 0xFFFFFFF
            if channel == 15:
                if tick & 15:
                    state[1] += 1
                else:
                    wraps += 210_698_240
                continue
        else:
            channel, tick = (record >> 25 & 63) + 1, record & 0x1FFFFFF
            if record >> 31:
                if channel == 64:
                    wraps += 33_552_000 if family == _HYDRAHARP_V1 else 33_554_432 * max(tick, 1)
                    continue
                if channel > 1:
                    state[1] += 1
                    continue
                channel = 0
        channels[n], ticks[n] = (
            (0, 0) if _is_padding(records, k, state) else (channel, wraps + tick)
        )
        n += 1
    state[0], state[2] = wraps, records[-1] if records.size else state[2]
    return n


@kernel
def _decode_t3(
    records: Array, family: int, state: Array, channels: Array, syncs: Array, ticks: Array
) -> int:
    wraps, n = state[0], 0
    for k in range(records.size):
        record: Any = np.int64(records[k])
        if family == _PICOHARP:
            channel, tick, sync = record >> 28, record >> 16 & 0xFFF, record & 0xFFFF
            if channel == 15:
                if tick:
                    state[1] += 1
                else:
                    wraps += 65_536
                continue
        else:
            channel, tick, sync = (record >> 25 & 63) + 1, record >> 10 & 0x7FFF, record & 0x3FF
            if record >> 31:
                if channel == 64:
                    wraps += 1024 if family == _HYDRAHARP_V1 else 1024 * max(sync, 1)
                else:
                    state[1] += 1
                continue
        channels[n], syncs[n] = (
            (0, 0) if _is_padding(records, k, state) else (channel, wraps + sync)
        )
        ticks[n] = tick
        n += 1
    state[0], state[2] = wraps, records[-1] if records.size else state[2]
    return n
