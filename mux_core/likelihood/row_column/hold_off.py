"""Which lines are held off in which frames, given how long each stays blind after it fires.

A line is held off while it is or may be blind, and live otherwise. That follows from the earlier
frames alone, so choosing by it biases nothing. A hit on a held-off line only restarts its hold-off.
A line that a tag outside the gates has `blinded` is held off as if it had fired a frame earlier,
and for one frame at least.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, as_rates, check_memory
from mux_core.camera.layout import Layout
from mux_core.data import records as _records
from mux_core.data.frames import Frames
from mux_core.data.records import Records
from mux_core.errors import MuxError
from mux_core.execution.jit import kernel

_LONGEST = 2**40
_signed: Any = np.int64  # in a kernel, `int` would leave a number unsigned


class Held(NamedTuple):
    """Counts of frames. The first axis of length 2 is for rows and for columns."""

    lines: Array  # (n_tiles, h + w): the line was held off
    both: Array  # (n_tiles, h, w): both lines of the pixel were
    alone: Array  # (2, n_tiles, h, w): one of its lines fired while the other was held off
    # Over ordered pairs of two rows, or two columns, of a tile:
    pairs: Array  # (2,): both were held off
    beside: Array  # (2,): the first fired while the second was held off


def as_dead_frames(
    dead_frames: ArrayLike | None, layout: Layout, *, gated: bool = False
) -> Array | None:
    """Return a whole number of frames for every line, or None if no line is ever blind."""
    if dead_frames is None:
        return None
    dead = as_rates(dead_frames, "dead_frames")
    if dead.shape not in ((), (layout.n_lines,)):
        raise MuxError(
            f"dead_frames must be one number or {layout.n_lines}, one a line, "
            f"not have shape {dead.shape}"
        )
    if (broken := dead[dead % 1 > 0]).size:
        raise MuxError(
            f"dead_frames counts the whole frames in which a line may be blind, so it cannot be "
            f"{broken[0]:g}: divide the dead time by the period and round down"
        )
    dead = np.minimum(dead, _LONGEST).astype(np.int64)
    if not (dead.any() or gated):
        return None
    return np.broadcast_to(dead, layout.n_lines)


class HoldOff:
    """Follows the lines through successive runs of frames."""

    def __init__(self, layout: Layout, dead_frames: Array) -> None:
        self._dead = np.hstack(layout.tiling.split_lines(dead_frames))
        self._until = np.full(self._dead.shape, -1)  # the last held frame, counted from the next

    def skip(self, n_frames: int) -> None:
        """Let frames pass that were not recorded."""
        self._until = np.maximum(self._until - n_frames, -1)

    def split(self, frames: Frames, *, listing: bool = False) -> tuple[Frames, Held, Records]:
        """Return the hits on live lines, and the counts, for the next run.

        With `listing`, the third answer has the held-off lines for each record of the first.
        """
        records, (h, w), n_tiles = frames.records, frames.layout.tile, frames.layout.n_tiles
        live = _records.allocate(records.numbers.size, records.lines.size)
        unseen = (frames[:0] if frames.blinded is None else frames.blinded).records

        def follow(room: int) -> tuple[Held, Records, Array, int]:
            shapes: Any = (n_tiles, h + w), (n_tiles, h, w), (2, n_tiles, h, w), 2, 2
            held, until = Held(*map(np.zeros, shapes)), self._until.copy()
            listed = _records.allocate(records.numbers.size, room)
            count = _follow(records, unseen, frames.n_frames, self._dead, until, held, live, listed)
            return held, listed, until, count

        held, listed, until, count = follow(0)
        if listing:
            check_memory(2 * listed.starts[count], "Listing the blind lines")
            held, listed, until, count = follow(listed.starts[count])
        self._until = until
        self.skip(frames.n_frames)
        kept = Frames(frames.layout, frames.n_frames, live.between(0, count), frames.dead_lines)
        return kept, held, listed


@kernel
def _follow(
    records: Records,
    unseen: Records,
    n_frames: int,
    dead: Array,
    until: Array,
    held: Held,
    live: Records,
    listed: Records,
) -> int:
    """Fill `held`, `live` and, if it has room, `listed`; return the number of live records."""
    n_tiles, h, w = held.both.shape
    both, alone, pairs, beside = held.both, held.alone, held.pairs, held.beside
    # Each tile's held-off rows and columns. Those that have recovered leave when it next fires.
    waiting, n_waiting = (
        np.empty((n_tiles, 2, max(h, w)), np.int64),
        np.zeros((n_tiles, 2), np.int64),
    )

    def hold(tile: int, kind: int, place: int, now: int, last: int) -> None:
        line = place + kind * h
        first, end = max(until[tile, line], now), min(last, n_frames - 1)
        if end > first:
            held.lines[tile, line] += end - first
            for k in range(n_waiting[tile, kind]):
                other = waiting[tile, kind, k] + kind * h
                pairs[kind] += 2 * max(0, min(end, until[tile, other]) - first)
            for k in range(n_waiting[tile, 1 - kind]):
                other = waiting[tile, 1 - kind, k]
                i, j = (other, place) if kind else (place, other)
                both[tile, i, j] += max(0, min(end, until[tile, other + h - kind * h]) - first)
        if until[tile, line] < now:
            waiting[tile, kind, n_waiting[tile, kind]] = place
            n_waiting[tile, kind] += 1
        until[tile, line] = max(last, until[tile, line])

    for tile in range(n_tiles):
        for line in range(h + w):
            last, until[tile, line] = until[tile, line], -2
            if last >= 0:
                hold(tile, _signed(line >= h), line - h * (line >= h), -1, last)

    count = n_live = n_listed = n_seen = n_unseen = 0
    while n_seen + n_unseen < records.numbers.size + unseen.numbers.size:
        outside = n_unseen < unseen.numbers.size and (
            n_seen == records.numbers.size or unseen.numbers[n_unseen] <= records.numbers[n_seen]
        )
        hits, t = (unseen, n_unseen) if outside else (records, n_seen)
        n_unseen, n_seen = n_unseen + outside, n_seen + (not outside)
        now, tile = hits.numbers[t] - outside, _signed(hits.tiles[t])
        split = hits.starts[t] + hits.n_rows[t]
        for kind in range(2):
            still = 0
            for k in range(n_waiting[tile, kind]):
                place = waiting[tile, kind, still] = waiting[tile, kind, k]
                still += until[tile, place + kind * h] >= now
            n_waiting[tile, kind] = still
        n_rows = 0
        for hit in range(hits.starts[t], hits.starts[t + 1]):
            kind, place = _signed(hit >= split), _signed(hits.lines[hit])
            if not outside and until[tile, place + kind * h] < now:
                live.lines[n_live] = place
                n_live, n_rows = n_live + 1, n_rows + 1 - kind
                beside[kind] += n_waiting[tile, kind]
                for k in range(n_waiting[tile, 1 - kind]):
                    other = waiting[tile, 1 - kind, k]
                    i, j = (other, place) if kind else (place, other)
                    alone[kind, tile, i, j] += 1
        if n_live > live.starts[count]:
            for kind in range(2):
                for k in range(n_waiting[tile, kind] if listed.lines.size else 0):
                    listed.lines[n_listed + k] = waiting[tile, kind, k]
                n_listed += n_waiting[tile, kind]
            live.numbers[count], live.tiles[count], live.n_rows[count] = now, tile, n_rows
            listed.n_rows[count] = n_waiting[tile, 0]
            count += 1
            live.starts[count], listed.starts[count] = n_live, n_listed
        for hit in range(hits.starts[t], hits.starts[t + 1]):
            kind, place = _signed(hit >= split), _signed(hits.lines[hit])
            hold(tile, kind, place, now, now + max(dead[tile, place + kind * h], _signed(outside)))
    return count
