"""What one person sees of a feed that others may watch too."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError
from mux_core.recording.live.feeds import Feed
from mux_core.recording.live.history import Mark
from mux_core.recording.live.sharpness import sharpness
from mux_core.recording.live.stream import Glance
from mux_core.stream.setup import Setup

_POINTS = 400


@dataclass(frozen=True, eq=False)
class Sight:
    """A glance at a feed, with what this viewer has seen before."""

    glance: Glance
    label: str
    simulated: bool
    setup: Setup
    sharpness: float
    focus: Array  # rows of a time and the sharpness then
    fault: str  # why there is no image, if something is wrong


class Viewer:
    """Keeps the course of the sharpness and, `from_now`, the moment of its first look."""

    def __init__(self, *, from_now: bool = False) -> None:
        self._from_now = from_now
        self._since: Mark | None = None
        self._focus: deque[tuple[float, float]] = deque(maxlen=_POINTS)

    def look(self, feed: Feed, last: float | None) -> Sight:
        """Return the `last` seconds. A fault is no error, as a new file may end it."""
        stream, fault = feed.stream, ""
        try:
            if self._from_now:
                self._from_now, self._since = False, stream.mark()
            glance = stream.glance(last, self._since)
        except MuxError as error:
            glance, fault = stream.nothing([str(error)]), str(error)
        focus, value = self._focus, sharpness(glance.image)
        if focus and glance.seconds < focus[-1][0]:
            focus.clear()
        if glance.exposed and (not focus or glance.seconds > focus[-1][0]):
            focus.append((glance.seconds, value))
        course = np.array(focus.copy()).reshape(-1, 2)
        return Sight(glance, feed.label, feed.simulated, stream.setup, value, course, fault)
