"""Frames regrouped by size, eight to a batch, in the form that every estimator's kernel reads.

A frame has a short side of a lines and a long side of b, whichever are rows. Each line is stored
as an offset into a flat table (see `Layout`), such that pixel (i, j) is at the sum of the offsets
of short line i and long line j. With backgrounds each side has one more line, the table's margin,
and a last line holds the number of the frame's record.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.data.frames import Frames
from mux_core.data.records import Records, spans
from mux_core.execution.jit import inline, kernel
from mux_core.execution.parallel import Progress, check_cancel, run
from mux_core.likelihood.simd import LANES

_MAX_SHARDS = 32


class Chunk(NamedTuple):
    """A span of frames that one kernel call handles."""

    groups: Array  # a row for each size: a, b, number of frames, position in `offsets`
    offsets: Array  # uint32, by batch, then line, then lane; spare lanes repeat the first


def chunks_of(
    frames: Frames, *, background: bool = False, cancel: threading.Event | None = None
) -> list[Chunk]:
    """Regroup `frames`, or return the grouping that an earlier call left with them."""

    def build() -> list[Chunk]:
        records, (_, height, width) = frames.records, frames.layout.tiling.table_shape
        n_records = records.numbers.size
        check_memory(4 * (records.lines.size + 3 * background * n_records), "Sorting the frames")
        # Long frames are slow, and a chunk cannot be interrupted.
        length = records.lines.size / max(1, n_records)
        size = 25_000 if length <= 8 else int(np.clip(6e6 / length**2, 64, 6000))
        return run(
            lambda span: Chunk(*_regroup(records, *span, height, width, int(background))),
            spans(n_records, size),
            cancel=cancel,
        )

    return frames.once(("chunks", background), build)


@kernel
def _regroup(
    records: Records, first: int, last: int, height: int, width: int, margin: int
) -> tuple[Array, Array]:
    starts, n_rows = records.starts[first : last + 1], records.n_rows[first:last]
    tiles, lines = records.tiles[first:last], records.lines
    shorts, longs = np.empty(n_rows.size, np.int32), np.empty(n_rows.size, np.int32)
    most_short = most_long = np.int32(0)
    for t in range(n_rows.size):
        shorts[t] = min(np.int64(n_rows[t]), starts[t + 1] - starts[t] - n_rows[t])
        longs[t] = starts[t + 1] - starts[t] - shorts[t]
        most_short, most_long = max(most_short, shorts[t]), max(most_long, longs[t])
    keys = np.empty(n_rows.size, np.uint32)
    for t in range(n_rows.size):
        keys[t] = shorts[t] * (most_long + 1) + longs[t]
    counts = np.zeros((most_short + 1) * (most_long + 1), np.uint32)
    for t in range(keys.size):
        counts[keys[t]] += 1

    groups = np.empty((min(counts.size, keys.size), 4), np.int64)
    n_groups = room = placed = 0
    for key in range(counts.size):
        count: Any = np.int64(counts[key])
        if count:
            a, b = key // (most_long + 1), key % (most_long + 1)
            group = groups[n_groups]
            group[0], group[1], group[2], group[3] = a, b, count, room
            room += -(-count // LANES) * LANES * (a + b + 3 * margin)
            counts[key] = placed
            placed += count
            n_groups += 1
    order = np.empty(keys.size, np.uint32)
    for t in range(keys.size):
        order[counts[keys[t]]] = t
        counts[keys[t]] += 1

    offsets = np.empty(room, np.uint32)
    placed = 0
    for group in groups[:n_groups]:
        a, b, count, at = group[0], group[1], group[2], group[3]
        for batch in range(0, count, LANES):
            for lane in range(LANES):
                t = order[np.uint64(placed + batch + (lane if batch + lane < count else 0))]
                turned = np.int64(n_rows[t] != a)  # the columns are the short side
                short, long = starts[t] + turned * b, starts[t] + a - turned * a
                short_step, long_step = width - turned * (width - 1), 1 + turned * (width - 1)
                tile = tiles[t] * height * width
                to = at + lane
                for i in range(a):
                    offsets[np.uint64(to + i * LANES)] = (
                        tile + lines[np.uint64(short + i)] * short_step
                    )
                to += (a + margin) * LANES
                for j in range(b):
                    offsets[np.uint64(to + j * LANES)] = lines[np.uint64(long + j)] * long_step
                if margin:
                    last_row, last_col = (height - 1) * width, width - 1
                    offsets[to - LANES] = tile + (last_col if turned else last_row)
                    offsets[to + b * LANES] = last_row if turned else last_col
                    offsets[to + (b + 1) * LANES] = first + t
            at += LANES * (a + b + 3 * margin)
        placed += count
    return groups[:n_groups].copy(), offsets


@inline
def cell(offsets: Array, at: int, a: int, i: int, j: int, lane: int) -> np.uint64:
    """Where in the table pixel (i, j) lies, for the batch at `at` with `a` short lines."""
    return np.uint64(
        offsets[np.uint64(at + i * LANES + lane)] + offsets[np.uint64(at + (a + j) * LANES + lane)]
    )


@inline
def gather(table: Array, offsets: Array, at: int, a: int, b: int, out: Array) -> None:
    """Copy a batch's entries of `table` to `out`, as vector ``j * a + i``."""
    for j in range(b):
        for i in range(a):
            for lane in range(LANES):
                out[np.uint64((j * a + i) * LANES + lane)] = table[cell(offsets, at, a, i, j, lane)]


def add_up(
    chunks: list[Chunk],
    size: int,
    work: Callable[[int, Array], Any],
    *,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> tuple[Array, Any]:
    """Call ``work(k, sums)`` for every chunk k; return the `size` sums and the sum of its answers.

    Chunks are dealt to shards that each have their own sums. Their number follows from the data
    alone, so rounding does not depend on the number of threads.
    """
    entries = sum(chunk.offsets.size for chunk in chunks)
    n_shards = min(len(chunks), _MAX_SHARDS, 2 * max(1, entries // (8 * size)))
    check_memory(8 * size * n_shards, "Adding up the frames")
    done: list[int] = []

    def shard(first: int) -> tuple[Array, Any]:
        sums, answer = np.zeros(size), 0
        for k in range(first, len(chunks), n_shards):
            check_cancel(cancel)
            answer = answer + work(k, sums)
            if progress is not None:
                done.append(k)
                progress(len(done) / len(chunks))
        return sums, answer

    (sums, answer), *others = run(shard, range(n_shards))
    for more_sums, more in others:
        sums += more_sums
        answer = answer + more
    return sums, answer
