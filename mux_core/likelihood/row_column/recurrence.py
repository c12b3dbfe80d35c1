"""Z and its gradient with no subtraction, for frames on which the fast sum cancels: O(a b 2^a).

The long side's lines are taken one at a time. The state is the set of short lines covered so far.
"""

import math

from mux_core.arguments import Array
from mux_core.execution.jit import inline
from mux_core.likelihood.simd import LANES, either, fma, load, splat, store


@inline
def room_for_recurrence(a: int, b: int) -> int:
    """Vectors of work space that `recurrence` needs."""
    return ((b + 3) << a) + b


@inline
def recurrence(w: Array, a: int, b: int, margin: int, work: Array, g: Array, out: Array) -> None:
    """Write d log Z / d flux to `g`, laid out like the odds `w`, and log Z to `out`."""
    zero, one = splat(0.0), splat(1.0)
    size, step = 1 << a, a + margin
    # `work` holds the b + 1 forward states, two backward states, and each line's scale.
    behind, spare, scales = (b + 1) * size, (b + 2) * size, (b + 3) * size
    store(work, 0, one)
    for i in range(a):
        odds = load(w, b * step + i) if margin else zero
        for s in range(1 << i):
            store(work, (1 << i) + s, load(work, s) * odds)
    for j in range(b):
        old, new = j * size, (j + 1) * size
        scale = load(w, j * step + a) if margin else zero
        for s in range(size):
            store(work, new + s, load(work, old + s) * scale)
        for i in range(a):
            odds, bit = load(w, j * step + i), 1 << i
            scale = either(scale, odds)
            for k in range(size // 2):
                s = k + (k & -bit)  # the k-th set without line i
                held = load(work, new + s + bit)
                reach = (
                    held + load(work, old + s + bit) + (load(work, new + s) + load(work, old + s))
                )
                store(work, new + s + bit, fma(odds, reach, held))
        # Dividing by the line's total weight keeps a long frame from underflowing.
        store(work, scales + j, scale)
        shrink = one / scale
        for s in range(size):
            store(work, new + s, load(work, new + s) * shrink)
    store(out, 1, zero)  # nothing cancels
    for lane in range(LANES):
        out[lane] = math.log(work[(behind - 1) * LANES + lane])
        for j in range(b):
            out[lane] += math.log(work[(scales + j) * LANES + lane])

    for s in range(size - 1):
        store(work, behind + s, zero)
    store(work, behind + size - 1, one / load(work, behind - 1))
    for j in range(b - 1, -2, -1):  # -1 stands for the short side's background
        free = (j + 1) * size  # becomes the state after line j if that line need not fire
        shrink = one
        if j >= 0:
            shrink = one / load(work, scales + j)
            for s in range(size):
                store(
                    work, free + s, fma(load(work, free - size + s), shrink, load(work, free + s))
                )
        elif not margin:
            break
        for i in range(step):
            bit, total = (1 << i) & (size - 1), zero
            for s in range(size):
                total = fma(load(work, free + s), load(work, behind + (s | bit)), total)
            store(g, (j if j >= 0 else b) * step + i, total)
        if j < 0:
            store(g, b * step + a, zero)
            break
        odds = load(w, j * step + a) if margin else zero
        for s in range(size):
            store(work, spare + s, load(work, behind + s) * odds)
        for i in range(a):
            odds, bit = load(w, j * step + i), 1 << i
            for k in range(size // 2):
                s = k + (k & -bit)
                held = load(work, spare + s + bit)
                reach = held + load(work, behind + s + bit)
                store(work, spare + s, fma(odds, reach, load(work, spare + s)))
                store(work, spare + s + bit, fma(odds, reach, held))
        for s in range(size):
            store(work, behind + s, load(work, spare + s) * shrink)
