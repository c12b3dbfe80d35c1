"""Which readout lines each pixel is wired to."""

import hashlib
import os
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, as_count
from mux_core.camera import wiring as wirings
from mux_core.camera.sources import Sources, find_sources
from mux_core.camera.tiling import Tiling
from mux_core.camera.wiring import MAX_LINES, N_AXES, Name, as_wiring, parse_name
from mux_core.camera.wiring_file import is_file_name, read_wiring, write_wiring
from mux_core.errors import MuxError

MAX_SIDE = 4096

Size = int | tuple[int, int]
Wiring: TypeAlias = "str | os.PathLike[str] | ArrayLike | Layout"


def as_size(size: Any, name: str) -> tuple[int, int]:
    """Return (rows, columns) from that pair, or from one number for a square."""
    pair = tuple(size) if np.iterable(size) else (size, size)
    if len(pair) != 2:
        raise MuxError(f"{name} must be one number or (rows, columns), not {size!r}")
    rows, cols = (as_count(side, f"each side of {name}", least=1, most=MAX_SIDE) for side in pair)
    return rows, cols


@dataclass(frozen=True, init=False, repr=False)
class Layout:
    """The shape of an array, and the lines that each of its pixels fires.

    By default those are its row and its column. Each tile of a tiled array has its own; tiles on
    the bottom and right edges may be smaller. Lines are numbered from 0: all row lines, then all
    column lines, then any diagonals, and within each kind tile by tile in reading order. On a plain
    m×n array row i is line i and column j is line m + j.

    Parameters
    ----------
    shape : int or (int, int)
        It may be left out if `wiring` is an array or a file.
    tile : int or (int, int), optional
    wiring : str, path or array_like, optional
        ``"rows_columns"``, ``"diagonals"`` or ``"four_axes"``; one of them in tiles, as in
        ``"tiles:8"`` and ``"diagonals:16"``; a group-testing code such as ``"code:128"``; a CSV
        file; or an (m, n, k) array of the lines that each pixel fires, with -1 for none.

    Attributes
    ----------
    shape, tile : (int, int)
        The tile is the whole array unless it is wired by rows and columns in tiles.
    wiring : ndarray or None
        The (m, n, k) line numbers; None for rows and columns, tiled or not.
    name : str
        The name of a built-in wiring, or ``"custom"``.

    Examples
    --------
    >>> Layout((32, 32)).n_wires, Layout((32, 32), tile=8).n_wires
    (64, 256)
    >>> Layout(32, wiring="diagonals").n_wires
    96
    """

    shape: tuple[int, int]
    tile: tuple[int, int]
    wiring: Array | None = field(compare=False)
    name: str = field(compare=False, init=False)
    _digest: bytes = field(init=False)

    def __init__(
        self, shape: Size | None = None, tile: Size | None = None, *, wiring: "Wiring | None" = None
    ) -> None:
        if isinstance(wiring, Layout):
            shape = wiring.shape if shape is None else shape
            wiring = wiring.wiring if wiring.name == "custom" else wiring.name
        elif is_file_name(wiring):
            wiring = read_wiring(wiring)
        lines: Array | None
        if wiring is None or isinstance(wiring, str):
            if shape is None:
                raise MuxError("a built-in wiring needs the shape of the array")
            shape = as_size(shape, "shape")
            built_in = _complete(parse_name(wiring or "rows_columns"), shape, tile)
            name, lines = str(built_in), _built_in(built_in, shape)
            tile = built_in.tile if lines is None else None
        else:
            name, lines = "custom", as_wiring(wiring)
            own = as_size(lines.shape[:2], "the wiring")
            if shape is not None and (asked := as_size(shape, "shape")) != own:
                raise MuxError("the wiring is for {}×{} pixels, not {}×{}".format(*own, *asked))
            if tile is not None and as_size(tile, "tile") != own:
                raise MuxError("only a built-in wiring can be cut into tiles, not an array or file")
            shape = tile = own
        digest = b"" if lines is None else hashlib.sha256(lines.data).digest()
        vars(self).update(shape=shape, tile=tile or shape, wiring=lines, name=name, _digest=digest)

    def __repr__(self) -> str:
        if self.wiring is None:
            return f"Layout(shape={self.shape}, tile={self.tile})"
        return f"Layout(shape={self.shape}, wiring={self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.shape, self.wiring if self.name == "custom" else self.name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle from before there were other wirings."""
        vars(self).update(vars(Layout(state["shape"], state["tile"])))

    @property
    def n_lines(self) -> int:
        """Number of lines: one more than the highest line number."""
        return self.n_row_lines + self.n_col_lines if self.wiring is None else self._load.size

    @property
    def n_wires(self) -> int:
        """Wires needed: the lines in use, or one a pixel in a tile that is one row or column."""
        if self.wiring is not None:
            return int(np.count_nonzero(self._load))
        h, w = self.tiling.tile_sizes
        return int(np.minimum(h + w, h * w).sum())

    @property
    def n_tiles(self) -> int:
        """Number of row-column tiles; 1 for a plain array and for any other wiring."""
        return Tiling(self.shape, self.tile).n_tiles

    @property
    def pixel_lines(self) -> Array:
        """The lines that each pixel fires, as an (m, n, k) array with -1 for none."""
        return wirings.axes(self.tiling, 2) if self.wiring is None else self.wiring

    @property
    def twins(self) -> Array:
        """The (m, n) mask of pixels that fire the same lines as another. They are not measured."""
        return self.unmeasured() & ~self.unwired

    @property
    def unwired(self) -> Array:
        """The (m, n) mask of pixels that fire no line. They are not measured."""
        return self.pixel_lines.max(axis=2) < 0

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the wiring, in plain sentences."""
        return () if self.wiring is None else self.sources().flaws()

    def line_name(self, line: int) -> str:
        """Name a line for a message, counting from 0: ``"row 3"``, ``"column 7 of tile 2"``."""
        line = as_count(line, "line", most=self.n_lines - 1)
        for axis, sizes in self.axes.items():
            if line < sizes.sum():
                tile = int(np.searchsorted(np.cumsum(sizes), line, side="right"))
                return f"{axis} {line - sizes[:tile].sum()}" + f" of tile {tile}" * (sizes.size > 1)
            line -= int(sizes.sum())
        return f"line {line}"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the wiring as CSV: the row, the column and the lines of each pixel."""
        write_wiring(path, self.pixel_lines)

    @cached_property
    def axes(self) -> dict[str, Array]:
        """Internal: each axis's number of lines in every tile; empty unless built from axes."""
        name = None if self.name == "custom" else parse_name(self.name)
        if name is None or name.family not in N_AXES:
            return {}
        sizes = wirings.axis_sizes(Tiling(self.shape, name.tile or self.shape), N_AXES[name.family])
        return dict(zip(wirings.AXES, sizes, strict=False))

    def describe(self) -> str:
        """Internal: the array in a few words, such as ``"32×32 in 8×8 tiles"``."""
        size = "{}×{}".format(*self.shape)
        if self.wiring is not None:
            return f"{size}, {self.name} wiring of {self.n_wires:,} wires"
        return size + " in {}×{} tiles".format(*self.tile) * (self.n_tiles > 1)

    def sources(self, dead_lines: tuple[int, ...] = ()) -> Sources:
        """Internal: the distinct sets of lines that a count can fire."""
        return _sources(self, dead_lines)

    def line_kinds(self) -> Array:
        """Internal: a number for each line, which differs between lines that share a pixel."""
        return self.sources().kinds

    def unmeasured(self, dead_lines: tuple[int, ...] = ()) -> Array:
        """Internal: the (m, n) mask of pixels that the working lines cannot tell apart."""
        if self.wiring is not None:
            return ~self.sources(tuple(dead_lines)).measured
        if not len(dead_lines):
            return np.zeros(self.shape, bool)
        return np.isin(self.pixel_lines, dead_lines).sum(axis=2) > 0

    @cached_property
    def _load(self) -> Array:
        """The number of pixels on each line."""
        return np.bincount(self.pixel_lines.ravel() + 1)[1:]

    # The rest is for rows and columns only.

    def require_rows_and_columns(self, what: str) -> None:
        """Internal: refuse any other wiring."""
        if self.wiring is not None:
            raise MuxError(f"{what} needs rows and columns, but this array is {self.describe()}")

    @cached_property
    def tiling(self) -> Tiling:
        """Internal: the array as a stack of tiles."""
        self.require_rows_and_columns("this")
        return Tiling(self.shape, self.tile)

    @property
    def n_row_lines(self) -> int:
        """Number of row lines over all tiles."""
        return self.tiling.n_row_lines

    @property
    def n_col_lines(self) -> int:
        """Number of column lines over all tiles."""
        return self.shape[1] * self.tiling.grid[0]

    @property
    def row_line(self) -> Array:
        """The row line of each pixel, as an (m, n) array."""
        return wirings.axes(self.tiling, 2)[:, :, 0]

    @property
    def col_line(self) -> Array:
        """The column line of each pixel, as an (m, n) array."""
        return wirings.axes(self.tiling, 2)[:, :, 1]


