"""Counting coincidences of all the lines of a source, and the time for which they were held.

All counts are whole numbers, so they do not depend on how the stream is cut into stretches.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.sources import Sources
from mux_core.camera.subsets import Subsets
from mux_core.camera.timing import Timing
from mux_core.execution.jit import kernel
from mux_core.readouts.clusters import NEVER
from mux_core.readouts.light import Light, excess, held_witnesses, telling_share
from mux_core.readouts.wired.groups import Events
from mux_core.readouts.wired.wires import Wires, bucket
from mux_core.stream.stretches import Stretch

_TAGS, _BESIDE_ONE, _BESIDE_TWO, _WITH_NEXT, _ALIKE = range(5)
_COINCIDENT, _LIVE, _SHARED, _ALL_HELD = range(4)


@dataclass(frozen=True, eq=False)
class Tables:
    """What a stretch of time tags holds. The counts of two stretches can be added.

    Attributes
    ----------
    of_lines : ndarray, (5, lines)
        Tags; those beside one held witness, and two; coincidences with the next line, if that is
        of the same kind, and with the others of that kind.
    of_sources : ndarray, (4, sources)
        Coincidences; those while live; the time that adding up its lines' hold-offs counts more
        than once; and the time for which they were all held. Source k is line k alone.
    """

    subsets: Subsets
    wires: Wires
    timing: Timing
    duration: int
    of_lines: Array
    of_sources: Array
    events: Events | None = None

    def __add__(self, other: Self) -> Self:
        return replace(
            self,
            duration=self.duration + other.duration,
            of_lines=self.of_lines + other.of_lines,
            of_sources=self.of_sources + other.of_sources,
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
        return self.of_lines[_TAGS]

    @property
    def sources(self) -> Sources:
        """The sets of lines that were counted."""
        return self.subsets.sources

    @property
    def coincidences(self) -> Array:
        """How often all the lines of each source fired within the window."""
        return self.of_sources[_COINCIDENT]

    @property
    def live_coincidences(self) -> Array:
        """The coincidences before which all the lines were live."""
        return self.of_sources[_LIVE]

    @property
    def paired(self) -> Array:
        """The number of coincidences of a pixel's lines that each line took part in."""
        return self.sources.line_sums(self.coincidences * (self.sources.n_pixels > 0))

    @property
    def blind_share(self) -> Array:
        """The share of the time for which each line was blind, or may have been."""
        return self._held * (self.timing.hold_off > 0) / max(self.duration, 1)

    @cached_property
    def light(self) -> Light:
        """How the brightness varies."""
        beside = self.of_lines[[_BESIDE_ONE, _BESIDE_TWO]].sum(axis=1)
        held = (
            self._held / max(self.duration, 1) * telling_share(self.wires.hold, self.wires.window)
        )
        seen = self.tags, held, self.wires.witnesses, beside
        needed = int(np.median(self.subsets.widths)) if self.timing.blindness == "pixels" else 1
        return Light.of(*seen, needed=needed, bunched=self.bunching > 1)

    @property
    def variation(self) -> float:
        """By what share the light is brighter than its mean while a line is held."""
        return self.light.variation

    @cached_property
    def bunching(self) -> float:
        """How many times more often than in steady light two photons fall in one pair window."""
        tags = self.tags.astype(float)
        pairs = (np.bincount(self.wires.kinds, tags) ** 2).sum() - tags @ tags
        chance = (pairs - 2 * self._neighbours.sum()) * self.window / max(self.duration, 1)
        return 1 + excess(2.0 * self.of_lines[_ALIKE].sum(), chance)

    @cached_property
    def doubles(self) -> Array:
        """How often each line and the next fired together, beyond chance."""
        seen = self.of_lines[_WITH_NEXT]
        chance = self._neighbours * self.window * self.bunching / max(self.duration, 1)
        return np.maximum(seen - chance, 0) * bool(excess(2.0 * seen.sum(), 2 * chance.sum()))

    @property
    def window(self) -> int:
        """The whole width of the pair window."""
        return 2 * self.timing.pair_window + 1

    @cached_property
    def live_times(self) -> tuple[Array, Array]:
        """How long all the lines of each source were live, and how long only some of them were.

        Lines are held when the light is bright, so time counts by its brightness.
        """
        widths, (every, some) = self.subsets.widths, np.zeros((2, len(self.sources)))
        any_held = self.sources.over_lines(self._held).sum(axis=0) - self.of_sources[_SHARED]
        for width in np.unique(widths).tolist():
            own, lit = widths == width, self.light.lit
            every[own] = lit(self.duration, any_held[own], width)
            some[own] = lit(self.duration, self.of_sources[_ALL_HELD, own], width, any_=True)
        return np.maximum(every, 1), np.maximum(some - every, 0) * (widths > 1)

    @property
    def _held(self) -> Array:
        return self.of_sources[_ALL_HELD, : self.tags.size]

    @property
    def _neighbours(self) -> Array:
        """The product of each line's tags and the next one's, if that is of its kind."""
        kinds, tags = self.wires.kinds, self.tags.astype(float)
        return np.append(tags[:-1] * tags[1:] * (kinds[:-1] == kinds[1:]), 0)


