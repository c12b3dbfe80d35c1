"""What is done to tags before they are matched: echoes are dropped, and moved lines moved back."""

from dataclasses import dataclass, field, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.echoes import find_echoes, is_echo, no_echoes
from mux_core.calibration.moves import Moves, Track
from mux_core.stream.stretches import Stretch


@dataclass(frozen=True, eq=False)
class Repairs:
    """The table of `echoes`, each line's delay beyond the set-up's, and the `tracks` on top."""

    echoes: Array
    delays: Array
    tracks: dict[int, Track] = field(default_factory=dict)

    @classmethod
    def none(cls, n_lines: int) -> "Repairs":
        return cls(no_echoes(n_lines), np.zeros(n_lines, np.int64))

    def with_echoes_of(self, tags: Stretch) -> "Repairs":
        """Return these repairs with any further echoes that unrepaired tags show."""
        found = find_echoes(tags.lines, tags.times, self.echoes)
        return self if len(found) == len(self.echoes) else replace(self, echoes=found)

    def with_moves(self, moves: Moves, window: int) -> "Repairs":
        """Return these repairs with the moves that repaired tags show."""
        tracks = {k: self.tracks.get(k, Track()).corrected(*at, window) for k, at in moves.items()}
        return replace(self, tracks=self.tracks | tracks)

    def shifts(self, time: int) -> Array:
        """Return how late each line is at one time."""
        shifts = self.delays.copy()
        for line, track in self.tracks.items():
            shifts[line] += round(float(track.at(time)))
        return shifts

    def apply(self, tags: Stretch) -> Stretch:
        """Return the tags repaired, and in order."""
        lines, times = tags.lines, tags.times
        if len(self.echoes):
            kept = ~is_echo(lines, times, self.echoes)
            lines, times = lines[kept], times[kept]
        if self.tracks or self.delays.any():
            shifted = times - self.delays[lines]
            for line, track in self.tracks.items():
                own = np.flatnonzero(lines == line)
                shifted[own] -= np.rint(track.at(times[own])).astype(np.int64)
            order = np.argsort(shifted, kind="stable")
            lines, times = lines[order], shifted[order]
        return tags if lines is tags.lines else replace(tags, lines=lines, times=times)
