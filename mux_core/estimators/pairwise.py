"""The closed-form estimator from how often a pixel's two lines are silent together."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data import records
from mux_core.data.frames import Frames, of_one_array
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.estimators.common import Options, conclude, require_frames, stuck_lines
from mux_core.execution.parallel import check_cancel
from mux_core.likelihood.model import standard_deviation
from mux_core.likelihood.row_column.closed_form import light_and_closed_form
from mux_core.likelihood.row_column.hold_off import HoldOff, as_dead_frames
from mux_core.likelihood.row_column.moments import Moments, count_moments
from mux_core.likelihood.row_column.variation import remarks_on


@dataclass(frozen=True, eq=False)
class PairCounts:
    """All that `pairwise` needs of some frames. Counts add, to the same total for any cutting."""

    layout: Layout
    moments: Moments
    hits: Array  # on each line, held off or not

    def __add__(self, other: "PairCounts") -> "PairCounts":
        if other.layout != self.layout:
            raise MuxError(f"counts come from different arrays: {self.layout} and {other.layout}")
        return PairCounts(self.layout, self.moments + other.moments, self.hits + other.hits)

    @property
    def n_frames(self) -> int:
        return self.moments.n_frames

    @property
    def line_counts(self) -> Array:
        """The frames in which each line fired while it was live."""
        return _by_line(self.layout, self.moments.rows, self.moments.cols)

    @property
    def blind(self) -> Array:
        """The frames in which each line was held off."""
        return self.n_frames - _by_line(self.layout, *self.moments.live_lines())

    def result(self, dead_lines: Iterable[int] = (), clip: bool = True) -> Result:
        """Return the image."""
        outline = Frames(self.layout, self.n_frames, records.allocate(0, 0), dead_lines)
        require_frames(outline)
        light, estimate = light_and_closed_form(self.moments)
        warnings, notes = remarks_on(self.moments, light)
        return conclude(
            outline,
            Options("pairwise", "Pairwise"),
            estimate.flux.clip(0) if clip else estimate.flux,
            estimate.saturated,
            std=standard_deviation(estimate.variance, estimate.exposure),
            warnings=stuck_lines(outline, self.hits) + warnings,
            notes=notes + estimate.faults.notes,
            evidence=estimate.evidence(self.layout.tiling),
        )


class PairCounter:
    """Counts successive runs of frames, and carries blind lines over from one to the next."""

    def __init__(
        self, layout: Layout, dead_frames: ArrayLike | None = None, *, gated: bool = False
    ) -> None:
        layout.require_rows_and_columns("Pairwise")
        dead = as_dead_frames(dead_frames, layout, gated=gated)
        self._layout, self._hold_off = layout, None if dead is None else HoldOff(layout, dead)

    def add(self, frames: Frames, cancel: threading.Event | None = None) -> PairCounts:
        """Return the counts of the next run alone."""
        check_cancel(cancel)
        if frames.layout != self._layout:
            raise MuxError(f"frames come from different arrays: {self._layout} and {frames.layout}")
        if self._hold_off is None:
            moments = count_moments(frames, cancel)
            return PairCounts(
                self._layout, moments, _by_line(self._layout, moments.rows, moments.cols)
            )
        live, held, _ = self._hold_off.split(frames)
        return PairCounts(self._layout, count_moments(live, cancel, held), frames.line_counts())

    def skip(self, n_frames: int) -> None:
        """Let frames pass that were not recorded."""
        if self._hold_off is not None:
            self._hold_off.skip(n_frames)


def _by_line(layout: Layout, rows: Array, cols: Array) -> Array:
    return layout.tiling.join_lines(rows[:, :, 0], cols[:, 0]).astype(np.int64)


def pairwise(parts: Iterable[Frames], options: Options) -> Result:
    """Estimate from runs of frames, of which only one is held at a time."""
    runs = iter(of_one_array(parts))
    part = next(runs)
    counter = PairCounter(part.layout, options.dead_frames)
    counts, dead = counter.add(part, options.cancel), set(part.dead_lines)
    for part in runs:
        counts += counter.add(part, options.cancel)
        dead.update(part.dead_lines)
    return counts.result(dead, options.clip)
