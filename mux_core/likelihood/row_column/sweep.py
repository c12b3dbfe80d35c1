"""One pass over the frames: the sum of log Z, and the sums of g = d log Z / d flux."""

import math
import threading
from typing import NamedTuple

import numpy as np

from mux_core.arguments import ALWAYS_ON, Array, check_memory
from mux_core.data.frames import Frames
from mux_core.data.records import Records, allocate
from mux_core.execution.jit import kernel
from mux_core.execution.parallel import Progress
from mux_core.likelihood.model import Sums
from mux_core.likelihood.row_column.batches import Chunk, add_up, cell, chunks_of, gather
from mux_core.likelihood.row_column.fast_sum import fast_sum, room_for_sum
from mux_core.likelihood.row_column.propagation import propagate, room_for_propagation
from mux_core.likelihood.row_column.recurrence import recurrence, room_for_recurrence
from mux_core.likelihood.simd import LANES, add_with_square, vectors

EXACT_SIDE = 12  # frames with a longer short side go to belief propagation
# The fast sum is off by about 1e-16 times (sum of |terms|) / Z. Above these ratios it is redone.
PRECISE, FOR_FITTING = 1e6, 1e10


class _Blind(NamedTuple):
    """The held-off lines of each record, as in `Records`; all empty if there are none."""

    n_rows: Array
    starts: Array
    lines: Array
    height: int
    width: int


class _Totals(NamedTuple):
    moments: Array  # g and its square, side by side
    products: Array
    log_empty: Array  # of each tile, if frames are weighted by their probability


