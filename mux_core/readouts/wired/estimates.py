"""The three images of the counts of any wiring."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np

from mux_core.arguments import Array
from mux_core.data.evidence import Evidence
from mux_core.execution.parallel import Progress
from mux_core.readouts.base import Counts, Estimate
from mux_core.readouts.clusters import CROWDED, LONG_DARK, LONGEST_CLUSTER, converge
from mux_core.readouts.light import notes_on
from mux_core.readouts.wired.closed_form import closed_form
from mux_core.readouts.wired.counting import Tables
from mux_core.readouts.wired.likelihood import Model, choose_blindness, list_photons

_MOST_CUT = 0.02  # share of the tags in clusters too long or too tangled to sum over


class WiredCounts(Tables, Counts):
    """The tables of a stretch, with what can be estimated from them."""

    def blindness(self, cancel: threading.Event | None) -> str | None:
        return choose_blindness(self, cancel)

    def coincidence(self) -> Estimate:
        counted = self.sources.pixels_of(self.coincidences * 1.0)
        return Estimate(counted, counted.clip(1))

    def closed_form(self) -> Estimate:
        if self.duration <= self.window:
            return replace(self, duration=LONG_DARK).closed_form()
        return self._plain(*closed_form(self))

    def likelihood(self, progress: Progress | None, cancel: threading.Event | None) -> Estimate:
        assert self.events is not None
        if self.duration <= self.window:
            return replace(self, duration=LONG_DARK).likelihood(progress, cancel)
        sources, span, (rates, noise) = self.sources, self.duration, closed_form(self)
        plain, std = self._plain(rates, noise), np.sqrt(self._variance(rates, noise))
        if self.events.n_cut * LONGEST_CLUSTER > _MOST_CUT * self.tags.sum():
            return replace(plain, warnings=(CROWDED,))
        lines = self.timing.blindness == "lines"
        # With two lines a pixel, only the fitted leak keeps backgrounds from taking lone photons.
        model = Model(self, cancel, snap=lines and np.median(self.subsets.widths) > 2)
        start = model.start(rates, 0.3 * std, 1.0 if lines else 0.1)
        std[sources.n_pixels == 0] = np.inf
        fit, passes, converged = converge(model.improve, start, std, progress)
        if fit.lost > _MOST_CUT / 4 * self.tags.sum():
            return replace(plain, warnings=(CROWDED,))
        pixels = np.full(len(sources), -1)
        pixels[sources.of_pixel[sources.measured]] = np.flatnonzero(sources.measured)
        return replace(
            plain,
            flux=sources.pixels_of(fit.rates) * span,
            variance=self._image(model.variance(fit, self._variance(fit.rates, noise))),
            background=sources.backgrounds(fit.rates) * span,
            iterations=passes,
            converged=converged,
            resolve=partial(list_photons, self.wires, pixels, fit),
        )

    def _plain(self, rates: Array, noise: Array) -> Estimate:
        image, span = self.sources.pixels_of, self.duration
        exposure = image(self.live_times[0]).clip(1) / max(span, 1)
        flux, spread = image(rates) * span, image(rates.clip(0) + noise) * span / exposure
        return Estimate(
            flux,
            self._image(self._variance(rates, noise)),
            exposure,
            Evidence.of(flux, spread, exposure),
            self.sources.backgrounds(rates) * span,
            notes=notes_on(self.variation, 2 * self.doubles.sum() / max(self.tags.sum(), 1)),
        )

    def _variance(self, rates: Array, noise: Array) -> Array:
        """Of the closed form. No rate is known to better than one photon."""
        live = self.live_times[0]
        return np.maximum((rates.clip(0) + noise) * live, 1) / live**2

    def _image(self, variance: Array) -> Array:
        return (self.sources.pixels_of(variance) * float(self.duration) ** 2).clip(1)
