"""Weighted sums of pixels, with the correlations that shared lines give them.

A closed form is unbiased in any region, and its covariance is known. A likelihood fit is more
precise, but it cannot fall below zero, so it reads high where pixels are nearly empty. A sum is
taken from the fit where that bias is negligible, and from the closed form elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mux_core.arguments import ALWAYS_ON, Array
from mux_core.camera.layout import Layout
from mux_core.data.evidence import Evidence

_MEAN_LIFT = 0.8  # the mean of a normal error that is raised to zero, in standard deviations
_AT_ZERO = 0.01  # standard deviations below which a fitted pixel counts as held at zero
_FAINT = 3  # standard deviations below which it may be empty
_NEGLIGIBLE = 0.3  # the largest bias of a sum, in its standard deviations
_ROUNDS = 8


class Total(NamedTuple):
    """A weighted sum."""

    value: float
    variance: float
    biased: bool = False  # perhaps, by pixels held at zero, for want of a closed form


class Summable(Protocol):
    """An image whose pixels can be summed."""

    def total(self, weights: Array) -> Total:
        """Return the sum under (m, n) `weights`, which are 0 on unmeasured pixels."""


@dataclass(frozen=True, eq=False)
class Measured:
    """An image as an estimator left it, with 0 on its unmeasured pixels.

    Without a `layout` the pixels are taken to be independent.
    """

    flux: Array
    variance: Array
    closed_form: Evidence | None
    unbiased: Callable[[], Evidence] | None  # computes it, if it is missing
    layout: Layout | None
    n_frames: int
    framed: bool
    fitted: bool
    background: Array | float  # of each line
    background_variance: Array | float

    def total(self, weights: Array) -> Total:
        """Return the sum under `weights`. No sum is known to better than one photon."""
        photon = 1 / self.n_frames if self.closed_form is None else self.closed_form.gain
        total, bias = self._of_image(weights, photon)
        trusted = self.fitted and bias**2 <= _NEGLIGIBLE**2 * total.variance
        if not trusted and (evidence := self.unbiased() if self.unbiased else self.closed_form):
            total = self._of_closed_form(weights, evidence)
            # A readout with no closed form beside its fit gives the fit again.
            trusted = not (self.flux.any() and np.allclose(evidence.estimate, self.flux, 1e-12, 0))
        least = np.max(abs(weights) * photon) ** 2
        return Total(
            float(total.value), float(max(total.variance, least)), self.fitted and not trusted
        )

    def _of_image(self, weights: Array, photon: Array | float) -> tuple[Total, float]:
        """Return the sum of `flux`, and about how much the pixels held at zero add to it."""
        std = np.sqrt(self.variance)
        held = abs(self.flux) < _AT_ZERO * std
        variance, exposed = self.variance * ~held, weights
        spread = (weights**2 * variance).sum()
        if self.fitted and self.framed and self.layout is not None:
            counting = np.minimum(photon * _odds(self.flux), variance)
            slack = np.median(photon) * self._hidden(self.layout) + self.background_variance
            exposed, ghosts = _tied_to_lines(weights, variance - counting, slack, self.layout)
            spread = (weights**2 * counting).sum() + ghosts
        # Each pixel at zero stands for one that was lifted, but by no more than faint pixels hold.
        lifts = _MEAN_LIFT * std * held, (self.flux + photon * held) * (self.flux < _FAINT * std)
        bias = min(abs((exposed * lift).sum()) for lift in lifts)
        return Total((weights * self.flux).sum(), spread), bias

    def _hidden(self, layout: Layout) -> Array:
        """What photons that hide behind others add to the variance of each line's count."""
        totals = _line_sums(self.flux, layout) + self.background
        return (_odds(totals) - _line_sums(_odds(self.flux), layout) - self.background).clip(0)

    def _of_closed_form(self, weights: Array, closed_form: Evidence) -> Total:
        estimate, floor, gain = map(np.nan_to_num, closed_form)
        variance = (weights**2 * (floor + gain * estimate)).sum()
        if self.layout is not None and self.layout.wiring is None:
            variance += self._twin_ghosts(weights, estimate, floor / gain.clip(1e-300), self.layout)
        return Total((weights * estimate).sum(), variance)

    def _twin_ghosts(self, weights: Array, flux: Array, ghosts: Array, layout: Layout) -> float:
        """The covariance of (i, j) and (k, l), the two ghosts of photons on (i, l) and (k, j).

        `overlap` is the chance that two photons of one frame are taken to have come together.
        """
        totals = _line_sums(flux, layout) + self.background
        if_always = np.prod(totals[layout.pixel_lines] - flux[:, :, None], axis=2).sum()
        if not min(if_always, ghosts.sum()) > 0:
            return 0.0
        overlap = min(1.0, ghosts.sum() / if_always)
        w, odds = map(
            layout.tiling.split, (weights, np.expm1((overlap * flux).clip(max=ALWAYS_ON)))
        )
        rows, own = w @ odds.swapaxes(1, 2), w * odds
        on_one_line = (own.sum(axis=1) ** 2).sum() + (own.sum(axis=2) ** 2).sum() - (own**2).sum()
        return ((rows * rows.swapaxes(1, 2)).sum() - on_one_line) / (overlap * self.n_frames)


def _tied_to_lines(
    weights: Array, excess: Array, slack: Array, layout: Layout
) -> tuple[Array, float]:
    """Return the weights that the lines' totals leave exposed, and the variance from ghosts.

    A fit keeps each line's total, to within the variance `slack`, so what ghosts add to one pixel
    they take from others of its lines. The errors are modelled as independent, with variances e,
    and then conditioned on those totals. e is such that each pixel is left with its `excess`.
    The variance of a sum is then the least, over a weight u for each line, of

        Σ e (weight − Σ u of the pixel's lines)² + Σ slack u².
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def on_pixels(values: Array) -> Array:
        return np.append(values, 0)[layout.pixel_lines]

    free = excess
    for _ in range(_ROUNDS):
        sums = (_line_sums(free, layout) + slack).clip(1e-300)
        free = excess / np.prod(1 - free[:, :, None] * on_pixels(1 / sums), axis=2).clip(0.01)
    scale = np.sqrt(_line_sums(free, layout) + slack).clip(1e-100)

    def normal(scaled: Array) -> Array:
        u = scaled / scale
        return (_line_sums(free * on_pixels(u).sum(axis=2), layout) + slack * u) / scale

    target = _line_sums(free * weights, layout) / scale
    u = cg(LinearOperator(scale.shape * 2, normal, dtype=float), target, maxiter=100)[0] / scale
    exposed = weights - on_pixels(u).sum(axis=2)
    return exposed, (free * exposed**2).sum() + (slack * u**2).sum()


def _line_sums(image: Array, layout: Layout) -> Array:
    lines = layout.pixel_lines
    values = np.broadcast_to(image[:, :, None], lines.shape)
    return np.bincount(lines.ravel() + 1, values.ravel(), layout.n_lines + 1)[1:]


def _odds(flux: Array) -> Array:
    return np.expm1(flux.clip(0, ALWAYS_ON))
