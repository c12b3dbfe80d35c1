"""Counting coincidences of all the lines of a pixel, on any wiring, chunk by chunk.

A source (see `Sources`) is held while any of its lines is. All counts are whole numbers, so they do
not depend on how the stream is cut into chunks.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.camera.sources import Sources
from mux_core.camera.timing import Timing
from mux_core.execution.jit import kernel
from mux_core.io.recordings.base import SettingNeeded
from mux_core.stream.stretches import Stretch

_NEVER = -(2**62)
_MOST_SUBSETS = 1 << 24  # of the lines of all sources, which the closed form goes through
_COINCIDENT, _LIVE, _HELD = range(3)


@dataclass(frozen=True, eq=False)
class Tables:
    """What a stretch of time tags holds. The counts of two stretches can be added."""

    layout: Layout
    timing: Timing
    dead_lines: tuple[int, ...]  # that no coincidence waited for
    duration: int
    of_lines: Array  # their tags
    of_sources: Array  # (3, sources): coincidences, those while live, and time held
    followers: int  # pairs of tags that lie within one hold-off, but are not of one photon

    def __add__(self, other: Self) -> Self:
        summed = ("duration", "of_lines", "of_sources", "followers")
        return replace(self, **{key: getattr(self, key) + getattr(other, key) for key in summed})

    @property
    def tags(self) -> Array:
        """The number of tags on each line."""
        return self.of_lines

    @property
    def sources(self) -> Sources:
        """The sets of lines that were counted."""
        return self.layout.sources(self.dead_lines)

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
        held = self.of_sources[_HELD, : self.tags.size] * (self.timing.hold_off > 0)
        return held / max(self.duration, 1)

    @cached_property
    def variation(self) -> float:
        """The variance of the brightness over its mean squared, on the scale of the dead time."""
        chance = float(self.tags.sum()) ** 2 * lag_span(self.timing) / max(self.duration, 1)
        noise = self.sources.lines.shape[1] * np.sqrt(self.followers + chance + 8)
        return self.followers / chance - 1 if self.followers - chance > 4 * noise else 0.0

    @property
    def live_times(self) -> Array:
        """How long all the lines of each source were live, with time counted by its brightness."""
        span, lost = float(self.duration), self.of_sources[_HELD]
        return np.maximum(span - lost * (1 + self.variation), (span - lost) / 4)


def lag_span(timing: Timing) -> int:
    """The span of lags, after the pair window, over which `followers` are counted."""
    return max(int(np.mean(timing.hold_off)), 10 * timing.pair_window, 1)


class _State(NamedTuple):
    """What the kernel carries from one chunk to the next."""

    latest: Array  # each line's latest tag
    free: Array  # when that line would have been live without that tag
    until: Array  # when each source will be live
    counts: Array  # as `Tables.of_sources`


class Wires(NamedTuple):
    """A wiring as the kernel reads it."""

    firsts: Array
    members: Array  # the sources on each line, end to end
    lines: Array  # of each source
    hold: Array

    @classmethod
    def of(cls, sources: Sources, timing: Timing) -> "Wires":
        lines = sources.lines
        if len(lines) << (most := int((lines >= 0).sum(axis=1).max())) > _MOST_SUBSETS:
            raise SettingNeeded(
                f"With {most} lines for a pixel, the time tags of this array need a window.",
                window="10ns",
            )
        members, places = np.nonzero(lines >= 0)
        order = np.argsort(lines[members, places], kind="stable")
        firsts = np.searchsorted(lines[members, places][order], np.arange(sources.n_lines + 1))
        # Holding every line for at least the window lets a photon count once only.
        hold = np.maximum(np.asarray(timing.hold_off, np.int64), timing.pair_window + 1)
        return cls(firsts, members[order].astype(np.int32), lines, hold)


def count_tables(stretch: Stretch, wires: Wires, timing: Timing) -> tuple[Array, Array, int]:
    """Return the last three fields of a stretch's `Tables`."""
    n_lines, n_sources, own, window = (
        wires.hold.size,
        len(wires.lines),
        stretch.own,
        timing.pair_window,
    )
    latest, free, until = (np.full(size, _NEVER) for size in (n_lines, n_lines, n_sources))
    state = _State(latest, free, until, np.zeros((3, n_sources), np.int64))
    _count(stretch.lines[: own.start], stretch.times[: own.start], *wires, window, state)
    state.counts[:] = 0
    state.counts[_HELD] = np.maximum(state.until, stretch.begin) - stretch.begin
    _count(stretch.lines[own], stretch.times[own], *wires, window, state)
    state.counts[_HELD] -= np.maximum(state.until, stretch.end) - stretch.end
    far = window + lag_span(timing)
    followers = _count_followers(stretch.times[: own.stop], own.start, window, far)
    return np.bincount(stretch.lines[own], minlength=n_lines), state.counts, followers


@kernel
def _count(
    tags: Array,
    times: Array,
    firsts: Array,
    members: Array,
    lines: Array,
    hold: Array,
    window: int,
    state: _State,
) -> None:
    """A coincidence counts at its last tag. Source k, for each line k, is that line alone."""
    latest, free, until, counts = state
    for k in range(tags.size):
        line, time = tags[k], times[k]
        own = members[firsts[line] : firsts[line + 1]]
        if latest[line] < time - window:  # or else it adds nothing to the line's last tag
            latest[line], free[line] = time, until[line]
            for source in own:
                first, freed = time, _NEVER
                for place in range(lines.shape[1]):
                    other = lines[source, place]
                    if other < 0 or first < time - window:
                        break
                    first, freed = min(first, latest[other]), max(freed, free[other])
                if first >= time - window:
                    counts[_COINCIDENT, source] += 1
                    counts[_LIVE, source] += freed <= first
        end = time + hold[line]
        for source in own:
            counts[_HELD, source] += max(end - max(time, until[source]), 0)
            until[source] = max(until[source], end)


@kernel
def _count_followers(times: Array, first: int, near: int, far: int) -> int:
    """Count the tags more than `near` and at most `far` before each tag from `first` on."""
    total = oldest = newest = 0
    for time in times[first:]:
        while times[oldest] < time - far:
            oldest += 1
        while times[newest] < time - near:
            newest += 1
        total += newest - oldest
    return total
