"""A long recording in parts, which threads or a cluster's workers read and count apart.

The cuts follow from the file alone, and the parts are added in order. Each begins with the
calibration that the parts before it left. That seldom changes, so later parts start at once on
the guess that it will not, and are done again where it did. So nothing depends on who counts.
"""

import threading
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mux_core.calibration.steps import SAMPLE_TAGS
from mux_core.durations import picoseconds
from mux_core.execution import parallel
from mux_core.execution.cluster import run_on_cluster
from mux_core.io.recordings.axis import SLACK, Unordered
from mux_core.io.recordings.base import TagReader, Tags
from mux_core.io.recordings.seeking import Index
from mux_core.ledger.auditor import Auditor
from mux_core.recording.survey import Survey, check_room, tag_chunks
from mux_core.stream.framing import Cuts
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup
from mux_core.sums.scan import Scan
from mux_core.sums.tag_exposure import TagExposure

PART_TAGS = 1 << 23  # at the least, so that reading a part's lead-in costs little
OPENING_TAGS = SAMPLE_TAGS * 5 // 4  # counted first, from which the others learn what is usual
_STRETCHES_A_PART = 4  # at the least, for a large array's tables to be worth sending
_PROBED = 1 << 12  # tags
READ_HERE = (
    "The recording was read on this machine, and not on the cluster. Only long files of time tags "
    "are split, in order of time, in a format that seeks, and with no window and no sync."
)

_Cancel = threading.Event | None


@dataclass(frozen=True)
class Part:
    """The time from `start` to `stop`, counted as in a `Range`."""

    number: int
    start: int
    stop: int | None
    begins: int = 0  # the place of its start among the positions of the index
    ends: float = 0.0  # the share of the file that lies before its stop


@dataclass(frozen=True)
class Counted:
    """What a part has shown."""

    total: TagExposure | None
    auditor: Auditor
    recalibrated: bool
    cuts: Cuts
    channels: Counter[int]  # the tags of its own time
    ends: tuple[int, int]
    said: set[str]  # by its reader


@dataclass(frozen=True)
class _Job:
    """What every part begins with. It can be sent to a worker."""

    open: Callable[[], Any]  # gives a reader that no other part uses
    index: Index
    setup: Setup
    span: Range
    method: str | None
    auditor: Auditor

    def count(self, part: Part, cancel: _Cancel = None) -> Counted:
        """Read a part with its lead-in, which shows the lines that are still blind."""
        reader, first, auditor = self.open(), self.index.first, self.auditor.resumed(cancel)
        span = replace(self.span, start=part.start, stop=part.stop)
        scan = Scan(self.setup, span, self.method, auditor=auditor)
        before = auditor.measurement, auditor.readout, auditor.repairs
        start = first + part.start if part.number else -np.inf
        stop = np.inf if part.stop is None else first + part.stop
        if part.number:
            delay = picoseconds(max(map(abs, self.setup.delays.values()), default=0))
            reader.index = replace(self.index, positions=self.index.positions[: part.begins + 1])
            reader = reader.between(first + part.start - auditor.reach - 2 * delay)
            chunks = tag_chunks(reader, self.setup, None, cancel)
        else:
            chunks = tag_chunks(reader, self.setup, None, cancel, part.start)
        of_others, done = Counter[int](), 0.0
        for tags in chunks:
            scan.add(tags)
            of_others, done = of_others + _outside(tags, start, stop), tags.done
            if scan.cuts.ended:
                break
        if scan.cuts.ended and done < part.ends:  # times far ahead, which would hide the rest
            raise Unordered
        scan.finish()
        after = auditor.measurement, auditor.readout, auditor.repairs
        return Counted(
            total=scan.take().get(0),
            auditor=auditor.resumed(None),
            recalibrated=any(old is not new for old, new in zip(before, after, strict=True)),
            cuts=scan.cuts,
            channels=Counter(scan.sorter.channels) - of_others,
            ends=scan.sorter.ends,
            said={*reader.warnings, *reader.notes},
        )


def _outside(tags: Tags, start: float, stop: float) -> Counter[int]:
    """Return the tags on each channel that come before `start`, or from `stop` on."""
    times = tags.times
    if not times.size or (start <= times[0] - SLACK and times[-1] + SLACK < stop):
        return Counter()
    channels = tags.channels[(times < start) | (times >= stop)]
    counts = np.bincount(channels - (lowest := int(channels.min(initial=0))))
    return Counter({int(k) + lowest: int(counts[k]) for k in np.flatnonzero(counts)})


