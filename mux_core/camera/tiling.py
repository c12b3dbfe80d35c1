"""A row-column array as the stack of tiles that the estimators work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mux_core.arguments import Array


@dataclass(frozen=True)
class Tiling:
    """Moves images and line values to and from stacks of shape (n_tiles, h, w).

    Tiles on the bottom and right edges are padded with zeros.
    """

    shape: tuple[int, int]
    tile: tuple[int, int]

    @property
    def grid(self) -> tuple[int, int]:
        """The number of tiles down and across."""
        return -(-self.shape[0] // self.tile[0]), -(-self.shape[1] // self.tile[1])

    @property
    def n_tiles(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def n_row_lines(self) -> int:
        return self.shape[0] * self.grid[1]

    @cached_property
    def tile_sizes(self) -> tuple[Array, Array]:
        """The height and the width of every tile."""
        (m, n), (h, w), (down, across) = self.shape, self.tile, self.grid
        heights, widths = (
            np.minimum(h, m - h * np.arange(down)),
            np.minimum(w, n - w * np.arange(across)),
        )
        return np.repeat(heights, across), np.tile(widths, down)

    @cached_property
    def real_lines(self) -> tuple[Array, Array]:
        """Masks of shape (n_tiles, h) and (n_tiles, w): False on the padding."""
        heights, widths = self.tile_sizes
        return np.arange(self.tile[0]) < heights[:, None], np.arange(self.tile[1]) < widths[:, None]

    @cached_property
    def line_places(self) -> tuple[Array, Array]:
        """For every line, its tile and its position in that tile."""
        (row_tiles, rows), (col_tiles, cols) = (np.nonzero(real) for real in self.real_lines)
        return np.concatenate([row_tiles, col_tiles]), np.concatenate([rows, cols])

    def split(self, image: Array) -> Array:
        (m, n), (h, w), (down, across) = self.shape, self.tile, self.grid
        if (down * h, across * w) != (m, n):
            image = np.pad(image, ((0, down * h - m), (0, across * w - n)))
        return image.reshape(down, h, across, w).swapaxes(1, 2).reshape(-1, h, w)

    def join(self, stack: Array) -> Array:
        (m, n), (h, w), (down, across) = self.shape, self.tile, self.grid
        tiles = np.broadcast_to(stack, (down * across, h, w)).reshape(down, across, h, w)
        return tiles.swapaxes(1, 2).reshape(down * h, across * w)[:m, :n].copy()

    def split_lines(self, values: Array) -> tuple[Array, Array]:
        real_rows, real_cols = self.real_lines
        rows, cols = (
            np.zeros(real_rows.shape, values.dtype),
            np.zeros(real_cols.shape, values.dtype),
        )
        rows[real_rows], cols[real_cols] = values[: self.n_row_lines], values[self.n_row_lines :]
        return rows, cols

    def join_lines(self, rows: Array, cols: Array) -> Array:
        real_rows, real_cols = self.real_lines
        return np.concatenate([rows[real_rows], cols[real_cols]])

    # A table is a stack with one more column, for each row's own background, and one more row,
    # for each column's. Its corner is unused.

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return self.n_tiles, self.tile[0] + 1, self.tile[1] + 1

    def table(self, image: Array, lines: Array | None = None) -> Array:
        table = np.zeros(self.table_shape, image.dtype)
        table[:, :-1, :-1] = self.split(image)
        if lines is not None:
            table[:, :-1, -1], table[:, -1, :-1] = self.split_lines(lines)
        return table

    def pixels_of(self, table: Array) -> Array:
        return self.join(table[:, :-1, :-1])

    def lines_of(self, table: Array) -> Array:
        return self.join_lines(table[:, :-1, -1], table[:, -1, :-1])
