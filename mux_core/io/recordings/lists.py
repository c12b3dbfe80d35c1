"""A list of times for each channel, in files or in arrays whose names give the channels."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from mux_core.files.containers.arrays import Arrays, Opener
from mux_core.files.tables.arrays import UNIT_NAMES, ArrayTable
from mux_core.files.tables.labels import LETTERED, channel_number
from mux_core.io.recordings.base import Hints, Tags
from mux_core.io.recordings.joined import MergedTags
from mux_core.io.recordings.table_tags import TableTagReader

_NUMBERED = r"(?<![a-z])(?:c|ch|chn|chan|channel|det|detector|input|kanal)[ _.#-]*(-?\d+)"


def channels_named(names: Sequence[str]) -> list[int] | None:
    """Return the channel in each name: after a word such as "ch", or the number that varies."""
    for pattern in (_NUMBERED, rf"(?<![a-z]){LETTERED}(?![a-z])", r"\d+"):
        found = zip(*(re.findall(pattern, name, re.IGNORECASE) for name in names), strict=False)
        numbers = [[*map(channel_number, words)] for words in found]
        if len(varying := [each for each in numbers if len(set(each)) == len(names) > 1]) == 1:
            return varying[0]
    return None


def find_lists(arrays: Arrays) -> dict[str, int]:
    """Return the channels of the most lists whose names differ only in that."""
    alike: dict[str, list[str]] = {}
    for key, array in arrays.items():
        if array.dtype.kind in "iuf" and math.prod(array.shape) in array.shape:
            alike.setdefault(re.sub(rf"(?i)-?\d+|{LETTERED}(?![a-z])", "#", key), []).append(key)
    keys = max(alike.values(), key=lambda keys: sum(arrays[k].shape[-1] for k in keys), default=[])
    if keys == ["arr_0", "arr_1"] or not (numbers := channels_named(keys)):
        return {}
    return {
        key: k for key, k in zip(keys, numbers, strict=True) if math.prod(arrays[key].shape) > 0
    }


class ArrayLists(MergedTags):
    """The lists are arrays of one file, which is opened once for all of them."""

    def __init__(self, opener: Opener, name: str, container: str, hints: Hints) -> None:
        self._opener, parts = opener, []
        with opener() as arrays:
            self._arrays = dict(arrays)
            for key, channel in find_lists(arrays).items():
                table = ArrayTable(partial(self._one, key), f"{key} in {name}", container, True)
                parts.append(TableTagReader(table, replace(hints, channel=channel)))
        super().__init__(parts)
        self.name = name

    def _one(self, key: str) -> nullcontext[Arrays]:
        """Name a list as a time, with the unit that its own name may give."""
        units = {k: array for k, array in self._arrays.items() if k.lower().endswith(UNIT_NAMES)}
        words = re.sub(r"[\d/]|(?i:ch|det|input)[a-z]*", " ", key)
        return nullcontext({f"time {words}": self._arrays[key]} | units)

    def read(self, size: int) -> Iterator[Tags]:
        with self._opener() as arrays:
            self._arrays.update(arrays)
            yield from super().read(size)
