"""A recording that is still arriving. One thread adds to it, and any may look."""

import copy
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.data.result import Result
from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.io.recordings.base import TagReader, Tags
from mux_core.ledger.auditor import Auditor
from mux_core.readouts.base import GLANCE, Histogram, Measurement, NoLight
from mux_core.recording import recipe, survey
from mux_core.recording.corrections import correct
from mux_core.recording.live.history import History, Mark, Ongoing, room_for
from mux_core.recording.measurement import measure, tags_wanted
from mux_core.stream.ordering import Sorter
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Duration, Setup
from mux_core.sums.scan import Scan

_MOST_WAITING = 20_000_000  # tags, syncs included, that are held for a calibration
_STEPS_A_BLOCK = 50  # of the history, or about a second, after which dim light is checked too
_NOTICEABLE = 0.5  # seconds of being behind


@dataclass(frozen=True, eq=False)
class Glance:
    """A stream at one moment. Rates are in tags a second."""

    image: Result
    state: str  # what the stream is waiting for or busy with, if anything
    seconds: float  # recorded since the start
    exposed: float  # the seconds that the image shows
    rates: Array  # rows of a time and the rate of all lines together
    line_rates: Array
    blind_share: Array
    histograms: tuple[Histogram, ...] = ()


class _Run:
    """A pass with a complete set-up, and its history."""

    def __init__(self, measurement: Measurement, scan: Scan, history: History) -> None:
        self._first, self.scan, self.history = measurement, scan, history

    @property
    def measurement(self) -> Measurement:
        auditor = self.scan.auditor
        return auditor.latest if auditor and self.scan.frameless else self._first

    def add(self, chunks: list[Tags], *, last: bool = False) -> "_Run":
        for tags in chunks:
            self.scan.add(tags)
            self._keep()
        if last:
            self.scan.finish()
            self._keep()
        return self

    def copy(self) -> "_Run":
        scan = self.scan
        shared = {id(part): part for part in (scan.setup, scan.layout)}
        return _Run(self._first, copy.deepcopy(scan, shared), self.history.copy())

    def _keep(self) -> None:
        for exposure in self.scan.take().values():
            self.history.add(exposure)


