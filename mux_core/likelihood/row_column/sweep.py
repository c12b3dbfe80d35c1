"""One pass over the frames: the sum of log Z, and the sums of g = d log Z / d flux."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from mux_core.arguments import ALWAYS_ON, Array, check_memory
from mux_core.data.frames import Frames
from mux_core.data.records import Records
from mux_core.execution.jit import inline, kernel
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
    """The held-off lines of each record, as in `Records`."""

    n_rows: Array
    starts: Array
    lines: Array
    height: int
    width: int


class _Products(NamedTuple):
    sums: Array  # of g with itself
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
    size = 2 * odds.size  # of the moments: g and its square, side by side
    held = None
    if blind is not None and blind.lines.size:
        held = _Blind(blind.n_rows, blind.starts, blind.lines, *rates.shape[1:])

    def work(k: int, sums: Array) -> float:
        outer = _Products(sums[size:].reshape(odds.size, entries), log_empty) if products else None
        (groups, offsets), given = chunks[k], (odds, held, int(background), sums[:size], outer)
        n_exact = groups[:, 0].searchsorted(EXACT_SIDE, "right")
        small, large = Chunk(groups[:n_exact], offsets), Chunk(groups[n_exact:], offsets)
        again = Chunk(groups[:n_exact].copy(), np.empty_like(offsets))
        log_z, any_left = _by_fast_sum(small, again, float(cancellation), *given)
        # The other two cannot cancel, so they leave nothing out.
        if any_left:
            log_z += _by_recurrence(again, again, math.inf, *given)[0]
        if large.groups.size:
            log_z += _by_propagation(large, Chunk(large.groups.copy(), offsets), math.inf, *given)[
                0
            ]
        return float(log_z)

    sums, log_z = add_up(chunks, odds.size * (2 + entries), work, progress=progress, cancel=cancel)
    expected = (rates * (frames.n_frames if exposure is None else exposure)).sum()
    return Sums(
        float(log_z - expected) if math.isfinite(log_z) else -math.inf,
        sums[0:size:2].reshape(rates.shape),
        sums[1:size:2].reshape(rates.shape),
    ), sums[size:].reshape(len(rates), rates[0].size, entries)


def _check_work_space(chunks: list[Chunk]) -> None:
    a, b = np.concatenate([chunk.groups for chunk in chunks])[:, :2].T
    states = np.where(a <= EXACT_SIDE, 2.0 ** np.minimum(a, EXACT_SIDE), 0)
    most = ((b + 3) * (states + 4 * (a + 1))).max(initial=0)
    check_memory(most * LANES * 8, "Resolving the largest frames")


def _sweep_by(solve: Any, room_for: Any) -> Any:
    """Return a kernel that resolves a chunk with `solve`, and so compiles only if that is needed.

    The kernel returns the sum of log Z, and whether it left out frames on which `solve` cancels
    too much. It copies those to `again`, whose groups must start as a copy of the chunk's.
    """

    def resolve(
        chunk: Chunk,
        again: Chunk,
        cancellation: float,
        odds: Array,
        blind: _Blind | None,
        margin: int,
        moments: Array,
        products: _Products | None,
    ) -> tuple[float, bool]:
        groups, offsets = chunk
        total, any_left, out = 0.0, False, vectors(np.int64(2))
        for k in range(len(groups)):
            a, b, count, first = groups[k, 0], groups[k, 1], groups[k, 2], groups[k, 3]
            step, n = a + margin, b + margin
            w, g, work = vectors(step * n), vectors(step * n), vectors(room_for(a, b))
            length, n_left = step + n + margin, 0
            for batch in range(0, count, LANES):
                at = first + batch * length
                gather(odds, offsets, at, step, n, w)
                if blind is not None:
                    _with_blind(offsets, at, a, b, blind, odds, w, moments[:0])
                solve(w, a, b, margin, work, g, out)
                for lane in range(LANES):
                    if batch + lane >= count:
                        out[lane] = -np.inf
                    elif out[LANES + lane] < cancellation:
                        total += out[lane]
                    else:
                        _set_aside(offsets, at + lane, length, again.offsets, first, n_left)
                        out[lane], n_left, any_left = -np.inf, n_left + 1, True
                _add(offsets, at, step, n, g, out, moments)
                if products is not None:
                    _add_products(offsets, at, step, n, g, out, products)
                if blind is not None:
                    _with_blind(offsets, at, a, b, blind, odds, g, moments)
            again.groups[k, 2] = n_left
        return total, any_left

    # Compiled code is found by its name, so each needs its own.
    resolve.__name__ = resolve.__qualname__ = f"_sweep_by_{solve.__name__}"
    return kernel(resolve)


_by_fast_sum = _sweep_by(fast_sum, room_for_sum)
_by_recurrence = _sweep_by(recurrence, room_for_recurrence)
_by_propagation = _sweep_by(propagate, room_for_propagation)


@inline
def _set_aside(offsets: Array, at: int, length: int, again: Array, first: int, number: int) -> None:
    """Make the frame at `at` that `number` of the group at `first`, and fill the lanes after it."""
    to = first + number // LANES * LANES * length
    for line in range(length):
        for lane in range(number % LANES, LANES):
            again[to + line * LANES + lane] = offsets[at + line * LANES]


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


@inline
def _add(offsets: Array, at: int, a: int, b: int, g: Array, log_z: Array, moments: Array) -> None:
    """Add a batch's g to the moments, leaving out the lanes whose `log_z` is not finite."""
    for lane in range(LANES):
        if not log_z[lane] > -np.inf:
            for k in range(a * b):
                g[k * LANES + lane] = 0
    for j in range(b):
        for i in range(a):
            for lane in range(LANES):
                value = g[np.uint64((j * a + i) * LANES + lane)]
                add_with_square(moments, cell(offsets, at, a, i, j, lane), value)


@kernel
def _add_products(
    offsets: Array, at: int, a: int, b: int, g: Array, log_z: Array, outer: _Products
) -> None:
    products, log_empty = outer
    entries = products.shape[1]
    for lane in range(LANES):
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
