"""Check the fields of a spec and bring each to one hashable form."""

from __future__ import annotations

import base64
import hashlib
import math
import os
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

import mux_core as mux
from mux_core.errors import MuxError
from mux_core.simulation.scenes import SCENES

T = TypeVar("T")

MAX_SIDE = 4096
MAX_VALUES = 200
#: A picture with more pixels than this, and than the array, is kept at the array's resolution.
KEPT_PIXELS = 256 * 256


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`. ``1e5`` is a whole number, ``True`` is not."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= value <= high:
        raise MuxError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float from `low` to `high`."""
    given: Any = value
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= given <= high:
        raise MuxError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def ppf(name: str, value: Any) -> float:
    return number(name, value, 1e-6, 1e4)


def frame_count(name: str, value: Any) -> int:
    return whole(name, value, 1, 10**12)


def side(name: str, value: Any) -> int:
    return whole(name, value, 1, MAX_SIDE)


def shape(name: str, value: Any) -> tuple[int, int]:
    """Return a side or a pair of sides as (rows, columns)."""
    sides = tuple(value) if isinstance(value, tuple | list | np.ndarray) else (value, value)
    if len(sides) != 2:
        raise MuxError(f"{name} must be one side or (rows, columns), not {value!r}.")
    return side(name, sides[0]), side(name, sides[1])


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise MuxError(f"{name} must be {' or '.join(map(repr, options))}, not {value!r}.")
    return value


def several(
    name: str, values: Any, check: Callable[[str, Any], T], key: Callable[[T], Any] | None = None
) -> tuple[T, ...]:
    """Return one or more checked values, sorted and without repeats."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    checked: set[Any] = set()
    for count, value in enumerate(values):
        if count == MAX_VALUES:
            raise MuxError(f"{name} may hold at most {MAX_VALUES} values.")
        checked.add(check(f"Each of {name}", value))
    if not checked:
        raise MuxError(f"{name} needs at least one value.")
    return tuple(sorted(checked, key=key))


def geometric(start: float, stop: float, count: int) -> tuple[float, ...]:
    """Return `count` values from `start` to `stop`, evenly spaced on a log axis.

    They are rounded to four significant digits, so that they read well and are the same on
    every platform.

    Examples
    --------
    >>> geometric(0.1, 10, 5)
    (0.1, 0.3162, 1.0, 3.162, 10.0)
    """
    count = whole("The number of points", count, 1, MAX_VALUES)
    if not 0 < start <= stop < math.inf:
        raise MuxError(f"A range must rise from a positive number, not {start!r} to {stop!r}.")
    return tuple(dict.fromkeys(float(f"{x:.4g}") for x in np.geomspace(start, stop, count)))


class Picture:
    """An immutable 2-D array that compares by value, so that a frozen spec can hold it."""

    def __init__(self, pixels: np.ndarray) -> None:
        self._shape = pixels.shape
        self._bytes = np.ascontiguousarray(pixels, dtype="<f8").tobytes()
        self._digest = hashlib.sha256(repr(self._shape).encode() + self._bytes).hexdigest()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.frombuffer(self._bytes, "<f8").reshape(self._shape).astype(dtype or float)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Picture) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{self._shape[0]}×{self._shape[1]} picture>"

    def encode(self) -> Any:
        """Return plain data: rows of numbers, or base64 where nobody would edit those."""
        if len(self._bytes) <= 8 * 64:
            return np.asarray(self).tolist()
        return {"shape": list(self._shape), "float64": base64.b64encode(self._bytes).decode()}


def decode_scene(data: Any) -> Any:
    """Invert `Picture.encode`. A stored spec never names a path."""
    if isinstance(data, str) and data not in SCENES:
        raise MuxError(f"Unknown scene {data!r}; the built-in scenes are {', '.join(SCENES)}.")
    if not isinstance(data, dict):
        return data
    try:
        return np.frombuffer(base64.b64decode(data["float64"]), "<f8").reshape(data["shape"])
    except (KeyError, TypeError, ValueError) as error:
        raise MuxError(f"The picture stored in this study is damaged ({error}).") from None


def scene(source: Any, largest: tuple[int, int], rotation: float) -> tuple[str | Picture, float]:
    """Return the scene as a built-in name or a picture, and the rotation still to be applied."""
    if isinstance(source, str) and source in SCENES:
        return source, rotation
    if isinstance(source, Picture):
        source = np.asarray(source)
    resized = mux.scene(source, shape=largest, ppf=1.0, rotation=rotation)
    is_file = isinstance(source, str | os.PathLike | bytes)
    pixels = mux.read_image(source) if is_file else np.asarray(source)
    if pixels.ndim != 2 or pixels.size > max(KEPT_PIXELS, resized.size):
        return Picture(resized), 0.0
    return Picture(pixels), rotation
