"""What a running recording has added up to, kept finely for the recent past and coarsely before."""

import operator
import weakref
from collections import deque
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mux_core.camera.layout import Layout
from mux_core.stream.ranges import Edges, Range
from mux_core.sums.image import Exposure

_MEMORY = 256e6  # bytes for all the stretches together
_FEWEST, _MOST = 12, 200  # stretches
_SHORTEST, _LONGEST = 10**8, 2 * 10**10  # picoseconds in a new stretch: 0.1 ms at first, then 20 ms
_RATE_SECONDS, _RATES = 0.1, 600


@dataclass(frozen=True)
class Ongoing(Range):
    """A range cut into the stretches of a `History` that keeps `room` of them."""

    room: int = _MOST

    def edges(self) -> Edges:
        return _Edges(self)


class _Edges(Edges):
    """Stretches are longer the further they lie behind, so that no chunk or pause makes many."""

    def __init__(self, span: Ongoing) -> None:
        super().__init__(span)
        self._room = span.room

    def following(self, edge: int, time: float) -> int:
        usual = min(max(time / 100, _SHORTEST), _LONGEST) * _MOST / self._room
        return edge + round(max(usual, (time - edge) * 8 / self._room))


def room_for(layout: Layout) -> int:
    """Return how many stretches to keep. Each counts its pixels, or all pairs of a tile's lines."""
    size = 24 * max(layout.n_lines**2 / layout.n_tiles, layout.shape[0] * layout.shape[1])
    return int(np.clip(_MEMORY / size, _FEWEST, _MOST))


@dataclass(eq=False)
class Mark:
    """A moment in a `History`, from which an image can start for as long as the mark is held."""

    seconds: float


class History:
    """Successive exposures. Past `room` of them, the two that matter least become one."""

    def __init__(self, room: int, marks: "weakref.WeakSet[Mark]") -> None:
        self._room, self._marks = room, marks
        self._exposures: list[Exposure] = []
        self._edges = [0.0]
        self._rates: deque[tuple[float, float, int]] = deque(maxlen=_RATES)  # start, stop, tags

    def copy(self) -> "History":
        """Return a history that goes on by itself. Exposures never change, so they are shared."""
        other = History(2 * self._room + _MOST, weakref.WeakSet())
        vars(other).update(
            _exposures=[*self._exposures], _edges=[*self._edges], _rates=self._rates.copy()
        )
        return other

    @property
    def seconds(self) -> float:
        """The time recorded."""
        return self._edges[-1]

    def add(self, exposure: Exposure) -> None:
        """Take the next stretch."""
        start, stop = self.seconds, self.seconds + exposure.seconds
        self._exposures.append(exposure)
        self._edges.append(stop)
        tags = int(exposure.line_counts.sum())
        if self._rates and start - self._rates[-1][0] < _RATE_SECONDS:
            start, _, earlier = self._rates.pop()
            tags += earlier
        self._rates.append((start, stop, tags))
        if len(self._exposures) > self._room + len(self._marks):
            self._merge()

    def total(self, last: float | None, since: float) -> Exposure | None:
        """Return the sum of about the `last` seconds, with nothing from before `since`."""
        starts = np.array(self._edges[:-1])
        first = int(np.searchsorted(starts, since))
        if last is not None and starts.size:
            first = max(first, int(np.abs(self.seconds - last - starts).argmin()))
        return reduce(operator.add, parts) if (parts := self._exposures[first:]) else None

    def rates(self) -> np.ndarray:
        """Return rows of a time and the tags a second up to it, for the last minute or more."""
        start, stop, tags = np.array(self._rates, float).reshape(-1, 3).T
        whole = stop - start >= _RATE_SECONDS / 2
        return np.column_stack([stop, tags / (stop - start)])[whole]

    def _merge(self) -> None:
        edges = np.array(self._edges)
        blur = (edges[2:] - edges[:-2]) / (edges[-1] - edges[1:-1])
        for mark in self._marks:
            blur[(edges[:-2] < mark.seconds) & (mark.seconds <= edges[1:-1])] = np.inf
        k = int(blur.argmin())
        self._exposures[k : k + 2] = [self._exposures[k] + self._exposures[k + 1]]
        del self._edges[k + 1]
