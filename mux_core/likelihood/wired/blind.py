"""The likelihood of any wiring whose lines stay blind for some frames after they fire.

A source is measured in the frames in which all its lines are live. What it fires in the others
counts as background, so the result holds whichever way the array goes blind.
"""

import threading

import numpy as np

from mux_core.arguments import Array
from mux_core.data.frames import Frames
from mux_core.execution.jit import kernel
from mux_core.likelihood.model import Remarks
from mux_core.likelihood.row_column.variation import blind_note
from mux_core.likelihood.wired.back_end import Wired
from mux_core.likelihood.wired.projection import project


class BlindWires(Wired):
    """Any wiring with dead time. `frames` keeps only the hits on live lines."""

    def __init__(self, frames: Frames, dead_frames: Array, cancel: threading.Event | None) -> None:
        sources, (numbers, lines) = frames.sources, frames.to_hits()
        firsts, lasts, n_seen = numbers + 1, numbers + dead_frames[lines], numbers.size
        if frames.blinded is not None:  # as in `HoldOff`
            gates, unseen = frames.blinded.to_hits()
            firsts, lines = np.append(firsts, gates), np.append(lines, unseen)
            lasts = np.append(lasts, gates - 1 + np.maximum(dead_frames[unseen], 1))
        order = np.argsort(firsts, kind="stable")
        held, until = np.zeros(len(sources), np.int64), np.full(len(sources), -1)
        spans = firsts[order], lasts[order].clip(max=frames.n_frames - 1), lines[order].astype(int)
        live = np.empty(order.size, bool)
        _follow(*spans, *sources.members, until, held, live)
        kept = order[live & (order < n_seen)]
        seen = Frames.from_hits(frames.layout, frames.n_frames, numbers[kept], lines[kept])
        seen = seen.with_dead_lines(frames.dead_lines)
        super().__init__(seen, background=self.shows_background(seen), cancel=cancel)
        self.exposure = (frames.n_frames - held)[None].astype(float)
        self._given, self._held = (frames, dead_frames), held[: sources.n_lines] / frames.n_frames

    def prepare_fit(self) -> None:
        self._projected = project(*self._given, self.cancel)
        if self._projected:  # lines are held when the light is bright
            n_frames, lift = self.frames.n_frames, self._projected[0].lift
            lit = np.maximum(n_frames - lift * (n_frames - self.live), self.live / 20)
            self.exposure = np.maximum(lit, self._resolved.roles.sum(axis=0))[None]

    def remarks(self, rates: Array) -> Remarks:
        warnings, notes = super().remarks(rates)
        return Remarks(warnings, (*notes, blind_note(self._held)))


@kernel
def _follow(
    firsts: Array,
    lasts: Array,
    lines: Array,
    starts: Array,
    members: Array,
    until: Array,
    held: Array,
    live: Array,
) -> None:
    """Hold each hit's sources from frame `firsts` to `lasts`. Source k is line k alone."""
    for k in range(lines.size):
        line = lines[k]
        live[k] = until[line] < firsts[k] - 1
        for member in range(starts[line], starts[line + 1]):
            source = members[member]
            if lasts[k] >= firsts[k]:
                held[source] += max(lasts[k] - max(until[source], firsts[k] - 1), 0)
                until[source] = max(until[source], lasts[k])