def count_tables(stretch: Stretch, wires: Wires) -> tuple[Array, Array]:
    """Return `of_lines` and `of_sources` for a stretch."""
    n_lines, stop = wires.hold.size, stretch.own.stop
    tables = np.zeros((5, n_lines), np.int64), np.zeros((len(wires.lines), 4), np.int64).T
    room = np.full((4, n_lines + 1), NEVER)  # the last line is the witness of one that has none
    tags = stretch.lines[:stop], stretch.times[:stop], stretch.begin, stretch.end
    _count(*tags, wires, *room, *tables)
    return tables


@kernel
def _count(
    tags: Array,
    times: Array,
    begin: int,
    end: int,
    wires: Wires,
    latest: Array,
    free: Array,
    until: Array,
    held: Array,
    of_lines: Array,
    of_sources: Array,
) -> None:
    """Compare each tag with the lines that are `held`, so its cost does not grow with the array.

    A coincidence counts at its last tag. Each line keeps its `latest` tag, when it would have been
    `free` without that tag, and `until` when it is held.
    """
    buckets, shift, members, lines, _, kinds, witnesses, hold, window = wires
    n_held = 0
    for k in range(tags.size):
        line, time = tags[k], times[k]
        own, new = time >= begin, latest[line] < time - window  # or else it adds nothing
        if new:
            latest[line], free[line] = time, until[line]
        start, stop = max(time, until[line], begin), min(time + hold[line], end)
        of_sources[_ALL_HELD, line] += max(stop - start, 0)
        if own:
            one_held, two_held = held_witnesses(until, hold, window, witnesses, line, time)
            of_lines[_TAGS, line] += 1
            of_lines[_BESIDE_ONE, line] += one_held
            of_lines[_BESIDE_TWO, line] += two_held
            of_sources[_COINCIDENT, line] += new
            of_sources[_LIVE, line] += new & (free[line] <= time)
        still = 0
        for i in range(n_held):
            other = held[i]
            if until[other] <= time or other == line:
                continue
            held[still] = other
            still += 1
            if kinds[other] == kinds[line]:
                table = _WITH_NEXT if abs(other - line) == 1 else _ALIKE
                of_lines[table, min(line, other)] += own & (latest[other] >= time - window)
                continue
            low, high = bucket(buckets, shift, line, other)
            for member in range(low, high):
                last, least, first, freed, n_ours = other, stop, time, free[line], 0
                for place in range(lines.shape[1]):
                    third = members[member, place]
                    n_ours += (third == line) + (third == other)
                    if third >= 0 and third != line:
                        last = third if until[third] > until[last] - (third < last) else last
                        least, first = min(least, until[third]), min(first, latest[third])
                        freed = max(freed, free[third])
                if n_ours == 2 and last == other:  # so that each source is counted once
                    source, whole = members[member, -1], own & new & (first >= time - window)
                    of_sources[_SHARED, source] += max(min(stop, until[last]) - start, 0)
                    of_sources[_ALL_HELD, source] += max(least - start, 0)
                    of_sources[_COINCIDENT, source] += whole
                    of_sources[_LIVE, source] += whole & (freed <= first)
        held[still], n_held, until[line] = line, still + 1, time + hold[line]
