"""Rows and columns, tiled or not, as a readout."""

from functools import cached_property

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.timing import by_tile
from mux_core.readouts.base import STRETCH_TAGS
from mux_core.readouts.clusters import LONGEST_CLUSTER
from mux_core.readouts.coincident import Coincident
from mux_core.readouts.row_column.blocks import HELD, OVERLAP, count_block
from mux_core.readouts.row_column.counting import witnesses
from mux_core.readouts.row_column.estimates import RowColumnCounts
from mux_core.readouts.row_column.events import sort_events
from mux_core.stream.stretches import Stretch

_TAGS_A_CELL = 16  # of the tables of pairs, so that adding two tables costs little beside counting
_MOST_STRETCH_TAGS = 1 << 23


class RowsAndColumns(Coincident):
    """A photon fires its row and its column."""

    @property
    def reach(self) -> int:
        return 2 * int(self.hold.max()) + (LONGEST_CLUSTER + 1) * self.timing.pair_window + 1

    @property
    def stretch_tags(self) -> int:
        cells = self.layout.n_tiles * sum(self.layout.tile) ** 2
        return int(np.clip(_TAGS_A_CELL * cells, STRETCH_TAGS, _MOST_STRETCH_TAGS))

    @cached_property
    def hold(self) -> Array:
        """How long each line is held. A hold-off inside the window would part a photon's tags."""
        hold = np.asarray(self.timing.hold_off, np.int64)
        return np.where(hold > 0, np.maximum(hold, self.timing.pair_window + 1), 0)

    def count(self, stretch: Stretch, *, keep_events: bool = False) -> RowColumnCounts:
        layout, own, size = self.layout, stretch.own, sum(self.layout.tile)
        cells, of_lines = self._cells, np.zeros((5, layout.n_lines), np.int64)
        of_pairs = np.zeros((3, layout.n_tiles, size, size), np.int64)
        if own.start < own.stop:
            tiles = layout.tiling.line_places[0]
            old = np.bincount(tiles[stretch.lines[: own.start]], minlength=layout.n_tiles)
            lines, times, bounds = by_tile(
                stretch.lines[: own.stop], stretch.times[: own.stop], layout
            )
            array = self.hold, self.timing.pair_window, cells, witnesses(layout), layout.tile[0]
            count_block(lines, times, bounds, old, *array, of_lines, of_pairs.reshape(3, -1))
        # The kernel counts each tag's whole hold-off, also where that passes an edge.
        for sign, edge in ((1, stretch.begin), (-1, stretch.end)):
            left = self._held_after(stretch, edge)
            of_lines[HELD] += sign * left
            places = np.concatenate(layout.tiling.split_lines(left), axis=1)
            for tile in np.flatnonzero(np.count_nonzero(places, axis=1) > 1):
                held = np.flatnonzero(places[tile])
                both = np.triu(np.minimum.outer(places[tile, held], places[tile, held]), 1)
                of_pairs[OVERLAP, tile][np.ix_(held, held)] += sign * both
        events = sort_events(stretch, layout, self.timing, self.hold) if keep_events else None
        return RowColumnCounts(
            layout, self.timing, self.hold, stretch.duration, of_lines, of_pairs, events
        )

    def _held_after(self, stretch: Stretch, edge: int) -> Array:
        """Return for how long after `edge` each line is held by the tags before it."""
        recent = slice(*np.searchsorted(stretch.times, [edge - self.hold.max(), edge]))
        lines, left = stretch.lines[recent], np.zeros(self.layout.n_lines, np.int64)
        np.maximum.at(left, lines, stretch.times[recent] + self.hold[lines] - edge)
        return left

    @cached_property
    def _cells(self) -> Array:
        """Where a line's row of the tables of pairs begins, and its place in such a row."""
        layout = self.layout
        (tiles, places), (h, w) = layout.tiling.line_places, layout.tile
        check_memory(72 * layout.n_tiles * (h + w) ** 2, "Counting pairs on an array of this size")
        places = places + h * (np.arange(layout.n_lines) >= layout.n_row_lines)
        return np.array([(tiles * (h + w) + places) * (h + w), places], np.uint64)