class Stream:
    """Holds the first tags until they are enough to calibrate on, and from then on only counts.

    Attributes
    ----------
    behind : float
        The seconds of tags that wait to be added. Whoever adds them keeps it true.
    waiting : str
        Why no tags come, if whoever adds them knows.
    """

    def __init__(self, setup: Setup, span: Range) -> None:
        self.given, self.layout = setup, setup.layout
        self.corrections: tuple[Result | None, Result | None] = None, None  # a dark and a flat
        self._span = Ongoing(span.start, span.stop, room=room_for(self.layout))
        self._turn, self._lock = threading.Lock(), threading.Lock()
        self.restart()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other threads out, as `add` and `restart` need. Threads are let in in turn."""
        with self._turn:  # a plain lock would go straight back to a thread that adds in a loop
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()

    @property
    def setup(self) -> Setup:
        """The set-up, with what has been measured."""
        return self.given if (run := self._run) is None else run.measurement.worth_keeping

    def restart(self, setup: Setup | None = None) -> None:
        """Forget all tags. The next ones are measured for whatever `setup` lacks."""
        self._setup = setup or self.given
        self._reader: TagReader | None = None
        self._run: _Run | None = None
        self._opening: list[Tags] = []
        self._since_dark: list[Tags] = []
        self._relit, self._unlit = False, ""
        self._probe: Sorter | None = None
        self._origin: int | None = None
        self._usable = self._held = 0
        self._marks: weakref.WeakSet[Mark] = weakref.WeakSet()
        self.fault: MuxError | None = None
        self.behind, self.waiting = 0.0, ""

    def calibration(self) -> Setup:
        """Return the set-up to restart with: the measured one, unless the light was too dim."""
        found = self._run and self._run.measurement
        poor = not found or found.warnings or "jitter" in found.assumed
        return self.given if poor else self.setup

    def add(self, reader: TagReader, tags: Tags) -> None:
        """Take tags that have passed the reader's time axis, and that nobody will change."""
        if self.fault is not None:
            raise self.fault.with_traceback(None)
        self._reader = reader
        try:
            survey.check_rounding(reader, self._setup, tags)
            if self._run is not None:
                self._run.add([tags])
                if self._run.measurement.dark and not (self._span.start or self._span.stop):
                    self._await_light(reader, tags)
            elif tags.times.size and self._enough(reader, tags):
                try:
                    self._run, self._unlit = self._start(reader, self._opening, self._marks), ""
                except NoLight as error:  # try again on the next tags
                    self._unlit, self._usable, self._held = str(error), 0, 0
                self._opening, self._probe = [], None
        except MuxError as error:
            self.fault, self._opening = error, []
            raise

    def mark(self) -> Mark:
        """Return the present moment. `glance` can leave out all that came before it.

        If the first tags held no light to calibrate on, the stream starts again instead.
        """
        with self.locked():
            if self._run and "jitter" in self._run.measurement.assumed:
                self.restart()
        mark = Mark(self.glance(last=1.0).seconds)
        with self.locked():
            self._marks.add(mark)
        return mark

    def glance(self, last: Duration | None = None, since: Mark | None = None) -> Glance:
        """Return what a file that ended here would show, or its `last` seconds."""
        seconds = as_seconds(last)
        with self.locked():
            if self.fault is not None and self._run is None and not self._opening:
                raise self.fault.with_traceback(None)
            start = since.seconds if since is not None and since in self._marks else 0.0
            reader, chunks = _as_it_stands(self._reader)
            run, chunks = self._run and self._run.copy(), self._opening + chunks
            states, usable, marks = [*self._states()], self._usable, self._marks.copy()
        if reader is not None and run is not None:
            run.add(chunks, last=True)
        elif reader is not None and any(tags.times.size for tags in chunks):
            try:
                run = self._start(reader, chunks, marks).add([], last=True)
            except NoLight as error:
                return self.nothing(states or [str(error)])
            if (wanted := tags_wanted(self._setup, reader.period)) > GLANCE:
                states.append(
                    f"Calibrating on the first {wanted:,} tags ({usable / wanted:.0%} so far). "
                    "Until then the delays and dead times are provisional."
                )
        if reader is None or run is None:
            return self.nothing(states or ["No tags have arrived yet."])
        exposure = run.history.total(seconds, start)
        if exposure is None:
            return self.nothing(states or [self._why_empty(run, start)], run.history)
        if sum(run.scan.sorter.channels.values()) > GLANCE:
            survey.check_map(reader.name, self._setup, run.scan.sorter.channels, lit=False)
        image = recipe.image_so_far(reader, run.scan, exposure, run.measurement)
        settings = {"file": reader.name, "method": "pairwise"}
        dark, flat = self.corrections
        image = correct(
            replace(image, settings={"setup": self.given.to_dict()}), dark=dark, flat=flat
        )
        settings |= {"last": format_time(seconds * 1e12)} if seconds else {}
        return Glance(
            replace(
                image,
                notes=(*states, *image.notes),
                settings=settings | {"setup": run.measurement.worth_keeping.to_dict()},
            ),
            " ".join(states),
            run.history.seconds,
            exposure.seconds,
            run.history.rates(),
            exposure.line_counts / max(exposure.seconds, 1e-12),
            exposure.blind_share,
            getattr(exposure, "histograms", ()),
        )

    def _await_light(self, reader: TagReader, tags: Tags) -> None:
        """Start again once there is light, as a sync cannot be understood in the dark."""
        if not self._since_dark:
            self._usable = self._held = 0
        self._since_dark.append(tags)
        self._usable += int(np.count_nonzero(tags.channels != self._setup.sync))
        self._held += tags.times.size
        if self._usable >= GLANCE or self._held > _MOST_WAITING:
            recent, self._since_dark = self._since_dark, []
            if not measure(recent, self._setup, period=reader.period, name=reader.name).dark:
                self.restart(self._setup)
                self._relit = True
                for chunk in recent:
                    self.add(reader, chunk)

    def _enough(self, reader: TagReader, tags: Tags) -> bool:
        """Hold on to the tags, and tell whether they are all that a file would be measured on."""
        self._probe = self._probe or Sorter(self._setup, reader.period, framed=False)
        lines, times = self._probe.add(tags)
        self._opening.append(tags)
        self._held += tags.times.size
        if times.size:
            self._origin = int(times[0]) if self._origin is None else self._origin
            first = np.searchsorted(times, self._origin + self._span.start)
            self._usable += int(np.count_nonzero(lines[first:] >= 0))
        wanted = tags_wanted(self._setup, reader.period)
        return self._usable >= wanted or self._held > _MOST_WAITING

    def _start(self, reader: TagReader, chunks: list[Tags], marks: "weakref.WeakSet[Mark]") -> _Run:
        found = measure(chunks, self._setup, self._span, reader.period, name=reader.name)
        audited = Auditor.suits(found, reader.period)
        auditor = Auditor(found, reader.name, most_steps=_STEPS_A_BLOCK) if audited else None
        span = replace(self._span, room=room_for(found.setup.layout))  # the shape may be measured
        scan = Scan(found.setup, span, "pairwise", period=reader.period, auditor=auditor)
        return _Run(found, scan, History(span.room, marks)).add(chunks)

    def _states(self) -> Iterator[str]:
        if self.fault is not None:
            yield f"The image has stopped. {self.fault}"
        if self._relit:
            yield "The image began again when the light came, as that had to be measured."
        if self._unlit:
            yield self._unlit
        if self.waiting:
            yield self.waiting
        if self.behind > _NOTICEABLE:
            yield f"Tags arrive faster than they are read: the image is {self.behind:.1f} s behind."

    def _why_empty(self, run: _Run, start: float) -> str:
        sync = self._setup.sync
        if sync and sync not in run.scan.sorter.channels:
            return f"No tag has arrived on the sync channel, {sync}."
        return f"No tags have arrived {'since the reset' if start else 'in the time range'}."

    def nothing(self, states: list[str], history: History | None = None) -> Glance:
        """Return a glance with every pixel unmeasured, for these reasons."""
        unknown, none = np.full(self.layout.shape, np.nan), np.zeros(self.layout.n_lines)
        image = Result(
            method="pairwise",
            label="Pairwise",
            flux=unknown,
            std=unknown,
            n_frames=0,
            frames_used=0,
            saturated=np.zeros(unknown.shape, bool),
            unmeasured=np.ones(unknown.shape, bool),
            warnings=tuple(states),
        )
        seconds, rates = (history.seconds, history.rates()) if history else (0.0, np.empty((0, 2)))
        return Glance(image, " ".join(states), seconds, 0.0, rates, none, none)


def as_seconds(last: Duration | None, name: str = "last") -> float | None:
    """Check a length of time. Here a whole number is seconds too."""
    if last is None:
        return None
    whole = isinstance(last, int | np.integer) and not isinstance(last, bool)
    if (length := picoseconds(float(last) if whole else last, name)) <= 0:
        raise MuxError(f"{name} must be above 0, not {last!r}.")
    return length / 1e12


def _as_it_stands(reader: TagReader | None) -> tuple[TagReader | None, list[Tags]]:
    """Return a reader that says what this one says now, and the tags that its axis holds back."""
    if reader is None:
        return None, []
    still = TagReader(reader.name)
    still.period, still.dropped = reader.period, reader.repeated
    still.said = dict.fromkeys(reader.notes, "note") | dict.fromkeys(reader.warnings, "warning")
    still.said |= dict.fromkeys(reader.causes, "cause")
    with suppress(MuxError):  # the tags to come may yet explain them
        return still, [reader.axis.held()]
    return still, []
