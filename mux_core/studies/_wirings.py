"""Which wirings of each family the Wires study tries."""

import math
from collections.abc import Iterator

from mux_core.camera.layout import Layout
from mux_core.camera.tiling import Tiling
from mux_core.camera.wiring import MAX_LINES, N_AXES, Name, axis_sizes, fewest_code_wires

Shape = tuple[int, int]


def halved_tiles(shape: Shape) -> set[Shape]:
    """Halve the side of the tile down to one pixel, leaving out tilings that save no wire."""
    (m, n), sides = shape, [max(shape)]
    while sides[-1] > 1:
        sides.append((sides[-1] + 1) // 2)
    tiles = {(min(side, m), min(side, n)) for side in sides}
    return {tile for tile in tiles if Layout(shape, tile).n_wires < m * n} | {shape, (1, 1)}


def members(family: str, shape: Shape, budget: int) -> set[Name]:
    """Return wirings of up to twice the `budget`, among them the largest that keeps within it."""
    most = min(2 * max(budget, sum(shape)), math.prod(shape) - 1, MAX_LINES)
    if family == "code":
        fewest = fewest_code_wires(shape)
        # With less than twice the fewest wires, most frames are tangled and the trials are slow.
        steps = {int(sum(shape) * k * 2.0**power) for k in (1, 1.5) for power in range(-6, 16)}
        sizes = {n for n in steps if n >= 2 * fewest} | {budget}
        return {Name(family, wires=n) for n in sizes if fewest <= n <= most}
    found: set[Name] = set()
    afforded: set[Name] = set()
    for tile, is_halving in _finer_tiles(shape):
        wires = sum(map(sum, axis_sizes(Tiling(shape, tile), N_AXES[family])))
        if wires > most:
            break
        name = Name(family, None if tile == shape else tile)
        afforded = {name} if wires <= budget else afforded
        found |= {name} if is_halving else set()
    return found | afforded


def _finer_tiles(shape: Shape) -> Iterator[tuple[Shape, bool]]:
    """Cut the array once more at a time, across the longer side of its tiles.

    With each tile comes whether the array is then cut into a power of two each way.
    """
    parts, tile = [1, 1], shape
    while min(tile) > 1:
        yield tile, math.prod(parts).bit_count() == 1
        side, earlier = int(tile[1] > tile[0]), tile
        while tile == earlier:
            parts[side] += 1
            tile = -(-shape[0] // parts[0]), -(-shape[1] // parts[1])