def parts_of(reader: TagReader, scan: Scan) -> list[Part]:
    """Return a short opening and 2, 4, 8, ... equal parts; none if the pass cannot be split."""
    if scan.auditor is None or not scan.frameless or scan.synced or reader.period:
        return []
    block = scan.auditor.readout.stretch_tags
    opening, least = max(OPENING_TAGS, block), max(PART_TAGS, _STRETCHES_A_PART * block)
    probe, span = _probe(reader), scan.span
    n_tags = probe.times.size / max(probe.done, 1e-15)
    if n_tags < opening + 2 * least or (index := reader.index) is None:
        return []
    positions, each = index.positions, n_tags / len(index.positions)
    low, high = (
        bisect_left(positions, index.first + time, key=reader.time_at) if time else end
        for time, end in ((span.start, 0), (span.stop, len(positions)))
    )
    low += int(np.ceil(opening / each))
    if (room := int(min((high - low) * each / least, high - low))) < 2:
        return []
    count = 1 << room.bit_length() - 1
    parts = [Part(0, span.start, span.stop)]
    for place in (low + k * (high - low) // count for k in range(count)):
        if (time := reader.time_at(positions[place]) - index.first) > parts[-1].start:
            share = _probe(reader.at(positions[place - 1]), 1).done
            parts[-1] = replace(parts[-1], stop=time, ends=share)
            parts.append(Part(len(parts), time, span.stop, place))
    return parts


def _probe(reader: TagReader, size: int = _PROBED) -> Tags:
    return next((tags for tags in reader.read(size) if tags.times.size), Tags())


class _Recalibrated(Exception):
    """The parts that are under way began with a calibration that no longer holds."""


class _Adder:
    """Takes counted parts in any order, and enters them in order into a `Scan` of the whole."""

    def __init__(self, name: str, scan: Scan, n_parts: int, progress: parallel.Progress | None):
        assert scan.auditor is not None
        self._name, self._scan, self._n_parts, self._progress = name, scan, n_parts, progress
        self.start = scan.auditor.resumed(None)  # with which the next part begins
        self._whole, self._early, self._lock = scan.auditor, dict[int, Counted](), threading.Lock()
        self._stale = False
        self.n_added, self.said = 0, set[str]()
        self.total: TagExposure | None = None

    def restart(self) -> None:
        """Take parts again, which begin with `start` as it is now."""
        self._early, self._stale = {}, False

    def add(self, part: Part, counted: Counted) -> None:
        with self._lock:
            self._early[part.number] = counted
            while not self._stale and self.n_added in self._early:
                self._enter(self._early.pop(self.n_added))
            if self._stale:
                raise _Recalibrated

    def _enter(self, new: Counted) -> None:
        scan, total = self._scan, new.total
        account = self._whole.account.plus(new.auditor.account, since=self.start.account)
        if new.recalibrated or not self.n_added:
            self.start, self._whole, self._stale = new.auditor, new.auditor.resumed(None), True
        elif total is not None:
            total = total.under(self._whole.epochs_of(new.auditor))
        self._whole.account, scan.auditor = account, self._whole
        if total is not None:
            self.total = total if self.total is None else self.total + total
        scan.sorter.include(new.channels, new.ends)
        scan.cuts.lost_time += new.cuts.lost_time
        scan.cuts.ended = new.cuts.ended
        self.n_added, self.said = self.n_added + 1, self.said | new.said
        done = self.n_added / self._n_parts
        check_room(self._name, scan.span, self.total.nbytes if self.total else 0, done)
        if self._progress is not None:
            self._progress(done)


def survey_in_parts(
    reader: TagReader,
    scan: Scan,
    parts: Sequence[Part],
    progress: parallel.Progress | None,
    cancel: _Cancel,
    cluster: tuple[Any, Callable[[], Any]] | None = None,
) -> Survey | None:
    """Run the pass that `scan` would, or return None if the tags must be read in turn after all.

    `cluster` is a Dask client, and what opens the recording on its workers.
    """
    assert reader.index is not None
    known, adder = dict(reader.said), _Adder(reader.name, scan, len(parts), progress)
    job = _Job(lambda: reader.at(0), reader.index, scan.setup, scan.span, scan.method, adder.start)
    alone = False  # while one part after another recalibrates, as on a drifting clock
    try:
        opening = job.count(parts[0], cancel)
        job = replace(job, span=replace(scan.span, origin=opening.cuts.origin))
        with suppress(_Recalibrated):
            adder.add(parts[0], opening)
        while left := parts[adder.n_added :]:
            adder.restart()
            job, left = replace(job, auditor=adder.start), left[:1] if alone else left
            alone = True
            with suppress(_Recalibrated):
                _count(job, left, adder, cancel, cluster)
                alone = False
    except Unordered:
        return None
    finally:
        reader.said.clear()
        reader.said.update(known)
    if adder.said - known.keys():  # each part has mended its faults, and counted only its own
        _read_through(reader, scan, cancel)
    return None if adder.total is None else Survey.of(reader, scan, adder.total)


def _count(job: _Job, parts: Sequence[Part], adder: _Adder, cancel: _Cancel, cluster: Any) -> None:
    if cluster is None:
        parallel.run(lambda part: adder.add(part, job.count(part, cancel)), parts, cancel=cancel)
    else:
        client, opener = cluster
        run_on_cluster(client, _Job.count, replace(job, open=opener), parts, adder.add, cancel)


def _read_through(reader: TagReader, scan: Scan, cancel: _Cancel) -> None:
    """Let the reader see the whole range, so that what it says is true of all of it."""
    assert reader.index is not None
    stop = np.inf if scan.span.stop is None else reader.index.first + scan.span.stop
    for tags in tag_chunks(reader, scan.setup, None, cancel, scan.span.start):
        if tags.times.size and tags.times[-1] > stop:
            break
