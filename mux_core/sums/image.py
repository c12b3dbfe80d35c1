"""What a stretch of a recording adds up to, with frames or without. Stretches can be added."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mux_core.arguments import Array
from mux_core.calibration.faulty_lines import find_dead
from mux_core.camera.layout import Layout
from mux_core.data.frames import Frames
from mux_core.data.result import Result
from mux_core.estimators import reconstruct
from mux_core.estimators.pairwise import PairCounts
from mux_core.estimators.table import TABLE
from mux_core.sums.tag_exposure import TagExposure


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
        if self.counts is not None:
            return self.counts.blind / self.n_frames
        each = 0 if self.dead_frames is None else self.dead_frames
        return np.minimum(self.line_counts * each / self.n_frames, 1)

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


Exposure = FrameExposure | TagExposure