def _restore(shape: tuple[int, int], wiring: Wiring) -> Layout:
    return Layout(shape, wiring=wiring)


def _complete(name: Name, shape: tuple[int, int], tile: Size | None) -> Name:
    """Return the one name of the wiring that `name` and `tile` give at this shape."""
    if tile is not None:
        tile = as_size(tile, "tile")
        if name.family == "code" or name.tile not in (None, tile):
            raise MuxError("the wiring {} cannot be cut into {}×{} tiles".format(name, *tile))
    elif name == Name("tiles"):
        raise MuxError("tiles need their size, as in tiles:8")
    if name.family == "code":
        return name
    h, w = map(min, tile or name.tile or shape, shape)
    if (h, w) == shape:
        return Name("rows_columns" if name.family == "tiles" else name.family)
    return Name("tiles" if name.family == "rows_columns" else name.family, (h, w))


@lru_cache(maxsize=8)
def _built_in(name: Name, shape: tuple[int, int]) -> Array | None:
    """The lines of every pixel; None for rows and columns, which have kernels of their own."""
    if name.wires:
        n_lines = min(name.wires, shape[0] * shape[1])
    elif N_AXES[name.family] == 2:
        return None
    else:
        tiling = Tiling(shape, name.tile or shape)
        n_lines = int(np.sum(wirings.axis_sizes(tiling, N_AXES[name.family])))
    if n_lines > MAX_LINES:
        raise MuxError(f"the wiring {name} has {n_lines:,} lines here; the limit is {MAX_LINES:,}")
    return as_wiring(
        wirings.code(shape, name.wires) if name.wires else wirings.axes(tiling, N_AXES[name.family])
    )


@lru_cache(maxsize=4)
def _sources(layout: Layout, dead_lines: tuple[int, ...]) -> Sources:
    return find_sources(layout.pixel_lines, layout.n_lines, dead_lines)
