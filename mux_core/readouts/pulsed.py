"""What a readout is asked about pulsed light: what its tags may be, and when it could see."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.stream.stretches import Stretch

# A photon fires all its lines, or enough of them to tell its pixel from most others, or too few.
WHOLE, PARTIAL, UNPLACED = range(3)
# A tag on a held line needs no explanation. One of a plain pair hardly can be anything else, so
# the photons that might have given it alone are not listed.
UNHEEDED, LISTED, PLAIN = range(3)
GRADES = 8  # of how well the tags of a photon agree in time
MOST_TAGS = 32  # of one photon
MOST_CELLS = 255
FURTHEST_TAG = 62  # how many tags after its first a photon's last may come

_PULSE = MOST_CELLS + 1  # cells are counted in so many to a pulse
_MOST_STEPS = 1 << 22
_EVEN_SHARE = 0.15  # of the cells, which are spread evenly wherever the light is


class Candidates(NamedTuple):
    """The photons that may have given the tags of a stretch, in the order of their first tags.

    Those of one first tag and one pixel stand together, each after those with some of its tags.
    One that is UNPLACED has its mean rate for a density, and for a pixel the line whose tags it
    follows through the period, or the number of lines if it follows the photons.
    """

    lines: Array  # int32, and
    times: Array  # int64: the tags, in the readout's own order of time
    starts: Array  # int64: tag k is the first of the candidates from starts[k] to starts[k + 1]
    kinds: Array  # uint8, for each tag: UNHEEDED, LISTED or PLAIN
    tags: Array  # int64: bit j is set if the tag j places after the first is the photon's
    pixels: Array  # int32
    lags: Array  # int32: the photon's time less that of its first tag
    states: Array  # uint8: WHOLE, PARTIAL or UNPLACED
    grades: Array  # uint8: GRADES × (its number of tags − 1) + its grade, of which 0 is best
    densities: Array  # float32: of its tags' times, given the photon's time and grade

    @classmethod
    def empty(cls, stretch: Stretch, room: int) -> "Candidates":
        """Return room to be filled."""
        types, n_tags = (
            (np.int64, np.int32, np.int32, np.uint8, np.uint8, np.float32),
            stretch.times.size,
        )
        of_tags = np.zeros(n_tags + 1, np.int64), np.zeros(n_tags, np.uint8)
        return cls(stretch.lines, stretch.times, *of_tags, *(np.empty(room, t) for t in types))

    def filled(self) -> "Candidates":
        """Return the candidates without the room that is left."""
        return Candidates(*self[:4], *(column[: self.starts[-1]] for column in self[4:]))


@dataclass(frozen=True, eq=False)
class Cells:
    """The period cut into cells of phase, which are narrow where the light is bright.

    Rates and exposures are taken to be constant within a cell.
    """

    period: float
    table: Array  # at even steps through the period, the number of cells that lie before

    @classmethod
    def of(cls, phases: Array, period: float, narrowest: float, most: int) -> "Cells":
        """Return cells that hold about equal numbers of these phases."""
        n_steps = int(np.clip(period / max(narrowest, 1), 1, _MOST_STEPS))
        light = np.bincount((phases * (n_steps / period)).astype(np.int64), minlength=n_steps)
        shares = (1 - _EVEN_SHARE) * light / max(phases.size, 1) + _EVEN_SHARE / n_steps
        middles = (np.cumsum(shares) - shares / 2) / shares.sum()
        cells = (middles * min(most, MOST_CELLS)).astype(np.int64)
        edges = np.append(np.flatnonzero(np.diff(cells, prepend=-1)), n_steps)
        return cls(period, np.interp(np.arange(n_steps + 1), edges, np.arange(edges.size)))

    def __len__(self) -> int:
        return round(self.table[-1])

    @cached_property
    def edges(self) -> Array:
        """The phases at which the cells begin, and the period."""
        steps = np.linspace(0, self.period, self.table.size)
        return np.interp(np.arange(len(self) + 1), self.table, steps)

    @cached_property
    def _numbers(self) -> Array:
        return self.table[:-1].astype(np.uint8)

    def holding(self, phases: Array) -> Array:
        """Return the cell of each phase."""
        cells = np.empty(phases.size, np.uint8)
        _holding(self._numbers, self.period, phases.astype(float, copy=False), cells)
        return cells

    def turns(self, stretch: Stretch, times: Array) -> Array:
        """Return `times`, which are about in order, in periods since some pulse."""
        turns = np.empty(times.size)
        _turns(times, stretch.phases(times), self.period, turns)
        return turns

    def new_steps(self, n_rows: int) -> Array:
        """Return a table for `cover` to write in."""
        return np.zeros((n_rows, len(self) + 2))

    def covered(self, steps: Array) -> Array:
        """Return in how many pulses each cell was covered."""
        return np.cumsum(steps[:, :-2], axis=1)


@kernel
def _holding(table: Array, period: float, phases: Array, cells: Array) -> None:
    pace = table.size / period
    for k in range(phases.size):
        cells[k] = table[min(max(int(phases[k] * pace), 0), table.size - 1)]


@kernel
def _turns(times: Array, phases: Array, period: float, turns: Array) -> None:
    """Pulses are counted from each time to the next, so that a drifting laser is followed."""
    pulse, last, pace = 0.0, times[0] - phases[0], 1 / period
    for k in range(times.size):
        pulse += np.floor((times[k] - phases[k] - last) * pace + 0.5)
        turns[k], last = pulse + phases[k] * pace, times[k] - phases[k]


@kernel
def position(table: Array, turns: float) -> float:
    """Return a time as `cover` takes it: in cells, which are counted on from pulse to pulse."""
    pulse = np.floor(turns)
    steps = (turns - pulse) * (table.size - 1)
    step = min(int(steps), table.size - 2)
    return pulse * _PULSE + table[step] + (steps - step) * (table[step + 1] - table[step])


@inline
def cover(steps: Array, row: int, start: float, stop: float, weight: float) -> None:
    """Add the time between two positions to a row of `Cells.new_steps`, however long it is."""
    first, last = np.int64(np.floor(start)), np.int64(np.floor(stop))
    early, late = (start - first) * weight, (stop - last) * weight
    steps[row, 0] += (last // _PULSE - first // _PULSE) * weight
    steps[row, first & MOST_CELLS] += weight - early
    steps[row, (first & MOST_CELLS) + 1] += early
    steps[row, last & MOST_CELLS] -= weight - late
    steps[row, (last & MOST_CELLS) + 1] -= late
