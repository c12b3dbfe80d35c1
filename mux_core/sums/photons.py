"""The list of photons, made portion by portion so that its memory does not grow with the file."""

import operator
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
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
        """Keep only the syncs beside a tag, as dim light has thousands for each."""
        if (syncs := stretch.syncs).size > 2 * stretch.times.size + 2:
            after = np.searchsorted(syncs, [stretch.begin, stretch.end])
            after = np.append(after, np.searchsorted(syncs, stretch.times, side="right"))
            beside = np.unique(np.concatenate([after - 1, after]).clip(0, syncs.size - 1))
            stretch = replace(stretch, syncs=syncs[beside])
        return cls(((readout, stretch),))

    def __add__(self, other: "Portion") -> "Portion":
        return Portion(self.parts + other.parts)

    @property
    def nbytes(self) -> int:
        return 0  # it is taken before it grows

    @property
    def seconds(self) -> float:
        return sum(stretch.duration for _, stretch in self.parts) / 1e12

    def ripe(self, size: int) -> tuple["Portion", "Portion"]:
        """Part a whole portion, if there is one, from a rest that is worth an image of its own."""
        ends = np.cumsum([0, *(stretch.times.size for _, stretch in self.parts)])
        count = int(np.searchsorted(ends, size)) * (ends[-1] > 1.5 * size)
        return Portion(self.parts[:count]), Portion(self.parts[count:])

    def result(self, cancel: threading.Event | None) -> Iterator[Columns]:
        """Yield the photons in order of time, as the columns that `Recording.photons` has."""
        for readout, parts in groupby(self.parts, key=operator.itemgetter(0)):
            yield _photons(readout, [stretch for _, stretch in parts], cancel)


def portions_of(sums: Iterable[Portion], size: int) -> Iterator[Portion]:
    """Yield portions of about `size` tags, as the sums of a pass come."""
    waiting = Portion()
    for more in sums:
        waiting += more
        while (parted := waiting.ripe(size))[0].parts:
            waiting = parted[1]
            yield parted[0]
    yield waiting


def _photons(readout: Readout, stretches: list[Stretch], cancel: threading.Event | None) -> Columns:
    counted = parallel.run(partial(readout.count, keep_events=True), stretches, cancel=cancel)
    counts = reduce(operator.add, counted)
    image = made_good(readout, counts, counts.likelihood(None, cancel))
    if image.resolve is None:
        raise MuxError(" ".join(("These tags cannot be listed as photons.", *image.warnings)))
    resolve = image.resolve

    def listed(stretch: Stretch) -> Photons:
        found = resolve(stretch)
        phases = {"phase_ps": stretch.phases(found.times)} if stretch.syncs.size else {}
        return replace(found, more=phases | found.more)

    found = Photons.joined(parallel.run(listed, stretches, cancel=cancel))
    return as_columns(found, found.probabilities, image.flux)


def as_columns(found: Photons, shares: Array, image: Array) -> Columns:
    """Return photons in order of time. Each pixel's total in `image` is divided by `shares`."""
    listed = np.bincount(found.pixels, shares, image.size)
    gain = np.nan_to_num(image.ravel().clip(0)) / np.maximum(listed, np.finfo(float).eps)
    order = np.argsort(found.times, kind="stable")
    pixels, chances = found.pixels[order], found.probabilities[order]
    rows, cols = np.divmod(pixels.astype(np.int32), image.shape[1])
    return {
        "row": rows,
        "col": cols,
        "time_ps": found.times[order],
        "probability": chances.clip(max=1),
        "weight": shares[order] * gain[pixels],
        **{name: values[order] for name, values in found.more.items()},
    }
