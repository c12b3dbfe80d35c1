"""What surrounds every view: its title, progress, errors, downloads and settings."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import param
from panel.custom import Child, Children

from mux_dashboard.jobs import Job, Runner
from mux_dashboard.ui.component import Component, script

#: By `state`: after painting a partial result, the browser rests this many times as long, and for
#: at least these seconds.
_RESTS = {"busy": (4, 0.7), "live": (1, 0.05)}
_LONGEST_REST = 8.0


@dataclass(frozen=True)
class Download:
    """An entry of the Download menu. `make` runs on another thread.

    The modules in `needs` are imported first, on the event loop. Panel looks into HoloViews and
    Matplotlib as soon as their import has begun, which breaks one that another thread is making.
    """

    label: str
    filename: str
    make: Callable[[], bytes]
    needs: tuple[str, ...] = ()


class ViewLayout(Component):
    """The settings on the left, or in a drawer if there is no room; the results on the right.

    The browser asks for what it wants by a key of `handlers`: "run", "cancel", and "controls"
    once it has painted a result.
    """

    key = param.String()
    title = param.String()
    summary = param.String()
    body = Child()
    controls = Children()  # type: ignore[assignment]
    state = param.String(doc="busy, live, done or idle: a test can follow it.")
    text = param.String(doc="The line under the title.")
    progress = param.Number()
    action = param.String(doc="The label of the button that cancels or runs, if there is one.")
    error = param.String()
    hint = param.String(doc="Shown where an error would be.")
    downloads = param.List(doc="The labels in the Download menu; see `drawn`.")
    withdrawn = param.Boolean(doc="Whether the body is out of sight; see `withdraw`.")
    drawings = param.Integer(doc="How many results have been drawn.")

    _esm = script("view_layout.js")

    def __init__(
        self,
        *,
        handlers: Mapping[str, Callable[[], None]],
        on_error: Callable[[str], None],
        **params: Any,
    ) -> None:
        super().__init__(**params)
        self._handlers, self._fail = handlers, on_error
        self._files: dict[str, Download] = {}
        self._drawn_at = self._rested_at = 0.0
        #: Set once a browser has painted the layout.
        self.shown = threading.Event()

    def drawn(self, downloads: list[Download]) -> None:
        """Note that a result, which gives these files, has been put into the body."""
        self._files = {entry.label: entry for entry in downloads}
        self._drawn_at = time.monotonic()
        self._rested_at = self._drawn_at + _LONGEST_REST
        self.param.update(downloads=list(self._files), drawings=self.drawings + 1, withdrawn=False)

    def withdraw(self) -> None:
        """Show and offer nothing until the next result is `drawn`."""
        self._files = {}
        self.param.update(downloads=[], withdrawn=True)

    def has_rested(self) -> bool:
        """Tell whether the browser is ready for another partial result. A slow one gets fewer."""
        return time.monotonic() >= self._rested_at

    def _handle_msg(self, message: Any) -> None:
        if "painted" in message:
            now = time.monotonic()
            factor, shortest = _RESTS.get(str(self.state), (0, 0))
            rest = max(shortest, factor * (now - self._drawn_at))
            self._rested_at = min(self._rested_at, now + rest)
        elif "shown" in message:
            self.shown.set()
        elif "dismiss" in message:
            if message["dismiss"] == self.error:
                self._fail("")
        elif "want" in message:
            self._handlers[message["want"]]()
        elif entry := self._files.get(message["download"]):
            self._save(entry)

    def _save(self, entry: Download) -> None:
        def on_news(job: Job) -> None:
            if job.error is not None:
                self._fail(str(job.error))
            elif job.result is not None:
                self.download(entry.filename, job.result)

        self._fail("")
        for module in entry.needs:
            import_module(module)
        Runner(on_news).start(lambda _job: entry.make())
