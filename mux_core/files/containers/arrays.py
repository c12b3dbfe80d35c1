"""Arrays that are read a slice at a time."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mux_core.arguments import Array

# Each array has a `shape` and a `dtype`, and gives an ndarray for a slice of its first axis.
Arrays = dict[str, Any]
Opener = Callable[[], Any]  # returns a context manager that yields Arrays


class Transposed:
    """A matrix read along its second axis, as MATLAB's column order needs."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape, self.dtype = matrix, matrix.shape[::-1], matrix.dtype

    def __getitem__(self, index: Any) -> Array:
        if isinstance(index, slice):
            return np.asarray(self.matrix[..., index]).T
        return np.asarray(self.matrix[()]).T[index]


def transpose(matrix: Any) -> Any:
    """Swap the axes of any array of this module."""
    return matrix.matrix if isinstance(matrix, Transposed) else Transposed(matrix)


class Lazy:
    """A dense or sparse array that is loaded whole, and only if it is used."""

    seeks = False  # a slice costs as much as all that comes before it

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, load: Callable[[], Any]) -> None:
        self.shape, self.dtype, self._load = shape, np.dtype(dtype), load

    @cached_property
    def _array(self) -> Any:
        array = self._load()
        return array.tocsr() if hasattr(array, "tocsr") else array

    def __getitem__(self, index: Any) -> Array:
        if isinstance(self._array, np.ndarray):
            return self._array[index]
        return self._array[index if isinstance(index, slice) or index else slice(None)].toarray()


class Unread:
    """A variable that is no array of numbers. It is kept only to be named in messages."""

    shape, dtype = (), np.dtype("V0")

    def __init__(self, kind: str, size: tuple[int, ...] = ()) -> None:
        self.kind = f"a {'×'.join(map(str, size))} {kind} array" if size else kind

    def __getitem__(self, index: Any) -> None:
        return None


def largest(arrays: Arrays, fits: Callable[[Any], bool]) -> str | None:
    """Return the name of the only array that fits, or of one ten times as large as any other."""
    sizes = {key: math.prod(array.shape) for key, array in arrays.items() if fits(array)}
    first, second = [*sorted(sizes, key=sizes.__getitem__, reverse=True), None, None][:2]
    return first if first is None or second is None or sizes[first] >= 10 * sizes[second] else None


def describe(arrays: Arrays) -> str:
    """List a file's arrays for a message."""
    kinds = {k: getattr(a, "kind", "") or "×".join(map(str, a.shape)) for k, a in arrays.items()}
    held = [f"{key[:40] or 'an array'} ({kind or 'one value'})" for key, kind in kinds.items()]
    return ", ".join(held[:8]) + " and more" * (len(held) > 8) or "no arrays"
