"""The flux from how often a pixel's two lines are silent together, while both are live."""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.tiling import Tiling
from mux_core.data.evidence import Evidence
from mux_core.likelihood.brightness import Brightness
from mux_core.likelihood.row_column.faults import Faults, find_faults
from mux_core.likelihood.row_column.moments import Moments
from mux_core.likelihood.row_column.variance import pairwise_variance
from mux_core.likelihood.row_column.variation import Variation, variation_of


class ClosedForm(NamedTuple):
    """Stacks of tiles."""

    flux: Array  # unclipped, as a mean over all the frames
    variance: Array  # of one frame of exposure
    exposure: float | Array  # the inverse of what one photon adds to the flux
    saturated: Array  # where the two lines were never silent together
    faults: Faults  # that were made good

    def evidence(self, tiling: Tiling) -> Evidence:
        exposure = np.maximum(self.exposure, 1)
        return Evidence.of(*map(tiling.join, (self.flux, self.variance / exposure, exposure)))


def rate_of(fired: Array, out_of: float | Array) -> Array:
    """The counts per frame that fire this often. Never silent counts as half a frame."""
    out_of = np.maximum(out_of, 1)
    return -np.log1p(-np.minimum(fired / out_of, 1 - 0.5 / out_of))


def line_rates(counts: Moments, light: Variation) -> tuple[Array, Array]:
    """The steady rates at which each row and each column fire in the lit frames."""
    rows, cols = (light.lit(live, counts.n_frames) for live in counts.live_lines())
    return rate_of(counts.rows, rows), rate_of(counts.cols, cols)


def closed_form(counts: Moments, light: Variation) -> ClosedForm:
    """Estimate every pixel."""
    live, both, law = counts.live_pixels(), counts.both, light.law
    rows, cols = counts.fired_while_live()
    lit = light.lit(live, counts.n_frames)
    with np.errstate(divide="ignore", invalid="ignore"):
        flux = np.log1p((lit * both - rows * cols) / ((lit - rows) * (lit - cols)))
    undefined = rows + cols - both > lit - 0.5
    if undefined.any():
        # What a line counted beyond its measurable pixels is shared among the others.
        known = np.where(undefined, 0, flux)
        in_row, in_col = (
            (rate - known.sum(axis, keepdims=True)).clip(0, rate)
            / np.maximum((undefined & (both > 0)).sum(axis, keepdims=True), 1)
            for rate, axis in zip(line_rates(counts, light), (2, 1), strict=True)
        )
        flux = np.where(undefined, np.minimum(in_row, in_col), known)
    rows, cols = rate_of(rows, lit), rate_of(cols, lit)
    if law.spread:
        variance = _variance_with_spread(flux.clip(0), rows, cols, law)
        stretched = law.stretch(rows) + law.stretch(cols) - law.stretch(rows + cols - flux)
        flux = np.where(undefined, flux, stretched)
    else:
        variance = pairwise_variance(flux.clip(0), rows, cols)
    saturated = (undefined & (both > 0)) | np.less(live, 2 if counts.held else 0)
    faults = find_faults(counts, flux, *line_rates(counts, light), law.duty)
    scale = faults.gain * law.duty
    return ClosedForm(flux * scale, variance * scale * faults.gain, lit / scale, saturated, faults)


def light_and_closed_form(counts: Moments) -> tuple[Variation, ClosedForm]:
    """Measure how the light varies, and estimate every pixel under it."""
    light = variation_of(counts)
    if (estimate := closed_form(counts, light)).faults.hiding:
        apart = variation_of(counts, hiding=True)
        if (again := closed_form(counts, apart)).faults.hiding:
            return apart, again
    return light, estimate


def _variance_with_spread(flux: Array, rows: Array, cols: Array, law: Brightness) -> Array:
    """Carry the covariance of the three silent shares through `Brightness.stretch`."""
    either = np.maximum(rows + cols - flux, np.maximum(rows, cols))
    r, c, e = (1 + law.spread * law.stretch(rate) for rate in (rows, cols, either))
    of_row, of_col = np.expm1(rows), np.expm1(cols)
    variance = r * (r - 2 * e) * of_row + c * (c - 2 * e) * of_col + e**2 * np.expm1(either)
    return np.maximum(variance + 2 * r * c * np.expm1(rows + cols - either), 0)
