"""Threads that keep a `Stream` fed, for as long as anybody watches it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic, sleep

from mux_core.errors import MuxError
from mux_core.io.recordings.base import TagReader
from mux_core.io.recordings.following import Follower
from mux_core.recording.live.stream import Stream
from mux_core.recording.survey import hints_of
from mux_core.stream.ranges import Range
from mux_core.stream.setup import Setup

_REST_SECONDS = 0.02
_PAUSE_SECONDS = 2.0  # without a tag, after which viewers are told
_TAGS_A_STEP = 1 << 18


class Feed:
    """A stream, and what adds to it, which `label` names. All who watch share one thread."""

    simulated = False

    def __init__(self, stream: Stream, label: str) -> None:
        self.stream, self.label = stream, label
        self._lock, self._watchers = threading.Lock(), 0
        self._thread: threading.Thread | None = None

    @property
    def running(self) -> bool:
        """Whether the thread is at work."""
        return self._thread is not None

    @contextmanager
    def watched(self) -> Iterator[Stream]:
        """Keep the feed running. After a time unwatched it goes on where it stopped."""
        with self._lock:
            self._watchers += 1
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="photon-mux feed")
                self._thread.daemon = True
                self._thread.start()
        try:
            yield self.stream
        finally:
            with self._lock:
                self._watchers -= 1

    def step(self) -> bool:
        """Add what there is, or some of it. Return whether more is waiting."""
        return False

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._watchers:
                    self._thread = None
                    return
            try:
                more = self.step()
            except Exception as error:  # viewers must not be left with an image that looks alive
                self.stream.fault = MuxError(f"Unexpected {type(error).__name__}: {error}")
                self._thread = None
                raise
            if not more:
                sleep(_REST_SECONDS)


class FileFeed(Feed):
    """Follows a file that a tagger is writing. A file that is replaced starts a new image."""

    def __init__(self, path: str | os.PathLike[str], setup: Setup) -> None:
        self._path = os.path.abspath(path)
        if os.path.isdir(self._path):
            raise MuxError(f"{os.fspath(path)} is a folder. Name the file that the tagger writes.")
        super().__init__(Stream(setup, Range()), os.path.basename(self._path))
        self._follower = Follower(self._path, hints_of(setup), _TAGS_A_STEP)
        self._reader: TagReader | None = None
        self._heard = 0.0
        self._first: int | None = None

    def step(self) -> bool:
        stream = self.stream
        with stream.locked():
            try:
                return self._read()
            except MuxError as error:  # it lasts until the file is replaced
                stream.fault, stream.behind, stream.waiting = error, 0.0, ""
                return False

    def _read(self) -> bool:
        stream, follower = self.stream, self._follower
        tags, now = follower.poll(), monotonic()
        if (reader := follower.reader) is None:
            stream.fault, stream.waiting = None, f"Waiting for tags: {follower.waiting}"
            return False
        if reader is not self._reader:
            self._reader, self._first, self._heard = reader, None, now
            stream.restart(stream.calibration())
            if follower.restarts:
                reader.note("The file was replaced or cut short, so the image began again.")
        stream.add(reader, tags)
        if not tags.times.size:
            quiet = now - self._heard
            stream.behind = 0.0
            stream.waiting = f"No new tags for {quiet:,.0f} s." * (quiet > _PAUSE_SECONDS)
            return False
        self._first = int(tags.clock[0]) if self._first is None else self._first
        seconds = (int(tags.clock[-1]) - self._first) * (reader.period or 1) / 1e12
        unread = follower.behind
        self._heard, stream.waiting = now, ""
        stream.behind = seconds * unread / max(follower.position, 1)
        return bool(unread)
