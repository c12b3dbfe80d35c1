"""A wiring as a CSV file: the row, the column and the lines of each pixel."""

import os
import re
from typing import Any, TypeGuard

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.wiring import MAX_LINES_A_PIXEL, as_wiring
from mux_core.errors import MuxError
from mux_core.files.atomic import atomic_path
from mux_core.files.content import File
from mux_core.files.tables.matrix import read_values
from mux_core.files.tables.text import TextTable
from mux_core.files.text import Source, source_name

_MAX_SIDE = 4096
_MAX_CELLS = 1 << 27
_ROW = re.compile(r"(pixel[ _]?)?(row|y|i)", re.IGNORECASE)
_COLUMN = re.compile(r"(pixel[ _]?)?(col|column|x|j)", re.IGNORECASE)


def is_file_name(wiring: Any) -> TypeGuard[str | os.PathLike[str]]:
    """Tell a path from the name of a built-in wiring, which has no dot and no slash."""
    return isinstance(wiring, os.PathLike) or (
        isinstance(wiring, str) and bool(re.search(r"[./\\]", wiring))
    )


def read_wiring(source: Source, *, name: str | None = None) -> Array:
    """Read a wiring from a CSV or text file, and return it as an (m, n, k) array.

    Each row of the file holds a pixel's row, its column and then its lines, all counted from 0,
    with -1 for none. A pixel may take several rows, so a list of connections will do.

    Parameters
    ----------
    source : path or bytes
        The file or its content.
    name : str, optional
        What to call the file in messages.
    """
    name = source_name(source, name)
    if not isinstance(source, bytes) and not os.path.isfile(source):
        raise MuxError(f"Cannot read the wiring {os.fspath(source)}: there is no such file.")
    text = TextTable(File(source, name), blank=-1)
    table, labels = read_values(text, _MAX_CELLS)
    if table.shape[1] < 3:
        raise MuxError(f"{name} needs at least three columns: a pixel's row, column and lines.")
    i, j = (
        next((k for k, label in enumerate(labels) if heading.fullmatch(label)), -1)
        for heading in (_ROW, _COLUMN)
    )
    where = [i, j] if min(i, j) >= 0 else [0, 1]
    places, lines = table[:, where], np.delete(table, where, axis=1)
    good = ((places >= 0) & (places < _MAX_SIDE) & (places == np.floor(places))).all(axis=1)
    if not good.all():
        raise MuxError(
            "{}: ({:g}, {:g}) is not a pixel's row and column, which are whole numbers from 0 to "
            "{}.".format(name, *places[np.argmin(good)], _MAX_SIDE - 1)
        )
    if places.min(axis=0).all():
        raise MuxError(f"{name} has no row 0 and no column 0: count pixels and lines from 0.")
    rows, cols = places.astype(np.int64).T
    m, n = int(rows.max()) + 1, int(cols.max()) + 1

    pixels = rows * n + cols
    order = np.argsort(pixels, kind="stable")
    turns = np.arange(len(order)) - np.searchsorted(pixels[order], pixels[order])
    most = (int(turns.max()) + 1) * lines.shape[1]
    if most > MAX_LINES_A_PIXEL or m * n * most > _MAX_CELLS:
        raise MuxError(
            f"{name} gives a pixel of a {m}×{n} array {most:,} lines; the limit is "
            f"{min(MAX_LINES_A_PIXEL, _MAX_CELLS // (m * n))}. Each row of the file should hold "
            "one pixel's row, column and lines."
        )
    wiring = np.full((m * n, turns.max() + 1, lines.shape[1]), -1.0)
    wiring[pixels[order], turns] = lines[order]
    try:
        return as_wiring(wiring.reshape(m, n, -1))
    except MuxError as error:
        raise MuxError(f"{name}: {error}.") from None


def write_wiring(path: str | os.PathLike[str], wiring: Array) -> None:
    """Write the file that `read_wiring` reads."""
    m, n, k = wiring.shape
    table = np.column_stack([*np.divmod(np.arange(m * n), n), wiring.reshape(-1, k)])
    header = ",".join(["row", "column", *(f"line_{number + 1}" for number in range(k))])
    with atomic_path(path) as temporary:
        np.savetxt(temporary, table, fmt="%d", delimiter=",", header=header, comments="")
