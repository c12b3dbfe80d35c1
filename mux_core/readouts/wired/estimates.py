"""The images of the counts of any wiring."""

import threading
from dataclasses import replace

import numpy as np

from mux_core.data.evidence import Evidence
from mux_core.execution.parallel import Progress
from mux_core.readouts.base import Counts, Estimate
from mux_core.readouts.wired.closed_form import closed_form
from mux_core.readouts.wired.counting import Tables

_ROUGH = (
    "The brightness varies. On this wiring the dead time is then made good only roughly, and the "
    "flux may be far off. Dim the light."
)


class WiredCounts(Tables, Counts):
    """The tables of a stretch, with what can be estimated from them."""

    def coincidence(self) -> Estimate:
        counted = self.sources.pixels_of(self.coincidences * 1.0)
        return Estimate(counted, counted.clip(1))

    def closed_form(self) -> Estimate:
        image, span, (rates, noise) = self.sources.pixels_of, self.duration, closed_form(self)
        exposure = image(np.maximum(self.live_times, 1)).clip(1) / max(span, 1)
        flux, spread = image(rates) * span, image(rates.clip(0) + noise) * span / exposure
        return Estimate(
            flux,
            np.maximum(spread, exposure**-2).clip(1),
            exposure,
            Evidence.of(flux, spread, exposure),
            self.sources.backgrounds(rates.clip(0)) * span,
            warnings=(_ROUGH,) * bool(self.variation > 0.02 and self.blind_share.max() > 0.01),
        )

    def likelihood(self, progress: Progress | None, cancel: threading.Event | None) -> Estimate:
        said = "On this wiring, time tags with no window are imaged by the closed form."
        return replace(self.closed_form(), notes=(said,))
