"""A table in named arrays: lists of one length, a record array, or a matrix of two columns."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from mux_core.arguments import Array
from mux_core.durations import exact_picoseconds
from mux_core.errors import MuxError
from mux_core.files.containers.arrays import Arrays, Opener, largest, transpose
from mux_core.files.tables.base import SAMPLE_ROWS, Block, Table, every_so_many
from mux_core.files.tables.labels import CHANNEL_PREFIX, channel_number, role

UNIT_NAMES = ("unit", "units", "time_unit", "timestamps_unit")
_Place = tuple[str, int | str | None]  # an array, and its column or field


def is_numeric(label: str, dtype: np.dtype) -> bool:
    """Tell whether `as_numbers` takes such a column."""
    return dtype.kind in "biufmM" or (dtype.kind in "OSUT" and role(label) == "channel")


def full_label(label: str, dtype: np.dtype) -> str:
    """Add to a label the unit that NumPy's own types of time carry."""
    return f"{label} (1 {np.datetime_data(dtype)[0]})" if dtype.kind in "mM" else label


def as_numbers(column: Array, name: str) -> Array:
    """Return a column as plain numbers. A channel may be text, such as CH1 or chA."""
    if column.dtype.kind not in "OSUT":
        return column.astype(np.int64) if column.dtype.kind in "bmM" else column
    words, which = np.unique(column.astype(str), return_inverse=True)
    pattern = rf"\s*(?:{CHANNEL_PREFIX})?(-?\d{{1,9}}|[a-z])\s*"
    found = [re.fullmatch(pattern, word, re.IGNORECASE | re.ASCII) for word in words]
    if None in found:
        raise MuxError(f"{name}: {str(words[found.index(None)])[:40]!r} is not a channel number.")
    return np.array([channel_number(match[1]) for match in found if match], np.int64)[which]


def _label(place: _Place) -> str:
    key, part = place
    label = part if isinstance(part, str) else "" if part is not None else key.rsplit("/")[-1]
    return "" if re.fullmatch(r"arr_\d+|\d|f\d", label) else label


def _dtype(arrays: Arrays, place: _Place) -> np.dtype:
    key, part = place
    return arrays[key].dtype[part] if isinstance(part, str) else arrays[key].dtype


def is_table(roles: set[str | None]) -> bool:
    """Tell whether columns with these roles, and a time, are tags or pixel events."""
    return any(roles >= kinds for kinds in ({"channel"}, {"rows", "cols"}, {"x", "y"}))


def find_columns(arrays: Arrays, name: str, *, strict: bool = True) -> list[_Place]:
    """Return the places of a table's columns, or nothing if the arrays hold no table."""
    places: list[_Place] = []
    for key, array in arrays.items():
        if math.prod(array.shape) in array.shape and not key.lower().endswith(UNIT_NAMES):
            places += [(key, field) for field in array.dtype.names or [None]]
    places = [place for place in places if is_numeric(_label(place), _dtype(arrays, place))]
    lengths = {place: math.prod(arrays[place[0]].shape) for place in places}
    roles: dict[int, set[str | None]] = {}  # of the lists of each length
    for place in sorted(places, key=lengths.__getitem__, reverse=True):
        roles.setdefault(lengths[place], set()).add(role(_label(place)))
    timed = [length for length, kinds in roles.items() if kinds & {"time", "microtime", "sync"}]
    for length in timed:
        if is_table(roles[length]):
            return [place for place in places if lengths[place] == length]
    channels = [length for length, kinds in roles.items() if "channel" in kinds]
    if strict and timed and channels:
        raise MuxError(f"{name} has {channels[0]:,} channels but {timed[0]:,} times.")
    places = [place for place in places if lengths[place] > 1]
    if len(places) == 2 and not any(map(_label, places)) and len({lengths[p] for p in places}) == 1:
        return places
    only = largest(arrays, lambda array: array.dtype.kind in "iuf" and math.prod(array.shape) > 1)
    shape = () if only is None else arrays[only].shape
    width = next((width for width in (2, 3) if len(shape) == 2 and width in shape), 0)
    return [(only or "", k) for k in range(width)]


class ArrayTable(Table):
    """The time unit may be an array or an attribute called unit.

    With `single`, the first array is the only column.
    """

    def __init__(self, opener: Opener, name: str, container: str, single: bool = False) -> None:
        self._opener, self.name, self.format, self.preamble = opener, name, container, []
        with opener() as arrays:
            first: list[_Place] = [(next(iter(arrays)), None)]
            self._places = places = first if single else find_columns(arrays, name)
            self.labels = [full_label(_label(place), _dtype(arrays, place)) for place in places]
            self.cut = any(getattr(arrays[key], "cut", False) for key, _ in places)
            self.unit = self._stated_unit(arrays)
            self.sample = self._columns(arrays, slice(0, SAMPLE_ROWS))
            shape, used = arrays[places[0][0]].shape, {key for key, _ in places}
            self.words = {
                key: list(map(str, np.ravel(array[: min(SAMPLE_ROWS, shape[0])])))
                for key, array in arrays.items()
                if shape and array.shape == shape and array.dtype.kind in "OSUT" and key not in used
            }

    def _stated_unit(self, arrays: Arrays) -> Decimal | None:
        timed = [
            p[0] for p in self._places if role(_label(p)) in ("time", "microtime") or not _label(p)
        ]
        attributes = getattr(arrays[timed[0]], "attrs", {}) if timed else {}
        values = [attributes[k] for k in UNIT_NAMES if k in attributes]
        for other, array in arrays.items():
            if other.rsplit("/")[-1].lower() in UNIT_NAMES and math.prod(array.shape) == 1:
                values.append(array[()])
        for value in values:
            value = np.asarray(value).ravel()[:1].tolist()[0]
            value = value.decode(errors="replace") if isinstance(value, bytes) else value
            # A bare number is seconds in some labs and picoseconds in others, except when tiny.
            if isinstance(value, str) or (isinstance(value, float) and 0 < value < 1e-4):
                return exact_picoseconds(value, f"The unit in {self.name}", unit_alone=True)
        return None

    def _upright(self, arrays: Arrays) -> Arrays:
        widths = {key: part + 1 if isinstance(part, int) else 1 for key, part in self._places}
        sideways = {
            key
            for key, width in widths.items()
            if arrays[key].shape[-1] != width and len(arrays[key].shape) == 2
        }
        return {key: transpose(arrays[key]) if key in sideways else arrays[key] for key in widths}

    def _columns(self, arrays: Arrays, run: slice) -> list[Array]:
        rows = {key: np.asarray(array[run]) for key, array in self._upright(arrays).items()}
        columns = (
            rows[key]
            if part is None
            else rows[key][part if isinstance(part, str) else np.s_[:, part]]
            for key, part in self._places
        )
        return [as_numbers(column.reshape(-1), self.name) for column in columns]

    def positions(self) -> range:
        with self._opener() as arrays:
            seeks = all(getattr(arrays[key], "seeks", True) for key, _ in self._places)
            return every_so_many(seeks * next(iter(self._upright(arrays).values())).shape[0])

    def blocks(self, size: int, at: int = 0) -> Iterator[Block]:
        with self._opener() as arrays:
            total = next(iter(self._upright(arrays).values())).shape[0]
            step = max(1, 2 * size // len(self._places))
            for first in range(at, total, step):
                stop = min(total, first + step)
                yield Block(
                    self._columns(arrays, slice(first, stop)),
                    range(first + 1, stop + 1),
                    stop / total,
                )
