"""Integer helpers for kernels: bit scans and the SplitMix64 random stream."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from mux_core.arguments import Array
from mux_core.execution.jit import inline, intrinsic

SLACK = 6  # spare entries that `list_bits` needs
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)


@intrinsic
def lowest_bit(_context: Any, _word: Any) -> Any:
    """Position of the lowest set bit; 64 for zero."""

    def build(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.uint64), build


@intrinsic
def count_bits(_context: Any, _word: Any) -> Any:
    """Number of set bits."""

    def build(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), build


@intrinsic
def multiply_high(_context: Any, _x: Any, _y: Any) -> Any:
    """The upper 64 bits of a 128-bit product: maps a random word `x` to ``range(y)``."""

    def build(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, ir.Constant(wide, 64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), build


@inline
def list_bits(word: np.uint64, lines: Array, filled: int) -> int:
    """Append the positions of the set bits, `SLACK` at a time; any excess is overwritten later."""
    end = filled + count_bits(word)
    while True:
        for k in range(SLACK):
            lines[np.uint64(filled + k)] = lowest_bit(word)
            word &= word - np.uint64(1)
        if not word:
            return end
        filled += SLACK


@inline
def largest(values: Array) -> int:
    """The largest of some whole numbers, or 0. ``values.max()`` is slow to compile."""
    most = 0
    for value in values:
        most = max(most, value)
    return most


@inline
def random_word(seed: np.uint64, position: int) -> np.uint64:
    """The 64 random bits at `position` in the stream of `seed`."""
    z = seed + np.uint64(position + 1) * _STRIDE
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))
