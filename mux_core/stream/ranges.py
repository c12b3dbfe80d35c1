"""The part of a recording to use, and its steps in time."""

from collections.abc import Iterator
from dataclasses import dataclass

from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.stream.setup import Duration

MOST_STEPS = 10_000


@dataclass(frozen=True)
class Range:
    """Picoseconds from the first frame, or without frames from the first tag, and a step length.

    A frame belongs to the step in which it starts.
    """

    start: int = 0
    stop: int | None = None
    every: int | None = None
    origin: int | None = None  # the first tag's time, for a pass that begins later in the file

    @classmethod
    def between(cls, start: Duration | None, stop: Duration | None) -> "Range":
        """Check and convert the ends that a user gave."""
        first = 0 if start is None else picoseconds(start, "The start")
        last = None if stop is None else picoseconds(stop, "The stop")
        if first < 0 or (last is not None and last <= first):
            raise MuxError(
                "A time range starts at 0 or later and stops after its start, "
                f"not from {start or 0} to {'the end' if stop is None else stop}."
            )
        return cls(first, last)

    def in_steps(self, every: Duration) -> "Range":
        """Return this range, cut into the steps of a time-lapse."""
        if (length := picoseconds(every, "The time-lapse step")) < 1:
            raise MuxError(f"The time-lapse step must be above 0, not {every!r}.")
        return Range(self.start, self.stop, length)

    def edges(self) -> "Edges":
        """Return the edges of the steps, for one pass."""
        return Edges(self)

    def check_steps(self, duration: float, frame_length: float | None) -> None:
        """Refuse steps that are shorter than a frame, or too many in `duration` picoseconds."""
        step = self.every or 0
        if frame_length and step < frame_length:
            raise MuxError(
                f"A step of {format_time(step)} is shorter than one frame of "
                f"{format_time(frame_length)}."
            )
        if duration > MOST_STEPS * step:
            raise MuxError(
                f"A step of {format_time(step)} gives more than {MOST_STEPS:,} images. "
                "Use a longer step or a shorter time range."
            )


class Edges:
    """The times at which the steps of a range begin, and at which it ends, handed out in turn."""

    def __init__(self, span: Range) -> None:
        self._span, self._step = span, 0
        self._next: int | None = span.start

    @property
    def exhausted(self) -> bool:
        """Whether every edge has been handed out."""
        return self._next is None

    def following(self, edge: int, time: float) -> int | None:
        """Return the edge after `edge`, if there is one. The data have reached `time`."""
        return self._span.every and edge + self._span.every

    def until(self, time: float) -> Iterator[tuple[int, int | None]]:
        """Yield each further edge up to `time`, and the step that it opens: None at the end."""
        stop = self._span.stop
        while (edge := self._next) is not None and edge <= time:
            step, self._step = self._step, self._step + 1
            following = [t for t in (self.following(edge, time), stop) if t is not None]
            self._next = None if edge == stop else min(following, default=None)
            yield edge, None if edge == stop else step
