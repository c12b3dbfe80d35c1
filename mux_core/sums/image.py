"""What a stretch of a recording adds up to, with frames or without. Stretches can be added."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import find_dead, find_dead_in_tags
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.estimators import reconstruct
from mux_core.estimators.pairwise import PairCounts
from mux_core.estimators.table import TABLE
from mux_core.execution.parallel import Progress
from mux_core.readouts.base import Counts, Readout
from mux_core.stream.stretches import Stretch
from mux_core.sums.tag_image import estimate, tag_image


@dataclass(frozen=True, eq=False)
class FrameExposure:
    """Frames: their `counts` for the closed form and for blind lines, and any `runs` of them."""

    layout: Layout
    n_frames: int
    seconds: float  # that the frames span; 0 if their length is not known
    line_counts: Array  # the frames in which each line fired
    quiet: Array  # the frames with no row, no column and neither, summed over tiles
    census: dict[str, int]
    dead_frames: Array | None  # for which each line is blind after it fired
    counts: PairCounts | None
    runs: tuple[Frames, ...]

    def __add__(self, other: "Exposure") -> "FrameExposure":
        assert isinstance(other, FrameExposure)
        summed = ("n_frames", "seconds", "line_counts", "quiet", "runs", "counts")
        ours = {name: value for name in summed if (value := getattr(self, name)) is not None}
        sums = {name: value + getattr(other, name) for name, value in ours.items()}
        return replace(
            self, **sums, census={k: n + other.census[k] for k, n in self.census.items()}
        )

    @property
    def nbytes(self) -> int:
        """The memory that grows with the recording."""
        return sum(run.nbytes for run in self.runs)

    def counts_only(self) -> "FrameExposure":
        """Return this exposure without what only the methods that do not stream need."""
        return replace(self, runs=())

    @property
    def blind_share(self) -> Array:
        """The share of the frames in which each line was blind, or may have been."""
        blind = np.zeros(self.layout.n_lines) if self.counts is None else self.counts.blind
        return blind / self.n_frames

    def find_dead(self, known: Collection[int]) -> list[int]:
        """Return further lines that never fire although light seems to reach them."""
        return find_dead(self.layout, self.line_counts, self.n_frames, list(self.quiet), known)

    def image(self, method: str, dead_lines: Collection[int], **options: Any) -> Result:
        """Return the image, with the options of `reconstruct`."""
        if self.counts is not None and not self.runs:
            return self.counts.result(dead_lines=dead_lines, clip=options.get("clip", True))
        if self.dead_frames is not None and "dead_frames" in TABLE[method].options:
            options = {"dead_frames": self.dead_frames} | options
        return reconstruct(
            (run.with_dead_lines(dead_lines) for run in self.runs), method, **options
        )


@dataclass(frozen=True, eq=False)
class TagExposure:
    """Time tags that were not cut into frames."""

    readout: Readout
    counts: Counts

    @classmethod
    def of(cls, readout: Readout, stretch: Stretch, *, keep_events: bool) -> "TagExposure":
        """Count a stretch."""
        return cls(readout, readout.count(stretch, keep_events=keep_events))

    def __add__(self, other: "Exposure") -> "TagExposure":
        assert isinstance(other, TagExposure)
        return TagExposure(self.readout, self.counts + other.counts)

    @property
    def nbytes(self) -> int:
        """The memory that grows with the recording."""
        return self.counts.nbytes

    def counts_only(self) -> "TagExposure":
        """Return this exposure without what only the methods that do not stream need."""
        return TagExposure(self.readout, self.counts.without_events())

    @property
    def seconds(self) -> float:
        """The time recorded, without overflow gaps."""
        return self.counts.duration / 1e12

    @property
    def line_counts(self) -> Array:
        """The tags on each line."""
        return self.counts.tags

    @property
    def blind_share(self) -> Array:
        """The share of the time for which each line was blind, or may have been."""
        return self.counts.blind_share

    @property
    def alike_share(self) -> float:
        """The share of tags that come with one of their own kind, if chance gives far fewer."""
        counts: Any = self.counts
        if getattr(counts, "bunching", 1) < 10:
            return 0.0
        alike = counts.tags.sum() / 2 / counts.layout.n_tiles / max(counts.duration, 1)
        return float((counts.bunching - 1) * alike * counts.window)

    def find_dead(self, known: Collection[int]) -> list[int]:
        """Return further lines that never fire although light seems to reach them."""
        return find_dead_in_tags(self.readout.layout, self.counts.tags, self.counts.paired, known)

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
        found = estimate(self.counts, method, clip=clip, progress=progress, cancel=cancel)
        return tag_image(self.readout, method, self.counts.duration, found, dead_lines, clip=clip)


Exposure = FrameExposure | TagExposure
