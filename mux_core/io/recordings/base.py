"""What every reader of recordings has in common."""

import copy
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from mux_core.arguments import Array, check_memory
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.durations import LONGEST, format_time
from mux_core.errors import MuxError
from mux_core.files.content import File
from mux_core.io.recordings.axis import SLACK, TimeAxis, Unordered
from mux_core.io.recordings.disorder import find_disorder
from mux_core.io.recordings.repeats import Repeats, say_repeated
from mux_core.io.recordings.seeking import Index, runs_forward
from mux_core.io.recordings.tags import GAP_BEGIN, GAP_END, MAX_CHANNEL, Tags, join_tags

__all__ = ["GAP_BEGIN", "GAP_END", "MAX_CHANNEL", "Tags"]

_MOST_SORTED = 100_000_000
_PROBED = 256  # tags that are read to learn the time at a position


@dataclass(frozen=True)
class Hints:
    """What the user says that some files do not."""

    unit: Decimal | None = None  # picoseconds, as are the window and the sync period
    rows: Sequence[int | None] = ()
    cols: Sequence[int | None] = ()
    used: Collection[int | None] = ()  # all channels that the set-up names, with the sync
    channel: int | None = None  # of a file that holds only times, as its name gives it
    shape: tuple[int, int] | None = None
    tile: tuple[int, int] | None = None
    window: int | None = None
    sync_period: float | None = None
    bit_order: str | None = None  # "big" or "little"


class Reader:
    """An opened file. What it has to say grows as it is read, and nothing is said twice."""

    format = ""

    def __init__(self, name: str) -> None:
        self.name = name
        self.said: dict[str, str] = {}  # each message, and its kind

    @property
    def warnings(self) -> list[str]:
        """What is wrong, was repaired or was guessed."""
        return [*self.causes, *self._messages("warning")]

    @property
    def causes(self) -> list[str]:
        """The warnings that would explain a bad image."""
        return self._messages("cause")

    @property
    def notes(self) -> list[str]:
        """What is worth knowing but is no fault."""
        return self._messages("note")

    def _messages(self, kind: str) -> list[str]:
        return [message for message, its_kind in self.said.items() if its_kind == kind]

    def warn(self, message: str, *, cause: bool = False) -> None:
        """Add a warning."""
        self.said[message] = "cause" if cause else "warning"

    def note(self, message: str) -> None:
        """Add a note."""
        self.said[message] = "note"

    def warn_cut(self, count: int, things: str) -> None:
        """Say that the file stops short."""
        self.warn(f"{self.name} is cut short; its {count:,} whole {things} were read.")


