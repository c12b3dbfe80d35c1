"""Z and its gradient by inclusion-exclusion over subsets S of the short side: O(b 2^a).

    Z = sum over S of (-1)^(a - |S|) * product over j of f_j(S)
    f_j(S) = prod_{i in S}(1 + w_ij) - 1

S is split into a low and a high half, so that only 2^(a/2) partial products are kept per line.
"""

import math

from mux_core.arguments import Array
from mux_core.execution.bits import count_bits
from mux_core.execution.jit import inline
from mux_core.likelihood.simd import LANES, accumulate, either, fma, load, magnitude, splat, store


@inline
def _low_lines(a: int) -> int:
    return a if a <= 3 else (a + 1) // 2


@inline
def room_for_sum(a: int, b: int) -> int:
    """Vectors of work space that `fast_sum` needs."""
    low = _low_lines(a)
    return (2 * ((1 << low) + (1 << (a - low))) + 1) * (b + 1)


@inline
def fast_sum(w: Array, a: int, b: int, margin: int, work: Array, g: Array, out: Array) -> None:
    """Write d log Z / d flux to `g`, laid out like the odds `w`.

    `out` gets log Z, and how much the sum cancels: the sum of |terms| over Z, or else infinity.
    With a `margin`, the long side's background is a line in every S, and the short side's is a
    factor that needs no covering.
    """
    zero, one = splat(0.0), splat(1.0)
    low = _low_lines(a)
    n_low, n_high = 1 << low, 1 << (a - low)
    step, n = a + margin, b + margin
    # `work` holds n vectors for each low and each high subset, as many sums, and n prefixes.
    highs, sums = n_low * n, (n_low + n_high) * n
    prefixes = 2 * sums
    for j in range(n):
        store(work, j, load(w, j * step + a) if margin and j < b else zero)
        store(work, highs + j, zero)
    for i in range(a):
        base, size = (0, 1 << i) if i < low else (highs, 1 << (i - low))
        for s in range(size):
            for j in range(n):
                odds = either(load(work, base + s * n + j), load(w, j * step + i))
                store(work, base + (size + s) * n + j, odds)
    for k in range(sums):
        store(work, sums + k, zero)

    z = spread = zero
    for high in range(n_high):
        at_high = highs + high * n
        for s in range(0 if high or margin else 1, n_low):
            at_low = s * n
            term = splat(1.0 - 2 * ((a - count_bits(high * n_low + s)) & 1))
            for j in range(b):
                store(work, prefixes + j, term)
                term = term * either(load(work, at_low + j), load(work, at_high + j))
            suffix = one
            if margin:
                suffix = one + either(load(work, at_low + b), load(work, at_high + b))
                term = term * suffix
                accumulate(work, sums + at_low + b, term)
                accumulate(work, sums + at_high + b, term)
            z = z + term
            spread = spread + magnitude(term)
            for j in range(b - 1, -1, -1):
                slope = fma(load(work, prefixes + j), suffix, term)
                accumulate(work, sums + at_low + j, slope)
                accumulate(work, sums + at_high + j, slope)
                suffix = suffix * either(load(work, at_low + j), load(work, at_high + j))
    store(out, 0, z)
    store(out, 1, spread / z)
    for lane in range(LANES):
        if 1e-250 < out[lane] < 1e250:
            out[lane] = math.log(out[lane])
        else:
            out[LANES + lane] = math.inf

    # Line i collects the subsets that hold it; folding them away leaves those of the lines below.
    inverse = one / z
    for i in range(a - 1, -1, -1):
        base, size = (sums, 1 << i) if i < low else (sums + highs, 1 << (i - low))
        for j in range(n):
            total = zero
            for s in range(size):
                slope = load(work, base + (size + s) * n + j)
                total = total + slope
                accumulate(work, base + s * n + j, slope)
            store(g, j * step + i, total * inverse)
    if margin:
        for j in range(b):
            store(g, j * step + a, load(work, sums + j) * inverse)
        store(g, b * step + a, zero)
