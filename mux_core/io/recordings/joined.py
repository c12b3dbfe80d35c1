"""One recording that is split over several files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.data.frames import Frames
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.io.recordings.axis import Unordered
from mux_core.io.recordings.base import FrameReader, Hints, Reader, TagReader, Tags
from mux_core.io.recordings.seeking import MOST_POSITIONS
from mux_core.io.recordings.stacks import StackReader
from mux_core.io.recordings.tags import BOARD_STEP, GAP_BEGIN, merge_tags

_RECENT = 1 << 14  # tags
_PART = 1 << 48  # a line's or a record's number, plus this many times its file's


def join(parts: Sequence[Any], hints: Hints) -> TagReader | FrameReader:
    """Return one reader for all of these, which must hold the same kind of data."""
    kinds = [
        (
            isinstance(p, TagReader),
            isinstance(p, StackReader),
            getattr(p, "of_pixels", 0),
            not getattr(p, "period", 0),
            getattr(p, "channel", None) is None,
        )
        for p in parts
    ]
    for part, kind in zip(parts, kinds, strict=True):
        if kind != kinds[0]:
            raise MuxError(
                f"{parts[0].name} ({parts[0].format}) and {part.name} ({part.format}) cannot be "
                "parts of one recording."
            )
    if len(parts) == 1:
        return parts[0]
    if not isinstance(parts[0], TagReader):
        return (_JoinedStack if kinds[0][1] else _JoinedFrames)(parts)
    if parts[0].channel is not None:
        return MergedTags(parts)
    whole = _JoinedTags(parts)
    return MergedTags(parts, BOARD_STEP) if whole.are_taggers(hints) else whole


def _stand_for(whole: Reader, parts: Sequence[Any]) -> None:
    whole.format = parts[0].format
    for part in parts:
        whole.said.update(part.said)
        part.said = whole.said


def _name(parts: Sequence[Any]) -> str:
    return f"{parts[0].name} and {len(parts) - 1} more"


class _JoinedTags(TagReader):
    """The files are read in the order of their first times."""

    def __init__(self, parts: Sequence[TagReader]) -> None:
        super().__init__(_name(parts))
        _stand_for(self, parts)
        self.period, self.tick, self.of_pixels = parts[0].period, parts[0].tick, parts[0].of_pixels
        self._parts = list(parts)
        self._ordered: list[TagReader] = []
        for before, part in pairwise(parts):  # perhaps only the first has the header
            part.stated_unit = part.stated_unit or before.stated_unit

    def place(self, number: int) -> str:
        return self._part(number // _PART).place(number % _PART)

    def positions(self) -> Sequence[Any]:
        """Each is the number of a file, and a position in it."""
        parts = self._in_turn
        if not all(own := [part.positions() for part in parts]) or any(
            parts[k].time_at(own[k][-1]) > parts[k + 1].time_at(0) for k in range(len(parts) - 1)
        ):
            return ()
        step = 1 + sum(map(len, own)) // MOST_POSITIONS
        return [(k, position) for k, each in enumerate(own) for position in each[::step]]

    def _part(self, k: int) -> TagReader:
        first, position = self._at or (0, 0)
        return self._in_turn[k].at(position if k == first else 0)

    def chunks(self, size: int) -> Iterator[Tags]:
        try:
            yield from super().chunks(size)
        except MuxError as error:
            if isinstance(error, Unordered) or not self._unordered or isinstance(self, MergedTags):
                raise
            raise MuxError(
                f"{error} If the files are from taggers on one clock, add {BOARD_STEP} to the "
                "second file's channels in the channel map, as in --rows 1-8 --cols 101-108."
            ) from None

    def are_taggers(self, hints: Hints) -> bool:
        """Tell whether the map adds to the channels of files that cover the same time."""
        if self.of_pixels or all((k or 0) < BOARD_STEP for k in hints.used):
            return False
        first, second = self._in_turn[:2]
        start, later = self._start(second) - self._since(first), 0
        for tags in first.read(_RECENT):
            if ((tags.channels >= BOARD_STEP) & (tags.channels < GAP_BEGIN)).any():
                return False
            if (later := later + int(np.sum(tags.clock > start))) >= 32:
                return bool(next(second.read(_RECENT)).channels.max(initial=0) < BOARD_STEP)
        return False

    def _since(self, part: TagReader) -> float:
        return (part.origin or 0) * (1 if part.period else part.tick)

    def _start(self, part: TagReader) -> float:
        clock = next((tags.clock for tags in part.read(1024) if tags.times.size), np.zeros(1))
        return float(np.median(clock[:9])) + self._since(part)

    def _check_gap(self, before: Array, after: Array, k: int) -> None:
        """Say so if the time between two files is far longer than any between their tags."""
        if (
            before.size >= 32
            and (gap := after[:3].min() - before.max()) > 10 * np.diff(before).max() > 0
        ):
            self.warn(
                f"There is a gap of {format_time(float(gap) * (self.period or 1))} between "
                f"{self._in_turn[k - 1].name} and {self._in_turn[k].name}, which counts as time "
                "with no light. Is a file missing, or are these separate runs?"
            )

    @property
    def _in_turn(self) -> list[TagReader]:
        """The files in order of time, counting from one origin."""
        if not self._ordered:
            self._ordered += sorted(self._parts, key=self._start)
            if first := next((part for part in self._ordered if part.origin), None):
                origin = (first.origin or 0) * Decimal(first.tick)
                for part in self._parts:
                    part.origin = int(origin / (part.stated_unit or Decimal(part.tick)))
        return self._ordered

    def read(self, size: int) -> Iterator[Tags]:
        last = np.zeros(0)
        for k in range(self._at[0] if self._at else 0, len(self._parts)):
            before, last = last, np.zeros(0)
            for tags in self._part(k).read(size):
                if tags.times.size and not last.size:
                    self._check_gap(before, tags.clock, k)
                last = np.append(last, tags.clock[-_RECENT:])[-_RECENT:]
                yield replace(_of_part(tags, k), done=(k + tags.done) / len(self._parts))


class MergedTags(_JoinedTags):
    """The files cover the same time. Each adds `step` more to its channels than the one before."""

    def __init__(self, parts: Sequence[TagReader], step: int = 0) -> None:
        super().__init__(parts)
        self._step = step
        if step:
            self.note(f"Each file is a tagger, whose channels are {step} above those before it.")
        else:
            self.note("Each list of times is the channel that its name gives.")

    def positions(self) -> Sequence[Any]:
        return ()

    def read(self, size: int) -> Iterator[Tags]:
        def shifted(k: int, part: TagReader) -> Iterator[Tags]:
            shift = self._step * self._parts.index(part)
            for tags in part.read(max(1, size // len(self._parts))):
                channels = tags.channels + np.int32(shift) * (tags.channels < GAP_BEGIN)
                yield replace(_of_part(tags, k), channels=channels)

        return merge_tags([shifted(k, part) for k, part in enumerate(self._in_turn)])


def _of_part(tags: Tags, k: int) -> Tags:
    numbers: Any = tags.numbers
    if isinstance(numbers, range):
        return replace(tags, numbers=range(numbers.start + k * _PART, numbers.stop + k * _PART))
    return replace(tags, numbers=numbers + k * _PART)


class _JoinedFrames(FrameReader):
    """The files are read in the order given."""

    def __init__(self, parts: Sequence[Any]) -> None:
        FrameReader.__init__(self, _name(parts))
        _stand_for(self, parts)
        self.complete, self.reads_map, self._parts = parts[0].complete, parts[0].reads_map, parts

    def _in_turn(self, method: str, size: int) -> Iterator[tuple[Any, float]]:
        arrays = set()
        for k, part in enumerate(self._parts):
            for run, done in getattr(part, method)(size):
                arrays.add(run.layout if isinstance(run, Frames) else run.shape[1:])
                if len(arrays) > 1:
                    raise MuxError(
                        f"{part.name} holds another size of array than {self._parts[0].name}."
                    )
                yield run, (k + done) / len(self._parts)

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        return self._in_turn("chunks", size)


class _JoinedStack(_JoinedFrames, StackReader):
    def pixels(self, size: int) -> Iterator[tuple[Array, float]]:
        return self._in_turn("pixels", size)
