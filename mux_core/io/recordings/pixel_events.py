"""Events of a fully addressed array (row, column, time), multiplexed in software."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mux_core.camera.layout import MAX_SIDE, Layout
from mux_core.errors import MuxError
from mux_core.io.recordings.base import Hints, TagReader, Tags


class PixelEvents(TagReader):
    """Each event fires its pixel's row and column lines. `pixels` gives row × MAX_SIDE + column."""

    def __init__(self, pixels: TagReader, hints: Hints) -> None:
        super().__init__(pixels.name)
        self._pixels, self._hints = pixels, hints
        self.format, self.said = pixels.format, pixels.said
        self.period, self.tick = pixels.period, pixels.tick

    @cached_property
    def _extent(self) -> tuple[int, tuple[int, int]]:
        """Whether rows and columns count from 0 or from 1, and the array's shape."""
        given, least, m, n = self._hints.shape, MAX_SIDE, 0, 0
        for tags in islice(self._pixels.read(1 << 20), 4 if given else None):
            rows, cols = np.divmod(tags.channels[(tags.channels | tags.clock) != 0], MAX_SIDE)
            least = int(np.minimum(rows, cols).min(initial=least))
            m, n = int(rows.max(initial=m)), int(cols.max(initial=n))
        first = int(least >= 1 and (m == given[0] or n == given[1]) if given else least == 1)
        if first:
            self.warn(f"The rows and the columns of {self.name} were taken to count from 1.")
        shape = given or (m + 1 - first, n + 1 - first)
        if not given:
            self.warn(
                f"{self.name} lists pixel events but not the array's size, which was taken as "
                f"{shape[0]}×{shape[1]} from the furthest of them. Give the size to confirm or "
                "change that."
            )
        return first, shape

    @cached_property
    def layout(self) -> Layout:
        """The array of the given size or, with none, the smallest that holds all the events."""
        return Layout(self._extent[1], self._hints.tile)

    def place(self, number: int) -> str:
        return self._pixels.at(self._at).place(number)

    def positions(self) -> Sequence[Any]:
        """None, if it would take a whole pass to learn the array's size."""
        return self._pixels.positions() if self._hints.shape and self._extent else ()

    def read(self, size: int) -> Iterator[Tags]:
        first, (m, n) = self._extent
        for tags in self._pixels.at(self._at).read(size):
            rows, cols = np.subtract(np.divmod(tags.channels, MAX_SIDE), first)
            padding = (tags.channels == 0) & (tags.clock == 0)
            if (outside := ~padding & ((rows >= m) | (cols >= n) | (rows < 0) | (cols < 0))).any():
                k = int(outside.argmax())
                raise MuxError(
                    f"The event at {self.place(tags.number(k))} is on row {rows[k] + first}, "
                    f"column {cols[k] + first}, outside the {m}×{n} array that was set. Rows and "
                    f"columns count from {first}."
                )
            yield replace(tags, channels=np.where(padding, 0, rows * n + cols))

    def events(self, size: int) -> Iterator[Tags]:
        """Yield the events, with flat pixel numbers as their channels."""
        return super().chunks(size)

    def chunks(self, size: int) -> Iterator[Tags]:
        lines = np.column_stack([self.layout.row_line.ravel(), self.layout.col_line.ravel()])
        channels = (lines + 1).astype(np.int32)
        for tags in self.events(max(1, size // 2)):
            twice = tags.take(np.arange(tags.times.size).repeat(2))
            yield replace(twice, channels=channels[tags.channels].ravel())
