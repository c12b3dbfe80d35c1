"""Which readout lines each pixel is wired to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mux_core._checks import Array, as_count
from mux_core.errors import MuxError

MAX_SIDE = 4096

Size = int | tuple[int, int]


def as_size(size: Any, name: str) -> tuple[int, int]:
    """Return (rows, columns) from that pair, or from one number for a square."""
    pair = tuple(size) if np.iterable(size) else (size, size)
    if len(pair) != 2:
        raise MuxError(f"{name} must be one number or (rows, columns), not {size!r}")
    rows, cols = (as_count(side, f"each side of {name}", least=1, most=MAX_SIDE) for side in pair)
    return rows, cols


@dataclass(frozen=True, init=False)
class Layout:
    """The wiring of an array: its shape and, if it is tiled, the shape of a tile.

    Each tile has its own row and column lines; tiles on the bottom and right edges may be smaller.
    Lines are numbered from 0: all row lines, then all column lines, and within each kind tile by
    tile in reading order. On a plain m×n array row i is line i and column j is line m + j.

    Examples
    --------
    >>> Layout((32, 32)).n_wires, Layout((32, 32), tile=8).n_wires
    (64, 256)
    """

    shape: tuple[int, int]
    tile: tuple[int, int]

    def __init__(self, shape: Size, tile: Size | None = None) -> None:
        m, n = as_size(shape, "shape")
        h, w = (m, n) if tile is None else as_size(tile, "tile")
        object.__setattr__(self, "shape", (m, n))
        object.__setattr__(self, "tile", (min(h, m), min(w, n)))

    @property
    def _grid(self) -> tuple[int, int]:
        return -(-self.shape[0] // self.tile[0]), -(-self.shape[1] // self.tile[1])

    @property
    def n_tiles(self) -> int:
        """Number of tiles; 1 for a plain array."""
        return self._grid[0] * self._grid[1]

    @property
    def n_row_lines(self) -> int:
        """Number of row lines over all tiles."""
        return self.shape[0] * self._grid[1]

    @property
    def n_col_lines(self) -> int:
        """Number of column lines over all tiles."""
        return self.shape[1] * self._grid[0]

    @property
    def n_lines(self) -> int:
        """Number of row and column lines together."""
        return self.n_row_lines + self.n_col_lines

    @property
    def n_wires(self) -> int:
        """Wires needed: h + w a tile, or one a pixel where a tile is a single row or column."""
        h, w = self._tile_sizes
        return int(np.minimum(h + w, h * w).sum())

    @property
    def row_line(self) -> Array:
        """The row line of each pixel, as an (m, n) array."""
        return self._join(self._split_lines(np.arange(self.n_lines))[0][:, :, None])

    @property
    def col_line(self) -> Array:
        """The column line of each pixel, as an (m, n) array."""
        return self._join(self._split_lines(np.arange(self.n_lines))[1][:, None, :])

    def line_name(self, line: int) -> str:
        """Name a line for a message, counting from 0: ``"row 3"``, ``"column 7 of tile 2"``."""
        line = as_count(line, "line", most=self.n_lines - 1)
        tiles, places = self._line_places
        kind = "row" if line < self.n_row_lines else "column"
        return f"{kind} {places[line]}" + (f" of tile {tiles[line]}" if self.n_tiles > 1 else "")

    # The estimators work on stacks of shape (n_tiles, h, w), with edge tiles padded by zeros.

    @cached_property
    def _tile_sizes(self) -> tuple[Array, Array]:
        """The height and the width of every tile."""
        (m, n), (h, w), (down, across) = self.shape, self.tile, self._grid
        heights, widths = (
            np.minimum(h, m - h * np.arange(down)),
            np.minimum(w, n - w * np.arange(across)),
        )
        return np.repeat(heights, across), np.tile(widths, down)

    @cached_property
    def _real_lines(self) -> tuple[Array, Array]:
        """Masks of shape (n_tiles, h) and (n_tiles, w): False on the padding."""
        heights, widths = self._tile_sizes
        return np.arange(self.tile[0]) < heights[:, None], np.arange(self.tile[1]) < widths[:, None]

    @cached_property
    def _line_places(self) -> tuple[Array, Array]:
        """For every line, its tile and its position in that tile."""
        (row_tiles, rows), (col_tiles, cols) = (np.nonzero(real) for real in self._real_lines)
        return np.concatenate([row_tiles, col_tiles]), np.concatenate([rows, cols])

    def _split(self, image: Array) -> Array:
        (m, n), (h, w), (down, across) = self.shape, self.tile, self._grid
        if (down * h, across * w) != (m, n):
            image = np.pad(image, ((0, down * h - m), (0, across * w - n)))
        return image.reshape(down, h, across, w).swapaxes(1, 2).reshape(-1, h, w)

    def _join(self, stack: Array) -> Array:
        (m, n), (h, w), (down, across) = self.shape, self.tile, self._grid
        tiles = np.broadcast_to(stack, (down * across, h, w)).reshape(down, across, h, w)
        return tiles.swapaxes(1, 2).reshape(down * h, across * w)[:m, :n].copy()

    def _split_lines(self, values: Array) -> tuple[Array, Array]:
        real_rows, real_cols = self._real_lines
        rows, cols = (
            np.zeros(real_rows.shape, values.dtype),
            np.zeros(real_cols.shape, values.dtype),
        )
        rows[real_rows], cols[real_cols] = values[: self.n_row_lines], values[self.n_row_lines :]
        return rows, cols

    def _join_lines(self, rows: Array, cols: Array) -> Array:
        real_rows, real_cols = self._real_lines
        return np.concatenate([rows[real_rows], cols[real_cols]])

    # A table is a stack with one more column, for each row's own background, and one more row,
    # for each column's. Its corner is unused.

    @property
    def _table_shape(self) -> tuple[int, int, int]:
        return self.n_tiles, self.tile[0] + 1, self.tile[1] + 1

    def _table(self, image: Array, lines: Array | None = None) -> Array:
        table = np.zeros(self._table_shape, image.dtype)
        table[:, :-1, :-1] = self._split(image)
        if lines is not None:
            table[:, :-1, -1], table[:, -1, :-1] = self._split_lines(lines)
        return table

    def _pixels_of(self, table: Array) -> Array:
        return self._join(table[:, :-1, :-1])

    def _lines_of(self, table: Array) -> Array:
        return self._join_lines(table[:, :-1, -1], table[:, -1, :-1])
