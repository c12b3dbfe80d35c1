"""The pairs of tags, and the time for which lines were held.

All counts are whole numbers, so they do not depend on how the stream is cut into stretches.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.timing import Timing, line_sums, spread
from mux_core.readouts.light import Light, excess, telling_share, witnesses_of
from mux_core.readouts.row_column.blocks import (
    BESIDE_ONE,
    BESIDE_TWO,
    COINCIDENT,
    HELD,
    LIVE_PAIRS,
    LIVE_TAGS,
    OVERLAP,
    TAGS,
)
from mux_core.readouts.row_column.events import Events


@dataclass(frozen=True, eq=False)
class Tables:
    """What a stretch of time tags holds. The counts of two stretches can be added."""

    layout: Layout
    timing: Timing
    hold: Array  # of each line, as it was applied
    duration: int
    of_lines: Array  # (5, lines): tags, those while live, time held, tags beside held witnesses
    of_pairs: Array  # (3, tiles, h + w, h + w): coincidences, those while live, time both held
    events: Events | None = None

    def __add__(self, other: Self) -> Self:
        return replace(
            self,
            duration=self.duration + other.duration,
            of_lines=self.of_lines + other.of_lines,
            of_pairs=self.of_pairs + other.of_pairs,
            events=self.events + other.events if self.events and other.events else None,
        )

    @property
    def nbytes(self) -> int:
        """The memory that the events take."""
        return self.events.nbytes if self.events else 0

    def without_events(self) -> Self:
        """Return the tables alone."""
        return replace(self, events=None)

    @property
    def tags(self) -> Array:
        """The number of tags on each line."""
        return self.of_lines[TAGS]

    @property
    def live_tags(self) -> Array:
        """The number that each line gave while it was live."""
        return self.of_lines[LIVE_TAGS]

    @property
    def coincidences(self) -> Array:
        """For each pixel of the stack, how often its row and column fired within the window."""
        return self._pixels(COINCIDENT)

    @property
    def live_pairs(self) -> Array:
        """The coincidences before which both lines were live."""
        return self._pixels(LIVE_PAIRS)

    @property
    def paired(self) -> Array:
        """The number of coincidences of a row and a column that each line took part in."""
        return line_sums(self.coincidences, self.coincidences, self.layout)

    @property
    def blind_share(self) -> Array:
        """The share of the time for which each line was blind, or may have been."""
        return self.of_lines[HELD] / max(self.duration, 1)

    @cached_property
    def light(self) -> Light:
        """How the brightness varies."""
        beside = self.of_lines[[BESIDE_ONE, BESIDE_TWO]].sum(axis=1)
        seen = (
            self.tags,
            self.blind_share * telling_share(self.hold, self.timing.pair_window),
            witnesses(self.layout),
            beside,
        )
        needed, tiles = 2 if self.timing.blindness == "pixels" else 1, self.layout.n_tiles
        return Light.of(*seen, needed=needed, bunched=self.bunching > 1, n_tiles=tiles)

    @property
    def variation(self) -> float:
        """By what share the light is brighter than its mean while a line is held."""
        return self.light.variation

    @cached_property
    def bunching(self) -> float:
        """How many times more often than in steady light two photons fall in one pair window."""
        seen, chance = self._alike(self.window, near=False)
        if self.timing.array_dead_time:  # then the second is hardly ever seen
            return float((seen.sum() + 1) / (chance.sum() + 1))
        return 1 + excess(seen.sum(), chance.sum())

    @cached_property
    def crosstalk(self) -> Array:
        """The share of each line's tags that come with one on a neighbouring line, less chance."""
        seen, chance = self._alike(self.window * self.bunching, near=True)
        if not excess(seen.sum(), chance.sum()):
            return np.zeros(self.layout.n_lines)
        return np.maximum(seen - chance, 0) / np.maximum(self.tags, 1)

    @property
    def window(self) -> int:
        """The whole width of the pair window."""
        return 2 * self.timing.pair_window + 1

    @cached_property
    def live_times(self) -> tuple[Array, Array]:
        """How long each line was live, and how long both lines of each pixel were.

        Lines are held when the light is bright, so time counts by its brightness.
        """
        held = self.of_lines[HELD]
        rows, cols = spread(held, self.layout)
        either = rows + cols - self._pixels(OVERLAP)
        return self.light.lit(self.duration, held, 1), self.light.lit(self.duration, either, 2)

    def _pixels(self, table: int) -> Array:
        h, square = self.layout.tile[0], self.of_pairs[table]
        return square[:, :h, h:] + square[:, h:, :h].swapaxes(1, 2)

    def _alike(self, width: float, *, near: bool) -> tuple[Array, Array]:
        """Return how often each line coincides with others of its kind, and what chance gives."""
        h, seen, chance = self.layout.tile[0], [], []
        sides = self.layout.tiling.split_lines(self.tags.astype(float))
        for own, total in zip((slice(h), slice(h, None)), sides, strict=True):
            places = np.arange(total.shape[1])
            apart = np.abs(places[:, None] - places)
            neighbours = (apart == 1) & (places.size > 2)
            chosen = neighbours if near else (apart > 0) & ~neighbours
            square = self.of_pairs[COINCIDENT][:, own, own] * chosen
            seen.append(square.sum(axis=1, dtype=float) + square.sum(axis=2, dtype=float))
            chance.append(total * (total @ chosen) * width / max(self.duration, 1))
        return self.layout.tiling.join_lines(*seen), self.layout.tiling.join_lines(*chance)


@lru_cache(4)
def witnesses(layout: Layout) -> Array:
    """Return, for each line, other rows or other columns of its tile."""
    is_column = np.arange(layout.n_lines) >= layout.n_row_lines
    return witnesses_of(2 * layout.tiling.line_places[0] + is_column)