def sweep(
    frames: Frames,
    rates: Array,
    *,
    exposure: float | Array | None = None,
    background: bool = False,
    blind: Records | None = None,
    cancellation: float = PRECISE,
    products: bool = False,
    by_probability: bool = False,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> tuple[Sums, Array]:
    """Evaluate every frame at a table of `rates`, whose margins count only with `background`.

    With `blind` lines for each record, `rates` is two tables end to end. The second holds the
    rates at which a pixel fires one line while its other is blind; they join that line's margin.

    The second answer holds the `products` of g with itself, (tiles, entries, entries), if they
    are asked for. With `by_probability` each frame enters them with its probability as its
    weight, which turns a list of all readouts into an expectation.
    """
    chunks = chunks_of(frames, background=background, cancel=cancel)
    frames.once("fits", lambda: _check_work_space(chunks))
    rates = np.minimum(rates, ALWAYS_ON)
    odds = np.expm1(rates).ravel()
    entries = rates[0].size if products else 0
    log_empty = -rates.sum(axis=(1, 2)) if by_probability else np.empty(0)
    listed = blind or allocate(0, 0)
    held = _Blind(listed.n_rows, listed.starts, listed.lines, *rates.shape[1:])

    def totals_in(sums: Array) -> _Totals:
        return _Totals(
            sums[: 2 * odds.size], sums[2 * odds.size :].reshape(odds.size, entries), log_empty
        )

    def work(k: int, sums: Array) -> float:
        return _sweep(*chunks[k], odds, held, int(background), cancellation, totals_in(sums))

    sums, log_z = add_up(chunks, odds.size * (2 + entries), work, progress=progress, cancel=cancel)
    totals = totals_in(sums)
    expected = (rates * (frames.n_frames if exposure is None else exposure)).sum()
    return Sums(
        float(log_z - expected) if math.isfinite(log_z) else -math.inf,
        totals.moments[0::2].reshape(rates.shape),
        totals.moments[1::2].reshape(rates.shape),
    ), totals.products.reshape(len(rates), rates[0].size, entries)


def _check_work_space(chunks: list[Chunk]) -> None:
    a, b = np.concatenate([chunk.groups for chunk in chunks])[:, :2].T
    states = np.where(a <= EXACT_SIDE, 2.0 ** np.minimum(a, EXACT_SIDE), 0)
    most = ((b + 3) * (states + 4 * (a + 1))).max(initial=0)
    check_memory(most * LANES * 8, "Resolving the largest frames")


@kernel
def _sweep(
    groups: Array,
    offsets: Array,
    odds: Array,
    blind: _Blind,
    margin: int,
    cancellation: float,
    totals: _Totals,
) -> float:
    total = 0.0
    out = vectors(2)
    for group in groups:
        a, b, count, first = group[0], group[1], group[2], group[3]
        step, n = a + margin, b + margin
        w, g = vectors(step * n), vectors(step * n)
        exact = a <= EXACT_SIDE
        work = vectors(room_for_sum(a, b) if exact else room_for_propagation(a, b))
        # Frames on which the fast sum cancels wait here until they fill a batch.
        length = step + n + margin
        waiting, n_waiting = np.zeros(length * LANES, np.uint32), np.int64(0)
        for batch in range(0, count, LANES):
            at = first + batch * length
            gather(odds, offsets, at, step, n, w)
            if blind.lines.size:
                _with_blind(offsets, at, a, b, blind, odds, w, totals.moments[:0])
            if exact:
                fast_sum(w, a, b, margin, work, g, out)
            else:
                propagate(w, a, b, margin, work, g, out)
            for lane in range(LANES):
                z, spread, real = out[lane], out[LANES + lane], batch + lane < count
                if real and (not exact or (1e-250 < z < 1e250 and spread < z * cancellation)):
                    out[lane] = math.log(z) if exact else z
                    total += out[lane]
                    continue
                out[lane] = -np.inf
                if real:
                    for line in range(length):
                        waiting[line * LANES + n_waiting] = offsets[at + line * LANES + lane]
                    n_waiting += 1
                if n_waiting == LANES:
                    total += _redo(waiting, n_waiting, a, b, margin, odds, blind, totals)
                    n_waiting = np.int64(0)
            _add(offsets, at, step, n, g, out, totals)
            if blind.lines.size:
                _with_blind(offsets, at, a, b, blind, odds, g, totals.moments)
        if n_waiting:
            total += _redo(waiting, n_waiting, a, b, margin, odds, blind, totals)
    return total


@kernel
def _redo(
    offsets: Array,
    lanes: int,
    a: int,
    b: int,
    margin: int,
    odds: Array,
    blind: _Blind,
    totals: _Totals,
) -> float:
    at, step, n = np.int64(0), a + margin, b + margin
    w, g, log_z = vectors(step * n), vectors(step * n), vectors(1)
    gather(odds, offsets, at, step, n, w)
    if blind.lines.size:
        _with_blind(offsets, at, a, b, blind, odds, w, totals.moments[:0])
    recurrence(w, a, b, margin, vectors(room_for_recurrence(a, b)), g, log_z)
    total = 0.0
    for lane in range(LANES):
        if lane < lanes:
            total += log_z[lane]
        else:
            log_z[lane] = -np.inf
    _add(offsets, at, step, n, g, log_z, totals)
    if blind.lines.size:
        _with_blind(offsets, at, a, b, blind, odds, g, totals.moments)
    return total


@kernel
def _with_blind(
    offsets: Array,
    at: int,
    a: int,
    b: int,
    blind: _Blind,
    odds: Array,
    batch: Array,
    moments: Array,
) -> None:
    """Visit the pixels that join each fired line to a blind one.

    With no `moments`, their odds join the margins in `batch`. Otherwise `batch` holds g, and each
    margin's is added to their moments.
    """
    step, last_row, last_col = a + 1, blind.height - 1, blind.width - 1
    for lane in range(LANES):
        t = offsets[at + (a + b + 2) * LANES + lane]
        split = blind.starts[t] + blind.n_rows[t]
        rows_are_short = offsets[at + (a + b + 1) * LANES + lane] == last_col
        for line in range(a + b):
            i, j = (line, b) if line < a else (a, line - a)
            # From a margin, the same line's pixel on blind line k lies k * stride further on.
            origin = np.int64(cell(offsets, at, step, i, j, lane)) + odds.size // 2
            if (line < a) == rows_are_short:
                first, last, stride, origin = split, blind.starts[t + 1], 1, origin - last_col
            else:
                first, last, stride = blind.starts[t], split, blind.width
                origin -= last_row * stride
            place = np.uint64((j * step + i) * LANES + lane)
            value = batch[place]
            for k in range(first, last):
                pixel = np.uint64(origin + blind.lines[np.uint64(k)] * stride)
                if moments.size:
                    add_with_square(moments, pixel, value)
                else:
                    value += odds[pixel] * (1 + value)
            batch[place] = value


@kernel
def _add(offsets: Array, at: int, a: int, b: int, g: Array, log_z: Array, totals: _Totals) -> None:
    """Add a batch's g to the totals, leaving out the lanes whose `log_z` is not finite."""
    moments, products, log_empty = totals
    for lane in range(LANES):
        if not log_z[lane] > -np.inf:
            for k in range(a * b):
                g[k * LANES + lane] = 0
    for j in range(b):
        for i in range(a):
            for lane in range(LANES):
                value = g[np.uint64((j * a + i) * LANES + lane)]
                add_with_square(moments, cell(offsets, at, a, i, j, lane), value)
    entries = products.shape[1]
    for lane in range(LANES if entries else 0):
        if not log_z[lane] > -np.inf:
            continue
        tile = np.int64(offsets[at + lane]) // entries
        weight = math.exp(log_z[lane] + log_empty[tile]) if log_empty.size else 1.0
        corner = np.uint64(tile * entries)
        for k in range(a * b):
            row, value = cell(offsets, at, a, k % a, k // a, lane), weight * g[k * LANES + lane]
            for j in range(b):
                for i in range(a):
                    other = g[np.uint64((j * a + i) * LANES + lane)]
                    products[row, cell(offsets, at, a, i, j, lane) - corner] += value * other
