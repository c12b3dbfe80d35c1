"""Wirings as data: the built-in families, and the check of a user's own.

A wiring is an (m, n, k) array of integers: for each pixel the lines that it fires, counted from 0,
with -1 for none.
"""

import itertools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.camera.tiling import Tiling
from mux_core.errors import MuxError

MAX_LINES = 1 << 16
MAX_LINES_A_PIXEL = 32

#: The label of each built-in family.
FAMILIES = {
    "rows_columns": "Rows and columns",
    "tiles": "Tiles",
    "diagonals": "Added diagonals",
    "four_axes": "Four axes",
    "code": "Group-testing code",
}
AXES = ("row", "column", "diagonal", "antidiagonal")
N_AXES = {"rows_columns": 2, "tiles": 2, "diagonals": 3, "four_axes": 4}
NAMES_HELP = "rows_columns, tiles:8, diagonals, diagonals:16, four_axes or code:128"

_NAME = re.compile(r"([a-z_ -]+?)[\s:]*(?:(\d{1,6})(?:\s*[x×]\s*(\d{1,6}))?)?")


class Name(NamedTuple):
    """A built-in wiring: its family, and the shape of a tile or the number of wires of a code."""

    family: str
    tile: tuple[int, int] | None = None
    wires: int | None = None

    def __str__(self) -> str:
        if self.tile:
            h, w = self.tile
            return f"{self.family}:{h}" + f"x{w}" * (h != w)
        return self.family + f":{self.wires}" * bool(self.wires)


def parse_name(text: str) -> Name:
    """Read a name such as ``"diagonals"``, ``"tiles:8"`` or ``"code:128"``."""
    found = _NAME.fullmatch(text.strip().lower()) if len(text) < 80 else None
    family = re.sub(r"[_ -]+(and[_ -]+)?", "_", found[1]) if found else ""
    if not found or family not in FAMILIES:
        raise MuxError(f"there is no wiring {text!r:.80}; the built-in ones are {NAMES_HELP}")
    numbers = [int(number) for number in found.groups()[1:] if number]
    if 0 in numbers:
        raise MuxError(f"the number in the wiring {text!r} must be at least 1")
    if family != "code":
        return Name(family, (numbers[0], numbers[-1]) if numbers else None)
    if len(numbers) != 1:
        raise MuxError(f"a code needs its number of wires, as in code:128, not {text!r}")
    return Name(family, wires=numbers[0])


def axis_sizes(tiling: Tiling, n_axes: int) -> list[Array]:
    """Return, for each axis, the number of its lines in every tile."""
    h, w = tiling.tile_sizes
    return [h, w, np.maximum(h, w), np.maximum(h, w)][:n_axes]


def axes(tiling: Tiling, n_axes: int) -> Array:
    """Wire each tile by rows, columns, wrapped diagonals and wrapped antidiagonals, in that order.

    The lines of one axis are numbered together, tile by tile in reading order.
    """
    check_memory(40 * n_axes * math.prod(tiling.shape), "This wiring")
    (h, w), sizes = tiling.tile, axis_sizes(tiling, n_axes)
    i, j = np.ogrid[:h, :w]
    lines, first = [], 0
    for place, counts in zip((i, j, j - i, j + i), sizes, strict=False):
        starts = first + np.cumsum(counts) - counts
        lines.append(tiling.join(starts[:, None, None] + place % counts[:, None, None]))
        first += counts.sum()
    return np.stack(lines, axis=2)


def code(shape: tuple[int, int], wires: int) -> Array:
    """Give each pixel a few lines, such that any two pixels share as few as possible.

    The wires are split into groups whose sizes have no common factor, and pixel number p fires
    line ``p mod size`` of each. By the Chinese remainder theorem two pixels share the lines of
    some groups only if their numbers differ by a multiple of the product of those sizes.
    """
    pixels = np.arange(math.prod(shape), dtype=np.int32).reshape(*shape, 1)
    if wires >= pixels.size:
        return pixels
    sizes = _group_sizes(pixels.size, wires)
    if not sizes:
        raise MuxError(
            "a code for {}×{} pixels needs at least {} wires, not {}".format(
                *shape, fewest_code_wires(shape), wires
            )
        )
    groups = np.array(sizes, np.int32)
    return pixels % groups + (np.cumsum(groups, dtype=np.int32) - groups)


def fewest_code_wires(shape: tuple[int, int]) -> int:
    """Return the least number of wires for which there is a code."""
    pixels = math.prod(shape)
    return next(n for n in itertools.count(1) if n >= pixels or _group_sizes(pixels, n))


def _group_sizes(pixels: int, wires: int) -> tuple[int, ...]:
    """Four groups if they tell all pixels apart, since each line more weakens the pulse."""
    for count in (4, 3, 2, 5, 6, 7, 8):
        if (wires / count) ** count < pixels:
            continue
        near = range(max(2, wires // count - 8), wires // count + 10)
        choices = [
            (sum(sizes), math.prod(sizes), sizes)
            for sizes in itertools.combinations(near, count)
            if sum(sizes) <= wires and pixels <= math.prod(sizes) == math.lcm(*sizes)
        ]
        if choices:
            return max(choices)[2]
    return ()


def as_wiring(values: Any) -> Array:
    """Return a checked, read-only int32 copy of a wiring. An (m, n) array has one line a pixel."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise MuxError("the pixels of a wiring need equally many entries: pad with -1") from None
    if array.ndim not in (2, 3) or array.dtype.kind not in "iuf" or not array.size:
        raise MuxError(
            "a wiring must be a name, a file or a (rows, columns, lines) array of line numbers, "
            f"not {array.dtype} of shape {array.shape}"
        )
    array = np.atleast_3d(array)
    if array.shape[2] > MAX_LINES_A_PIXEL:
        raise MuxError(
            f"a pixel may fire at most {MAX_LINES_A_PIXEL} lines, but this wiring of shape "
            f"{array.shape} gives it {array.shape[2]}: the lines belong on the last axis"
        )
    good = (array >= -1) & (array < MAX_LINES)
    if array.dtype.kind == "f":
        good &= array == np.floor(array)
    if not good.all():
        i, j, k = np.argwhere(~good)[0]
        raise MuxError(
            f"a wiring holds line numbers from 0 to {MAX_LINES - 1:,}, or -1 for none, "
            f"but pixel ({i}, {j}) has {array[i, j, k]}"
        )
    lines = array.astype(np.int32, order="C")
    if lines.max() < 0:
        raise MuxError("no pixel of this wiring fires a line")
    for earlier, later in itertools.combinations(range(lines.shape[2]), 2):
        lines[..., later][lines[..., later] == lines[..., earlier]] = -1
    lines.flags.writeable = False
    return lines
