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
from mux_core.readouts.row_column.blocks import (
    BESIDE_ONE,
    BESIDE_TWO,
    COINCIDENT,
    HELD,
    LIVE_PAIRS,
    LIVE_TAGS,
    OVERLAP,
    TAGS,
    WITNESSES,
)
from mux_core.readouts.row_column.events import Events

_FEWEST_WITNESSED = 6  # lines of a kind, for two witnesses to be different lines
_SIGMAS = 4.0  # by which coincidences must exceed chance before they are corrected for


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
    def variation(self) -> float:
        """By what share the light is brighter than its mean while a line is held.

        Two rows share no pixel, so only a varying brightness makes one fire more often while the
        other is held. If the light varies slowly, this is its variance over its mean squared.
        """
        seen, chance = 2.0 * self.of_lines[BESIDE_ONE].sum(), 2 * self._witnessed(both=False)
        dimmer = self.bunching > 1 and _excess(chance, seen)  # as just after a flash
        return seen / chance - 1 if dimmer else _excess(seen, chance)

    @cached_property
    def unseen(self) -> float:
        """The share of light that `variation` misses, as the brightest moments give too few tags.

        It is 0 for light that is either on or off. It follows from the variance, over the tags, of
        the share of lines that were held.
        """
        if self.variation <= 0 or min(self.layout.tile) < _FEWEST_WITNESSED:
            return 0.0
        chance = self._witnessed(both=True) * (1 + self.variation) ** 2
        held = min(self.of_lines[BESIDE_ONE].sum() / self.tags.sum(), 0.9)
        spread = (
            _excess(2.0 * self.of_lines[BESIDE_TWO].sum(), 2 * chance) * (held / (1 - held)) ** 2
        )
        return float(min(spread * (3 if self.timing.blindness == "pixels" else 1), 1))

    @cached_property
    def bunching(self) -> float:
        """How many times more often than in steady light two photons fall in one pair window."""
        seen, chance = self._alike(self.window, near=False)
        return 1 + _excess(seen.sum(), chance.sum())

    @cached_property
    def crosstalk(self) -> Array:
        """The share of each line's tags that come with one on a neighbouring line, less chance."""
        seen, chance = self._alike(self.window * self.bunching, near=True)
        if not _excess(seen.sum(), chance.sum()):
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

        def live(lost: Array) -> Array:
            span = float(self.duration)
            lit = np.maximum(span - lost * (1 + self.variation), (span - lost) / 20)
            return lit / (1 + self.unseen)

        return live(held), live(rows + cols - self._pixels(OVERLAP))

    def _witnessed(self, *, both: bool) -> float:
        """Return how many tags would find one witness held in steady light, or `both`."""
        held = np.append(self.blind_share, 0)[witnesses(self.layout)]
        return float(self.tags @ (held * np.roll(held, WITNESSES // 2, 1) ** both).mean(axis=1))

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
    """Return, for each line, others of its kind and tile, evenly spread; `n_lines` for none.

    Its neighbours, which may have crosstalk, are left out wherever there are others.
    """
    (tiles, places), lines = layout.tiling.line_places, np.arange(layout.n_lines)
    side = 2 * tiles + (lines >= layout.n_row_lines)
    size, places = np.bincount(side)[side][:, None], places[:, None]
    near = 1 + (size > 3)
    shifts = near + np.arange(WITNESSES) * (size + 1 - 2 * near) // WITNESSES
    others = lines[:, None] - places + (places + shifts) % size
    return np.where(size > 1, others, layout.n_lines).astype(np.uint32)


def _excess(seen: float, chance: float) -> float:
    """Return ``seen / chance - 1``, or 0 if noise explains it. Both count each event twice."""
    clear = chance > 0 and seen - chance > _SIGMAS * np.sqrt(seen + chance + 8)
    return float(seen / chance - 1) if clear else 0.0