class TagReader(Reader):
    """A file of time tags. A format implements `read`, and its users call `chunks`.

    A format that can seek lists its `positions`, and its `read` begins at `_at`. Its users ask for
    the `index`, and call `between`.
    """

    period: float | None = None  # picoseconds between syncs, in T3 data
    tick = 1.0  # picoseconds in one count of the clock
    origin: int | None = None  # the tick that times count from, once one has been read
    stated_unit: Decimal | None = None  # of a table's times
    row_name = "record"
    of_pixels = False  # `read` gives pixels in place of channels; see `pixel_events`
    channel: int | None = None  # of all its tags, if the file lists only their times
    _at: Any = 0  # the position at which `read` begins
    _stop: int | None = None  # picoseconds, soon after which `chunks` ends
    _whole: "TagReader | None" = None  # of which this reads a stretch

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.axis = TimeAxis(name)  # of the pass that has read furthest
        self._unordered, self._sorted = "", Tags()
        self.dropped = 0  # repeats that the axis did not see

    @property
    def layout(self) -> Layout | None:
        """The array, if the file gives pixels. Line k is then on channel k + 1."""
        return None

    @property
    def repeated(self) -> int:
        """The tags so far that were left out as exact repeats of a run of earlier ones."""
        return self.dropped + self.axis.repeated

    def read(self, size: int) -> Iterator[Tags]:
        """Yield the tags as the file has them, about `size` at a time."""
        raise NotImplementedError

    def place(self, number: int) -> str:
        """Name a line or a record."""
        return f"{self.row_name} {number} of {self.name}"

    def chunks(self, size: int) -> Iterator[Tags]:
        """Yield all the tags, with a sound time axis. After `Unordered`, call it again."""
        index = self._whole and self._whole.index
        lasts = index.last - index.first if index else 0
        axis = TimeAxis(self.name, self.tick, self.period, self.place, lasts)
        readers = [self, self._whole or self]
        try:
            for tags in self._in_order(size, axis) if self._unordered else self.read(size):
                checked = axis.push(tags)
                for reader in readers:
                    reader.axis = axis if axis.pushed >= reader.axis.pushed else reader.axis
                if self._stop is not None and (past := self.times(checked) > self._stop).any():
                    yield checked.take(slice(past.argmax() + 1))
                    return
                yield checked
            if (last := axis.finish()).times.size:
                yield last
        except Unordered as cause:
            for reader in readers:
                reader.sort_from_now_on(str(cause))
            raise

    def sort_from_now_on(self, cause: str) -> None:
        """Internal: make later passes read the whole file, and sort it."""
        self._unordered, self.axis, self.index = cause, TimeAxis(self.name), None
        self._at, self._stop = 0, None

    def times(self, tags: Tags) -> Array:
        """Return the picoseconds of tags on the file's clock, in T3 data too."""
        if tags.periods is None:
            return tags.times
        return tags.times + scale_ticks(tags.periods, Decimal(repr(float(self.period or 0))))

    @cached_property
    def index(self) -> Index | None:
        """The first and the last time; None if the file can be read only from its beginning.

        It takes a few dozen small reads, and for PTU a fast pass. Set it to spare a reader those.
        """
        with suppress(MuxError):  # reading from the beginning will mend it, or name its place
            if len(positions := self.positions()) > 1 and runs_forward(positions, self.time_at):
                return Index(*self._ends(positions), positions)
        return None

    def between(self, start: int | None = None, stop: int | None = None) -> Self:
        """Return a reader of all tags from `start` to `stop`, and of a few more on each side.

        The times are picoseconds, as in the `index`. With no index it reads from the beginning.
        Each such reader may run in its own thread. It tells this one what it finds wrong, and
        after it has raised `Unordered`, this one has no index.
        """
        index = None if self._unordered else self.index
        if index:
            self.time_at(index.positions[0])  # which settles the origin
        position = index.before(start, self.time_at) if index and start is not None else 0
        end = stop + SLACK if index and stop is not None else None
        return self.at(position, _whole=self, _stop=end)

    def positions(self) -> Sequence[Any]:
        """Return the positions at which `read` can begin. The first is the beginning."""
        return ()

    def at(self, position: Any, **changes: Any) -> Self:
        """Return a reader that begins at one of the `positions`, or with 0 at the beginning."""
        part = copy.copy(self)
        vars(part).update(changes, _at=position, axis=TimeAxis(self.name))
        return part

    def time_at(self, position: Any) -> int:
        """Return the time of the tags just after a position, which a stray time does not change."""
        part, times = self.at(position), np.empty(0, np.int64)
        for tags in part.read(_PROBED):
            times = np.append(times, self.times(tags)[tags.channels < GAP_BEGIN][:9])
            if times.size >= 9:
                break
        self.origin = part.origin if self.origin is None else self.origin
        if not times.size:
            raise MuxError(f"The end of {self.name} holds no time tags.")
        return int(np.sort(times)[times.size // 2])

    def _ends(self, positions: Sequence[Any]) -> tuple[int, int]:
        """Return the earliest and the latest time, of tags that pass the check of the axis."""
        first, last = self.time_at(positions[0]), self.time_at(positions[-2])
        whole, said = self.at(0), set(self.said)
        whole.index = Index(first, last, positions)
        for tags in whole.between(None, first).chunks(64 * _PROBED):
            first = int(self.times(tags).min(initial=first))
        for tags in whole.between(last).chunks(64 * _PROBED):
            last = int(self.times(tags).max(initial=last))
        for message in self.said.keys() - said:  # a count in them would be of these few tags
            del self.said[message]
        return first, last

    def _messages(self, kind: str) -> list[str]:
        of_axis = {"warning": self.axis.warnings, "note": self.axis.notes}.get(kind, [])
        return [*super()._messages(kind), *of_axis]

    def _in_order(self, size: int, axis: TimeAxis) -> Iterator[Tags]:
        """Sort in memory a file that is far out of order: listed channel by channel, say."""
        if not self._sorted.times.size:
            parts, count = [], 0
            for tags in self.read(size):
                parts.append(
                    replace(tags, numbers=range(count + 1, count + 1 + tags.times.size))
                    if tags.numbers is None
                    else tags
                )
                count += tags.times.size
                if count > _MOST_SORTED * max(tags.done, 0.01):
                    raise MuxError(f"{self._unordered} A file this large must be in order of time.")
                check_memory(64 * count, f"Sorting {self.name}")
                yield replace(tags.take(slice(0)), done=0.0)  # so that the caller can cancel
            repeats = Repeats(self.period)  # which would no longer show once they are sorted
            whole = join_tags([*map(repeats.drop, parts), repeats.finish()])
            del parts
            if repeats.count:
                self.dropped = repeats.count
                self.warn(say_repeated(self.name, repeats.count))
            if found := find_disorder(whole, int(SLACK // (self.period or 1))):
                if found.overlaid:
                    raise MuxError(axis.runs_backwards(whole, found.index, found.by))
                place = self.place(whole.number(found.index))
                self.warn(
                    f"The tags are not in order of time, from {place} on, and were sorted. If the "
                    "clock was reset or wrapped there, split the recording instead."
                )
            self._sorted = whole.take(np.argsort(whole.clock, kind="stable"))
        for first in range(0, total := self._sorted.times.size, size):
            yield replace(
                self._sorted.take(slice(first, first + size)), done=min(1, (first + size) / total)
            )

    def _records(
        self, file: File, dtype: DTypeLike, size: int, first: int, start: int = 0, stated: int = 0
    ) -> Iterator[tuple[Array, range, float]]:
        """Yield fixed-size records from the `first` on, their numbers, and the share read.

        The header ends at byte `start`.
        """
        width, count, rest = np.dtype(dtype).itemsize, first, b""
        for piece, done in file.pieces(size * width, start + first * width):
            data = rest + piece
            whole = min(len(data) // width, stated - count if stated else len(data))
            rest, count = data[whole * width :], count + whole
            yield np.frombuffer(data, dtype, whole), range(count - whole + 1, count + 1), done
            if count == stated > 0 and len(rest) >= width:
                joined = " Another file seems to follow them." * rest.startswith(file.head(width))
                self.warn(
                    f"{self.name} holds more than the {stated:,} records that its header states; "
                    f"only those were read.{joined}"
                )
                return
        if stated > count or (rest and not stated) or file.cut:
            self.warn_cut(count, "records")

    def _note_markers(self, count: int) -> None:
        if count:
            self.note(f"{count:,} marker records were passed over.")

    def _as_channels(self, values: Array, numbers: Any) -> Array:
        if values.size and not (
            -MAX_CHANNEL <= values.min() <= values.max() <= MAX_CHANNEL
            and (values.dtype.kind != "f" or (values == np.rint(values)).all())
        ):
            real = values.astype(float)
            k = int(np.argmin((np.abs(real) <= MAX_CHANNEL) & (real == np.rint(real))))
            raise MuxError(
                f"At {self.place(numbers[k])}, {values[k]} is not a channel number (a whole number "
                f"up to {MAX_CHANNEL})."
            )
        return np.require(values, np.int32, ["C", "A", "W"])

    def _as_times(self, ticks: Array, unit: Decimal, numbers: Any) -> Array:
        """Return a clock's readings in picoseconds, from 0 unless that is long ago (Unix time)."""
        if self.origin is None and (first := ticks[np.flatnonzero(ticks)[:9]]).size:
            middle = np.sort(first)[first.size // 2].item()
            large = LONGEST / 2 < abs(middle) * float(unit) < np.inf
            self.origin = (
                int(next(t for t in first.tolist() if abs(t - middle) * float(unit) < LONGEST / 2))
                if large
                else 0
            )
        if self.origin and not ticks.all():  # padding stays at 0
            ticks = np.where(ticks == 0, np.array(self.origin).astype(ticks.dtype), ticks)
        if abs(origin := self.origin or 0) > 2**62 and ticks.dtype.name == "int64":
            ticks, origin = ticks - origin, 0  # which holds even as the clock turns negative
        return self._as_picoseconds(ticks, unit, numbers, origin, strays=2)

    def _as_picoseconds(
        self, ticks: Array, unit: Decimal, numbers: Any, origin: int = 0, strays: int = 0
    ) -> Array:
        """Scale ticks, counted from `origin`, without passing whole ones through floats.

        So many `strays` that are out of reach are put at its edge, where the axis drops them.
        """
        if not ticks.size:
            return np.empty(0, np.int64)
        reach = LONGEST / max(float(unit), 0.5)
        if not all(abs(extreme.item() - origin) < reach for extreme in (ticks.min(), ticks.max())):
            away = ticks.astype(float) - origin
            beyond = np.flatnonzero(~(np.abs(away) < reach))
            if 0 < beyond.size <= strays and numbers[-1] > 32 and np.isfinite(away).all():
                ticks = ticks.copy()
                ticks[beyond] = origin
                times = self._as_picoseconds(ticks, unit, numbers, origin)
                times[beyond] = np.where(away[beyond] > 0, LONGEST - 1, 1 - LONGEST)
                return times
            k = int(np.argmin(np.abs(away) < reach))
            raise MuxError(
                f"The time at {self.place(numbers[k])}, {ticks[k]}, is not a number or lies over "
                "26 days from the start. Remove it if it is a stray time, or check the time unit."
            )
        if ticks.dtype.kind == "f":
            ticks = ticks.astype(np.float64) - origin
            whole = np.floor(ticks)
            rest = np.rint((ticks - whole) * float(unit)).astype(np.int64)
            return scale_ticks(whole.astype(np.int64), unit) + rest
        if origin:  # in wrapping arithmetic, as uint64 ticks may lie beyond int64
            ticks = ticks.astype(np.uint64) - np.uint64(origin % 2**64)
        return scale_ticks(np.require(ticks, np.int64, ["C", "A", "W"]), unit)


class FrameReader(Reader):
    """A file of ready-made frames."""

    complete = False  # the file itself says which lines are dead
    reads_map = False  # the channel map picks the file's columns

    def chunks(self, size: int) -> Iterator[tuple[Frames, float]]:
        """Yield runs of frames, from about `size` values each, and the share read so far."""
        raise NotImplementedError


def scale_ticks(ticks: Array, unit: Decimal) -> Array:
    """Multiply int64 ticks by a unit that need not be a whole number of picoseconds."""
    whole, rest = int(unit), float(unit % 1)
    times = ticks * whole if whole != 1 else ticks
    return times + np.rint(ticks * rest).astype(np.int64) if rest else times


def seconds_as_unit(seconds: object, name: str, what: str) -> Decimal:
    """Return a header's time unit in picoseconds, without the float's last-digit noise."""
    try:
        value = float(np.asarray(seconds).item())
    except (TypeError, ValueError):
        value = np.nan
    if not 1e-16 < value <= 1:
        raise MuxError(f"{name} gives no usable {what}: {seconds!r}.")
    return Decimal(f"{value:.15g}").scaleb(12)


class SettingNeeded(MuxError):
    """The file cannot be read until the user says something that it does not."""

    def __init__(self, message: str, **example: str) -> None:
        typical = ", ".join(f'{key}="{value}"' for key, value in example.items())
        super().__init__(f"{message} For example: {typical}" if example else message)
        # Apart, so that each front end can name the settings in its own way.
        self.reason, self.example = message, example


def settle_unit(stated: Decimal | None, given: Decimal | None, name: str) -> Decimal:
    """Return the time unit from the file or from the user. It is never guessed."""
    if stated and given and abs(stated - given) > stated / 10**6:
        raise MuxError(
            f"{name} says its times are in units of {format_time(stated)}, "
            f"but the time unit is set to {format_time(given)}. Remove that setting."
        )
    if (unit := stated or given) is None:
        raise SettingNeeded(
            f"{name} does not say what unit its times are in. Give the time unit.", unit="ps"
        )
    return unit
