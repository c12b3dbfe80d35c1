"""Stretches gathered into blocks of equally many tags, wherever the chunks of a file were cut."""

from dataclasses import dataclass

import numpy as np

from mux_core.stream.stretches import Stretch


@dataclass(frozen=True, eq=False)
class Block:
    """Successive stretches, each with its step."""

    parts: tuple[tuple[int, Stretch], ...] = ()

    @property
    def duration(self) -> int:
        """The time of its stretches, without any gaps between them."""
        return sum(stretch.duration for _, stretch in self.parts)

    def tags(self, *, pulsed: bool) -> Stretch:
        """Return all its tags as one stretch with no margins, and a period only if `pulsed`."""
        owns = [(s.lines[own], s.times[own]) for _, s in self.parts for own in [s.own]]
        lines, times = owns[0] if len(owns) == 1 else map(np.concatenate, zip(*owns, strict=True))
        first, last = self.parts[0][1], self.parts[-1][1]
        return Stretch(lines, times, first.begin, last.end, period=first.period if pulsed else None)

    def time_of(self, count: int) -> int:
        """Return the time of the tag that follows the first `count`."""
        for _, stretch in self.parts:
            if count < (times := stretch.times[stretch.own]).size:
                break
            count -= times.size
        return int(times[count])

    def cut(self, time: int, reach: int) -> tuple["Block", "Block"]:
        """Return what comes before a time, and the rest."""
        before = [
            (k, s.part(s.begin, min(s.end, time), reach)) for k, s in self.parts if s.begin < time
        ]
        after = [
            (k, s if s.begin >= time else s.part(time, s.end, reach))
            for k, s in self.parts
            if s.end > time
        ]
        return Block(tuple(before)), Block(tuple(after))
