"""Approximate Z and its gradient by belief propagation, for frames too large to sum.

Each fired line is a constraint, "at least one of my pixels is on". It tells each of its pixels
by what factor to raise its odds: 1 + 1 / (the odds that another of them is on).
"""

import math

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel
from mux_core.likelihood.simd import (
    LANES,
    either,
    fma,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
)

_MAX_ROUNDS = 200
_HASTY_ROUNDS = 30  # in which messages overshoot on purpose
_TOLERANCE = 1e-3  # on the relative change of any message in a round
_HUGE = 1e100  # odds beyond this are certainty


@inline
def room_for_propagation(a: int, b: int) -> int:
    """Vectors of work space that `propagate` needs."""
    return 2 * (a + 1) * (b + 1) + 3 * (b + 1)


@kernel
def _update(
    w: Array,
    work: Array,
    out: Array,
    heard: int,
    told: int,
    spare: int,
    n_lines: int,
    line_step: int,
    n_pixels: int,
    pixel_step: int,
) -> None:
    """Renew one side's messages, and write their largest relative change to `out`.

    Each overshoots by the share of its change that the second vector of `out` holds.
    """
    zero, one, huge = splat(0.0), splat(1.0), splat(_HUGE)
    change, overshoot, half = zero, load(out, 1), splat(0.5)
    for line in range(n_lines):
        others = zero
        for k in range(n_pixels):
            at = line * line_step + k * pixel_step
            store(work, spare + k, others)
            others = either(others, load(w, at) * load(work, heard + at))
        others = zero
        for k in range(n_pixels - 1, -1, -1):
            at = line * line_step + k * pixel_step
            rest = smaller(either(load(work, spare + k), others), huge)
            message = one + smaller(one / rest, huge)
            moved = message - load(work, told + at)
            change = larger(magnitude(moved) * smaller(rest, one), change)
            ahead = larger(fma(overshoot, moved, message), fma(half, message, half))
            store(work, told + at, ahead)
            others = either(others, load(w, at) * load(work, heard + at))
    store(out, 0, change)


@inline
def _begin(w: Array, a: int, b: int, margin: int, work: Array, out: Array) -> None:
    """Take the messages, and the best overshoot for them, from a frame with even odds."""
    one, half, size = splat(1.0), splat(0.5), (a + margin) * (b + margin)
    total, short, long = splat(1e-30), one, one
    for k in range(size - margin):
        total = total + load(w, k)
    total = smaller(total, splat(1e30))
    on_short, on_long = total * splat((1 - 1 / b) / a), total * splat((1 - 1 / a) / b)
    x = y = one  # the photons that the others put on a short line, and on a long one
    for _ in range(_HASTY_ROUNDS // 2):
        y = on_long * short
        long = one + one / (y * fma(half, y, one))
        x = on_short * long
        short = one + one / (x * fma(half, x, one))
    for k in range(size):
        store(work, k, one)
        store(work, size + k, one)
    for j in range(b + margin):
        for i in range(a):
            store(work, j * (a + margin) + i, short)
    for k in range(b * (a + margin)):
        store(work, size + k, long)
    # A plain round leaves this share of the error; Young's formula gives the best overshoot.
    store(out, 1, one / (fma(half, x, one) * fma(half, y, one)))
    for lane in range(LANES):
        out[LANES + lane] = min(2 / (1 + math.sqrt(1 - out[LANES + lane])) - 1, 0.5)


@inline
def propagate(w: Array, a: int, b: int, margin: int, work: Array, g: Array, out: Array) -> None:
    """Write d log Z / d flux to `g`, laid out like the odds `w`, and Bethe's log Z to `out`."""
    one = splat(1.0)
    step, n = a + margin, b + margin
    # `work` holds the short lines' messages, the long lines' messages, and some scratch.
    longs, spare = step * n, 2 * step * n
    _begin(w, a, b, margin, work, out)
    shorts, unit = np.int64(0), np.int64(1)  # as literals, each would compile its callee again
    for turn in range(_MAX_ROUNDS):
        if turn == _HASTY_ROUNDS:
            store(out, 1, splat(0.0))
        _update(w, work, out, shorts, longs, spare, b, step, step, unit)
        _update(w, work, out, longs, shorts, spare, a, unit, n, step)
        settled = True
        for lane in range(LANES):
            settled &= out[lane] < _TOLERANCE
        if settled:
            break
    for k in range(longs):
        odds, lift = load(w, k), load(work, k) * load(work, longs + k)
        store(g, k, lift * (one + odds) / (one + odds * lift))
    if margin:
        store(g, longs - 1, splat(0.0))

    for lane in range(LANES):
        out[lane] = 0
    _add_lines(w, work, out, shorts, longs, b, step, step, unit, shorts)
    _add_lines(w, work, out, longs, shorts, a, unit, n, step, b)
    store(out, 1, splat(0.0))  # nothing cancels


@kernel
def _add_lines(
    w: Array,
    work: Array,
    out: Array,
    heard: int,
    told: int,
    n_lines: int,
    line_step: int,
    n_pixels: int,
    pixel_step: int,
    n_shared: int,
) -> None:
    """Add one side's terms of Bethe's log Z, less those of each line's first `n_shared` pixels.

    A line's term is the chance that it fires times the product of 1 + odds over its pixels. Taking
    the two apart, and the pixel's own term off as it goes, keeps bright frames from overflowing.
    """
    one, huge = splat(1.0), splat(_HUGE)
    for line in range(n_lines):
        fires, weight = splat(0.0), one
        for k in range(n_pixels):
            at = line * line_step + k * pixel_step
            odds = load(w, at) * load(work, heard + at)
            fires = smaller(either(fires, odds), huge)
            weight = weight * (one + odds)
            if k < n_shared:
                weight = weight / (one + odds * load(work, told + at))
            if k == n_pixels - 1:
                weight = weight * (fires / (one + fires))
            if k % 16 == 15 or k == n_pixels - 1:
                store(out, 1, weight)
                for lane in range(LANES):
                    out[lane] += math.log(out[LANES + lane])
                weight = one
