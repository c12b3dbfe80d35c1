"""The passes over one opened file, and what they have learnt, so that none is made twice."""

import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from mux_core.durations import picoseconds
from mux_core.errors import MuxError
from mux_core.execution.parallel import Progress, part_of
from mux_core.io.recordings.axis import Unordered
from mux_core.io.recordings.base import FrameReader, Hints, TagReader, Tags
from mux_core.io.recordings.detect import open_reader
from mux_core.io.recordings.pixel_events import PixelEvents
from mux_core.ledger.auditor import Auditor
from mux_core.readouts.base import GLANCE, Measurement
from mux_core.readouts.coincident import PulsedLight
from mux_core.recording.diagnostics import findings
from mux_core.recording.measurement import first_tags, is_steady, measure, of_pixel_events
from mux_core.recording.parts import parts_of, survey_in_parts
from mux_core.recording.proposal import Proposal, Spread, propose
from mux_core.recording.survey import Survey, check_map, feed, run_survey, tag_chunks
from mux_core.stream.framing import is_frameless
from mux_core.stream.ordering import Sorter
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup
from mux_core.stream.stretches import Stretch
from mux_core.sums.scan import Scan, Summing

_Value = TypeVar("_Value")
_Cancel = threading.Event | None


@dataclass
class Source:
    """A reader, with the set-up that was `given` and the part of the recording to use."""

    reader: TagReader | FrameReader
    given: Setup
    span: Range
    measurement: Measurement | None = None
    opener: Callable[[], Any] | None = None  # of the same files, on another machine
    _last: Survey | None = field(default=None, init=False)

    @property
    def has_tags(self) -> bool:
        return isinstance(self.reader, TagReader)

    @property
    def period(self) -> float | None:
        """The picoseconds between the syncs of T3 data."""
        return self.reader.period if isinstance(self.reader, TagReader) else None

    @property
    def frameless(self) -> bool:
        """Whether these are time tags with no window and no sync."""
        return self.has_tags and is_frameless(self.given, self.period)

    def sample(self, size: int, cancel: _Cancel, setup: Setup | None = None) -> Stretch:
        """Return the first tags, under the set-up that was given or another."""
        known = setup or self.given, self.span, self.period, size
        return in_order(lambda: first_tags(self._range(cancel), *known))

    def measure(self, cancel: _Cancel, *, delays: bool = False) -> Measurement:
        """Return what the first tags add to the set-up."""
        if isinstance(self.reader, PixelEvents):
            return (of_pixel_events if self.frameless else Measurement)(self.given)
        known = self.given, self.span, self.period
        options: dict[str, Any] = {"name": self.reader.name, "delays": delays, "cancel": cancel}
        try:
            return in_order(lambda: measure(self._range(cancel), *known, **options))
        except PulsedLight as error:
            sync = self._busiest_other_channel(cancel)
            raise PulsedLight(self.reader.name, error.period, sync) from None
        except MuxError:  # a wrong map would be the cause
            if self.given.has_map:
                self._check_map(cancel)
            raise

    def measured(self, cancel: _Cancel) -> Measurement:
        """Return the measurement, which is made once."""
        if self.measurement is None:
            self.measurement = self.measure(cancel) if self.has_tags else Measurement(self.given)
        return self.measurement

    def count_tags(self, progress: Progress | None, cancel: _Cancel) -> Sorter:
        """Count the tags on each channel of the whole file."""

        def count() -> Sorter:
            sorter = Sorter(Setup(), self.period, framed=False)
            for tags in self._tags(Setup(), progress, cancel):
                sorter.add(tags)
            return sorter

        return in_order(count)

    def first_channels(self, cancel: _Cancel) -> dict[int, int]:
        """Count the tags on each channel of the first chunk."""
        sorter, chunks = (
            Sorter(Setup(), self.period, framed=False),
            self._tags(Setup(), None, cancel),
        )
        sorter.add(next((tags for tags in chunks if tags.times.size), Tags()))
        return sorter.channels

    def propose(
        self, progress: Progress | None, cancel: _Cancel, *, sweep: bool = False
    ) -> tuple[Sorter, Proposal]:
        """Count the tags as `count_tags` does, and find the channel map that they imply."""

        def read() -> tuple[Sorter, Spread]:
            assert isinstance(self.reader, TagReader)
            sorter, spread = Sorter(Setup(), self.period, framed=False), Spread()
            for tags in self._tags(Setup(), progress, cancel):
                sorter.add(tags)
                spread.add(tags.channels, self.reader.times(tags))
            return sorter, spread

        sorter, spread = in_order(read)
        return sorter, propose(spread.tags(), self.period, cancel, sweep=sweep)

    def scan(
        self, setup: Setup, span: Range, method: str | None, cancel: _Cancel = None, **options: Any
    ) -> Scan:
        """Return a new pass that suits the file, with the `options` of `Scan`."""
        found, tagged = self.measurement, self.has_tags and not isinstance(self.reader, PixelEvents)
        # Frames are audited in the survey alone, since no repair reaches them.
        wanted = self.frameless or setup.sync_marks == "reference" or any(options.values())
        if tagged and wanted and found and Auditor.suits(found, self.period):
            options["auditor"] = Auditor(found, self.reader.name, cancel)
        return Scan(
            setup, span, method, ready_made=not self.has_tags, period=self.period, **options
        )

    @property
    def latest(self) -> Measurement | None:
        """The measurement as the last pass left it, or else that of the first tags."""
        auditor = self._last and self._last.scan.auditor
        return (
            auditor.latest
            if auditor and self._last and self._last.scan.frameless
            else self.measurement
        )

    def run(
        self,
        method: str | None,
        progress: Progress | None,
        cancel: _Cancel,
        *,
        plain: bool = False,
        lit: bool = True,
        client: Any = None,
        steps: Range | None = None,
    ) -> Survey:
        """Make a pass. A `plain` one measures and tests nothing; one not `lit` may be one-sided.

        It is made in parts where that can be done, and then on the workers of any Dask `client`.
        """
        setup = self.given.replace(sync_marks="pulses") if plain else self.measured(cancel).setup

        new_scan = partial(self.scan, setup, self.span, method, cancel, tallied=not plain)
        reader, cluster = self.reader, (client, self.opener) if client and self.opener else None

        def read() -> Survey:
            scan = new_scan()
            if isinstance(reader, TagReader) and (parts := parts_of(reader, scan)):
                if found := survey_in_parts(reader, scan, parts, progress, cancel, cluster):
                    return replace(found, on_cluster=cluster is not None)
                scan = new_scan()
            return run_survey(reader, scan, progress, cancel, steps)

        survey = in_order(read)
        try:
            check_map(self.reader.name, setup, survey.scan.sorter.channels, lit=lit)
        except MuxError:  # the rest of the file may have the tags that a time range lacks
            self._check_map(cancel, lit=lit)
        if not plain:
            self._last = replace(survey, total=survey.total.counts_only())
        return survey

    def sums(self, summing: Summing, progress: Progress | None, cancel: _Cancel) -> Iterator[Any]:
        """Make a pass over time tags, with no frames, and yield its sums as they come.

        The recording is surveyed first, so that its faults are known and its tags are in order.
        """
        self.surveyed(part_of(progress, 0, 0.2), cancel)
        scan = self.scan(self.measured(cancel).timed, self.span, None, cancel, summing=summing)
        for _ in feed(self.reader, scan, part_of(progress, 0.2, 1), cancel):
            yield from scan.take(unfinished=True).values()

    def surveyed(
        self, progress: Progress | None = None, cancel: _Cancel = None, *, lit: bool = True
    ) -> Survey:
        """Return the last pass, or make one."""
        return self._last or self.run(None, progress, cancel, lit=lit)

    def check_steps(self, steps: Range) -> None:
        """Refuse too many steps at once, if the ends of the file tell its length."""
        if isinstance(self.reader, TagReader) and (index := self.reader.index):
            length, given = index.last - index.first, self.given
            frame = picoseconds(given.window) if given.window and given.sync is None else None
            steps.check_steps(min(length, steps.stop or length) - steps.start, frame)

    def surveyed_for(self, steps: Range, progress: Progress | None, cancel: _Cancel) -> Survey:
        """Return the survey before a time-lapse, and refuse its steps as early as can be."""
        whole = self._last or self.run(None, progress, cancel, steps=steps)
        cuts = whole.scan.cuts
        lost = cuts.lost_time + cuts.lost_frames * (cuts.period or 0)
        steps.check_steps(whole.total.seconds * 1e12 + lost, cuts.frame_length)
        return whole

    def remarks(self, more: dict[str, str], *, corrected: bool = True) -> findings.Remarks:
        """Return the warnings and the notes of the last pass, with `more` warnings."""
        survey = self.surveyed()
        said = findings.remarks(survey, self.measured(None), more, corrected=corrected)
        advice = findings.window_costs(survey, said.warnings)
        if advice and is_steady(self.sample(GLANCE, None), survey.scan.layout):
            return replace(said, notes=(*said.notes, advice))
        return said

    def _tags(self, setup: Setup, progress: Progress | None, cancel: _Cancel) -> Iterator[Tags]:
        assert isinstance(self.reader, TagReader)
        return tag_chunks(self.reader, setup, progress, cancel)

    def _range(self, cancel: _Cancel) -> Iterator[Tags]:
        assert isinstance(self.reader, TagReader)
        return tag_chunks(self.reader, self.given, None, cancel, self.span.start)

    def _busiest_other_channel(self, cancel: _Cancel) -> int | None:
        others = findings.unmapped(self.first_channels(cancel), self.given)
        return max(others, key=others.__getitem__, default=None)

    def _check_map(self, cancel: _Cancel, *, lit: bool = True) -> None:
        channels = self.count_tags(None, cancel).channels
        check_map(self.reader.name, self.given, channels, lit=lit)


def opener_of(source: Any, name: Any, hints: Hints) -> Callable[[], Any] | None:
    """Return what opens a recording in another process, if it is in files."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    return partial(open_reader, [os.path.abspath(path) for path in paths], name, hints)


def in_order(read: Callable[[], _Value]) -> _Value:
    """Run a pass, and run it again if the reader finds that it must sort its tags first."""
    try:
        return read()
    except Unordered:
        return read()
