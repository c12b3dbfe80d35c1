"""A table in matrices of shots × hits, whose unused places are padded."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.files.containers.arrays import Arrays, Opener, transpose
from mux_core.files.tables.arrays import ArrayTable, is_table
from mux_core.files.tables.base import Block
from mux_core.files.tables.labels import role

_CORNER = np.s_[:64]  # the shots and hits that show which way the matrices lie


def find_shots(arrays: Arrays) -> list[str]:
    """Return the names of matrices of one shape that make a table, the time first."""
    kinds = {key: role(key.rsplit("/")[-1]) for key, a in arrays.items() if a.dtype.kind in "iuf"}
    for time in (key for key in kinds if kinds[key] in ("time", "microtime")):
        shape = arrays[time].shape
        others = [key for key in kinds if arrays[key].shape == shape and key != time]
        if len(shape) == 2 and min(shape) > 1 and is_table({kinds[key] for key in others}):
            return [time, *others]
    return []


class _Flat:
    """A matrix row after row; with `numbered`, the number of each value's row."""

    def __init__(self, matrix: Any, numbered: bool = False) -> None:
        self._matrix, self._numbered, self.attrs = matrix, numbered, getattr(matrix, "attrs", {})
        self.shape, self.seeks = (matrix.shape[0] * matrix.shape[1],), False
        self.dtype = np.dtype(np.int64) if numbered else matrix.dtype

    def __getitem__(self, run: slice) -> Array:
        (start, stop, _), width = run.indices(self.shape[0]), self._matrix.shape[1]
        if self._numbered:
            return np.arange(start, stop) // width
        rows = self._matrix[start // width : -(-stop // width)]
        return np.ravel(rows)[start % width : start % width + stop - start]


class ShotTable(ArrayTable):
    """If the times count from each shot, the shot's number is a column too."""

    def __init__(self, opener: Opener, name: str, container: str) -> None:
        with opener() as arrays:
            keys = find_shots(arrays)
            corner = np.asarray(arrays[keys[0]][_CORNER])[:, _CORNER].astype(float)
        sideways = 2 * _backward(corner.T) < _backward(corner)
        shots = [row[row > 0] for row in (corner.T if sideways else corner) if (row > 0).any()]
        restart = _backward(np.array([(row.min(), row.max()) for row in shots])) > 0.05

        @contextmanager
        def flattened() -> Iterator[Arrays]:
            with opener() as arrays:
                upright = [transpose(arrays[key]) if sideways else arrays[key] for key in keys]
                flat = dict(zip(keys, map(_Flat, upright), strict=True))
                single = {key: array for key, array in arrays.items() if set(array.shape) <= {1}}
                yield flat | ({"shot": _Flat(upright[0], True)} if restart else {}) | single

        super().__init__(flattened, name, container)
        self._padded = [k for k, label in enumerate(self.labels) if role(label) != "sync"]
        self.sample = [column[self._filled(self.sample)] for column in self.sample]

    def _filled(self, columns: Any) -> Array:
        """Padding is 0, -1 or NaN in every matrix, or NaN in that of the times."""
        used = [(columns[k] > 0) | (columns[k] < -1) for k in self._padded]
        return np.any(used, axis=0) & ~np.isnan(columns[0])

    def blocks(self, size: int, at: int = 0) -> Iterator[Block]:
        for block in super().blocks(size, at):
            kept = np.flatnonzero(self._filled(block.columns))
            columns = [column[kept] for column in block.columns]
            yield replace(block, columns=columns, numbers=block.numbers[0] + kept)


def _backward(times: Array) -> float:
    """Return the share of steps back in time, row after row."""
    steps = np.diff(times[times > 0])
    return np.count_nonzero(steps < 0) / max(1, steps.size)
