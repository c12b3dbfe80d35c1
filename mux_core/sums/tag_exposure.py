"""What stretches of time tags add up to, epoch by epoch."""

import operator
import threading
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import find_dead_in_tags
from mux_core.data.result import Result
from mux_core.execution.parallel import Progress, part_of
from mux_core.readouts.base import Counts, Estimate, Histogram, Readout
from mux_core.stream.stretches import Stretch
from mux_core.sums.tag_image import estimate, made_good, tag_image

_FAR_MORE = 10  # times
_MOST_EPOCHS = 8


@dataclass(frozen=True, eq=False)
class _Settled(Counts):
    """Epochs of which only the images are kept, so that memory does not grow with their number."""

    duration: int
    of_lines: Array  # their tags, their coincidences and their time blind
    images: tuple[Estimate, ...]  # by coincidence, by the closed form, and the best that there is

    @classmethod
    def of(cls, readout: Readout, counts: Counts) -> "_Settled":
        plain = made_good(readout, counts, counts.closed_form())
        best = made_good(readout, counts, counts.likelihood(None, None)) if counts.nbytes else plain
        lines = np.array([counts.tags, counts.paired, counts.blind_share * counts.duration])
        return cls(
            counts.duration, lines, (counts.coincidence(), plain, replace(best, resolve=None))
        )

    def __add__(self, other: Self) -> Self:
        images = tuple(map(operator.add, self.images, other.images))
        return type(self)(self.duration + other.duration, self.of_lines + other.of_lines, images)

    @property
    def tags(self) -> Array:
        return self.of_lines[0].astype(np.int64)

    @property
    def paired(self) -> Array:
        return self.of_lines[1].astype(np.int64)

    @property
    def blind_share(self) -> Array:
        return self.of_lines[2] / self.duration

    def coincidence(self) -> Estimate:
        return self.images[0]

    def closed_form(self) -> Estimate:
        return self.images[1]

    def likelihood(self, progress: Progress | None, cancel: threading.Event | None) -> Estimate:
        return self.images[2]


@dataclass(frozen=True, eq=False)
class TagExposure:
    """Time tags that were not cut into frames.

    The dead time is made good in each epoch by itself, since a line that is blind while it is
    bright and live while it is dark loses more than its mean rate suggests.
    """

    readout: Readout  # the latest
    epochs: dict[Readout | None, Counts]  # the settled ones are under None

    @classmethod
    def of(cls, readout: Readout, stretch: Stretch, *, keep_events: bool) -> "TagExposure":
        """Count a stretch."""
        return cls(readout, {readout: readout.count(stretch, keep_events=keep_events)})

    def __add__(self, other: Any) -> "TagExposure":
        epochs = dict(self.epochs)

        def enter(key: Readout | None, counts: Counts) -> None:
            epochs[key] = epochs.pop(key) + counts if key in epochs else counts

        for entry in other.epochs.items():
            enter(*entry)
        while len(epochs) > _MOST_EPOCHS:
            oldest = next(key for key in epochs if key is not None)
            enter(None, _Settled.of(oldest, epochs.pop(oldest)))
        return TagExposure(other.readout, epochs)

    def under(self, readouts: dict[Any, Readout]) -> "TagExposure":
        """Return these counts with some of their epochs known by other `readouts`."""
        epochs = ({readouts.get(key, key): counts} for key, counts in self.epochs.items())
        return reduce(operator.add, (TagExposure(self.readout, epoch) for epoch in epochs))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @property
    def nbytes(self) -> int:
        """The memory that grows with the recording."""
        return self._total("nbytes")

    def counts_only(self) -> "TagExposure":
        """Return this exposure without what only the methods that do not stream need."""
        return replace(self, epochs={key: c.without_events() for key, c in self.epochs.items()})

    @property
    def duration(self) -> int:
        """The picoseconds recorded, without overflow gaps."""
        return self._total("duration")

    @property
    def seconds(self) -> float:
        """The time recorded, without overflow gaps."""
        return self.duration / 1e12

    @property
    def line_counts(self) -> Array:
        """The tags on each line."""
        return self._total("tags")

    @property
    def paired(self) -> Array:
        """The coincidences that each line took part in."""
        return self._total("paired")

    @property
    def blind_share(self) -> Array:
        """The share of the time for which each line was blind, or may have been."""
        blind = [counts.blind_share * counts.duration for counts in self.epochs.values()]
        return np.sum(blind, axis=0) / max(self.duration, 1)

    @property
    def histograms(self) -> tuple[Histogram, ...]:
        """The readout's own histograms, of the longest epoch."""
        return max(self.epochs.values(), key=lambda counts: counts.duration).histograms

    def twinned_share(self) -> float:
        """Return the share of the photons that come with another, if chance gives far fewer."""
        layout, window = self.readout.layout, 2 * self.readout.timing.pair_window + 1
        width = (layout.pixel_lines >= 0).sum(axis=2).mean() * layout.n_tiles
        twinned = sum(
            (counts.bunching - 1) * window * float(counts.tags.sum()) ** 2 / width / counts.duration
            for counts in self.epochs.values()
            if counts.bunching > _FAR_MORE
        )
        return float(twinned / max(self.line_counts.sum(), 1))

    def lone_tags(self) -> float:
        """Return how many tags came from photons that some of their lines were blind to."""
        lone, lines = 0.0, self.readout.layout.pixel_lines
        for counts in self.epochs.values() if self.readout.timing.blindness == "lines" else ():
            if (found := counts.closed_form()).exposure is not None:
                alone = ((1 - counts.blind_share)[lines] - found.exposure[..., None]) * (lines >= 0)
                lone += np.nansum(found.flux * alone.clip(0).sum(axis=2))
        return lone

    def find_dead(self, known: Collection[int]) -> list[int]:
        """Return further lines that never fire although light seems to reach them."""
        return find_dead_in_tags(self.readout.layout, self.line_counts, self.paired, known)

    def image(
        self,
        method: str,
        dead_lines: Collection[int],
        *,
        clip: bool = True,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
        **_for_other_methods: Any,
    ) -> Result:
        """Return the image, as one frame as long as the exposure."""
        parts, n = [], len(self.epochs)
        for k, (readout, counts) in enumerate(self.epochs.items()):
            told = part_of(progress, k / n, (k + 1) / n)
            found = estimate(counts, method, clip=clip, progress=told, cancel=cancel)
            parts.append(found if readout is None else made_good(readout, counts, found))
        whole = reduce(operator.add, parts)
        return tag_image(self.readout, method, self.duration, whole, dead_lines, clip=clip)

    def _total(self, name: str) -> Any:
        return sum(getattr(counts, name) for counts in self.epochs.values())
