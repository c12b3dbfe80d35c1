"""The list of photons, made portion by portion so that its memory does not grow with the file."""

import operator
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError
from mux_core.execution import parallel
from mux_core.readouts.base import Photons, Readout
from mux_core.stream.stretches import Stretch
from mux_core.sums.tag_image import made_good

#: The photons of this many tags are weighed under one image.
PORTION_TAGS = 1 << 22

Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Portion:
    """Stretches that wait for their image, each with its readout."""

    parts: tuple[tuple[Readout, Stretch], ...] = ()

    @classmethod
    def of(cls, readout: Readout, stretch: Stretch) -> "Portion":
        return cls(((readout, stretch),))

    def __add__(self, other: "Portion") -> "Portion":
        return Portion(self.parts + other.parts)

    @property
    def nbytes(self) -> int:
        return 0  # it is taken before it grows

    def ripe(self) -> tuple["Portion", "Portion"]:
        """Part a whole portion, if there is one, from a rest that is worth an image of its own."""
        ends = np.cumsum([0, *(stretch.times.size for _, stretch in self.parts)])
        count = int(np.searchsorted(ends, PORTION_TAGS)) * (ends[-1] > 1.5 * PORTION_TAGS)
        return Portion(self.parts[:count]), Portion(self.parts[count:])

    def result(self, cancel: threading.Event | None) -> Iterator[Columns]:
        """Yield the photons in order of time, as the columns that `Recording.photons` has."""
        for readout, parts in groupby(self.parts, key=operator.itemgetter(0)):
            yield _photons(readout, [stretch for _, stretch in parts], cancel)


def _photons(readout: Readout, stretches: list[Stretch], cancel: threading.Event | None) -> Columns:
    counted = parallel.run(partial(readout.count, keep_events=True), stretches, cancel=cancel)
    counts = reduce(operator.add, counted)
    image = made_good(readout, counts, counts.likelihood(None, cancel))
    if image.resolve is None:
        raise MuxError(" ".join(("These tags cannot be listed as photons.", *image.warnings)))
    found = Photons.joined(parallel.run(image.resolve, stretches, cancel=cancel))
    listed = np.bincount(found.pixels, found.probabilities, image.flux.size)
    gain = np.nan_to_num(image.flux.ravel().clip(0)) / np.maximum(listed, np.finfo(float).eps)
    order = np.argsort(found.times, kind="stable")
    pixels, chances = found.pixels[order], found.probabilities[order]
    rows, cols = np.divmod(pixels.astype(np.int32), image.flux.shape[1])
    return {
        "row": rows,
        "col": cols,
        "time_ps": found.times[order],
        "probability": chances.clip(max=1),
        "weight": chances * gain[pixels],
        **{name: values[order] for name, values in found.more.items()},
    }
