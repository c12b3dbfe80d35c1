"""The three images of a row-column array's counts."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np

from mux_core.camera.timing import line_sums
from mux_core.data.evidence import Evidence
from mux_core.execution.parallel import Progress
from mux_core.readouts.base import Counts, Estimate
from mux_core.readouts.clusters import CROWDED, LONG_DARK, LONGEST_CLUSTER
from mux_core.readouts.light import notes_on
from mux_core.readouts.row_column.closed_form import closed_form, variance
from mux_core.readouts.row_column.counting import Tables
from mux_core.readouts.row_column.likelihood import choose_blindness, maximise
from mux_core.readouts.row_column.photons import list_photons

_MOST_CUT = 0.02  # share of the tags in clusters too long to sum over


class RowColumnCounts(Tables, Counts):
    """The tables of a stretch, with what can be estimated from them."""

    def blindness(self, cancel: threading.Event | None) -> str | None:
        return choose_blindness(self, cancel)

    def coincidence(self) -> Estimate:
        pairs = self.layout.tiling.join(self.coincidences).astype(float)
        return Estimate(pairs, np.maximum(pairs, 1))

    def closed_form(self) -> Estimate:
        if self.duration <= self.window:
            return replace(self, duration=LONG_DARK).closed_form()
        span, join, (live, both) = self.duration, self.layout.tiling.join, self.live_times
        rates, chance = closed_form(self)
        exposure = join(np.maximum(both, 1)) / max(span, 1)
        spread = join(np.maximum(rates, 0) + chance) * span / exposure
        alone = self.live_tags / np.maximum(live, 1) - line_sums(rates, rates, self.layout)
        return Estimate(
            join(rates) * span,
            join(variance(np.maximum(rates, 0), chance, self)) * span**2,
            exposure,
            Evidence.of(join(rates) * span, spread, exposure),
            alone * span,
            notes=notes_on(self.variation, self.crosstalk @ self.tags / max(self.tags.sum(), 1)),
        )

    def likelihood(self, progress: Progress | None, cancel: threading.Event | None) -> Estimate:
        assert self.events is not None
        if self.duration <= self.window:
            return replace(self, duration=LONG_DARK).likelihood(progress, cancel)
        plain, span, join = self.closed_form(), self.duration, self.layout.tiling.join
        if self.events.n_cut * LONGEST_CLUSTER > _MOST_CUT * self.tags.sum():
            return replace(plain, warnings=(CROWDED,))
        fit = maximise(self, progress, cancel)
        assert fit.variance is not None and fit.odds is not None
        return replace(
            plain,
            flux=join(fit.rates) * span,
            variance=join(fit.variance) * span**2,
            background=fit.background * span,
            iterations=fit.passes,
            converged=fit.converged,
            resolve=partial(list_photons, self.layout, self.timing, self.hold, fit.odds),
        )
