"""The check of a delay-line camera: where its peak is, how it walks, and how wide it is."""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.buses import TAIL_WIDTH, WALK_DEGREE

_MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
_OUTLIER = 4.0  # standard deviations
_SIGNIFICANT = 4.5  # standard deviations, of a peak
_STRAGGLERS = 2.5  # places that do not suffice to widen the lit span
_RIDGE = 0.01  # keeps the walk flat where too few places are lit to tell it
_FAINT = 0.01  # of the mean brightness, below which a place does not count as lit


class Peak(NamedTuple):
    """Values that crowd within `half` of a centre, beyond those on either side."""

    centre: float
    half: float
    excess: float
    sigmas: float


def find_peak(values: Array, narrowest: float, widest: float, *, sharp: bool) -> Peak | None:
    """Return the most significant peak, at the least width that nearly does it justice.

    A `sharp` one is the narrowest that is significant, even if it stands on a greater hump.
    """
    values, peaks = np.sort(values), []
    centres, half = values[:: values.size // 4000 + 1], narrowest
    while half <= widest and values.size:
        edges = np.searchsorted(values, centres + half * np.array([[-3], [-1], [1], [3]]))
        left, inside, right = np.diff(edges, axis=0)
        beside = np.maximum(left, right)  # a step is no peak
        sigmas = (inside - beside) / np.sqrt(inside + beside + 1)
        k = sigmas.argmax()
        centre = values[(edges[1, k] + edges[2, k]) // 2]
        peaks.append(Peak(centre, half, inside[k] - beside[k], sigmas[k]))
        half *= 1.5
    for k, peak in enumerate(peaks):
        rivals = peaks[k : k + 4] if sharp else peaks
        if peak.sigmas > max(_SIGNIFICANT, 0.9 * max(rival.sigmas for rival in rivals)):
            return peak
    return None


def lit_span(places: Array, sought: Array) -> tuple[Array, float]:
    """Return the span in which places are denser than chance makes them in the span `sought`.

    It is the run with the greatest excess (Kadane's maximum subarray). That excess comes second.
    """
    places = np.sort(places)
    counts, width = np.histogram(places, 8, tuple(sought))[0], np.ptp(sought)
    chance, span = 8 * (np.quantile(counts, 0.2) + 0.5) / width, places[[0, -1]]
    for _ in range(4):
        least = 1.5 * chance + _FAINT * places.size / max(np.ptp(span), 1)
        excess = np.arange(places.size) - least * places
        last = (excess - np.minimum.accumulate(excess)).argmax()
        first = excess[: last + 1].argmin()
        first += np.flatnonzero(excess[first : last + 1] < excess[first] + _STRAGGLERS)[-1]
        last = first + (excess[first : last + 1] > excess[last] - _STRAGGLERS).argmax()
        span = places[[first, last]]
    margin = np.ptp(span) * (0.002 + 2 * _STRAGGLERS / (last - first + 1)) + 1
    return span + np.array([-margin, margin]), excess[last] - excess[first]


def fit_walk(x: Array, y: Array, checks: Array) -> tuple[Array, Array]:
    """Return the polynomial in places from −1 to 1 that the checks follow, and their residuals.

    Outliers are trimmed, and the degree is that with the least Bayesian information criterion.
    """
    terms = np.polynomial.polynomial.polyvander2d(x, y, [WALK_DEGREE] * 2)
    degrees = np.add.outer(*[np.arange(WALK_DEGREE + 1)] * 2).ravel()
    centre = np.median(checks)
    checks = residuals = checks - centre
    for _ in range(4):
        kept = np.abs(residuals) <= _OUTLIER * robust_width(residuals)
        used, values, fits = terms[kept], checks[kept], []
        normal, right = used.T @ used + np.diag(_RIDGE * (degrees > 0)), used.T @ values
        for degree in range(WALK_DEGREE + 1):
            walk, own = np.zeros(degrees.size), degrees <= degree
            walk[own] = np.linalg.solve(normal[np.ix_(own, own)], right[own])
            misfit = values.size * np.log(np.mean((values - used @ walk) ** 2) + 1)
            fits.append((misfit + own.sum() * np.log(values.size), walk))
        walk = min(fits, key=lambda fit: fit[0])[1]
        residuals = checks - terms @ walk
    walk[0] += centre
    return walk, residuals


def robust_width(residuals: Array) -> float:
    """Return the standard deviation that the median residual implies, and at least 1."""
    return max(_MAD * float(np.quantile(np.abs(residuals), 0.5, method="higher")), 1.0)


def fit_width(residuals: Array, window: float, least: float) -> tuple[float, float]:
    """Return the width of the core and the share of the tail, of residuals within `window`.

    They are fitted by expectation-maximisation, on a level background of chance fours.
    """
    window = min(window, 20 * max(robust_width(residuals), least))
    counts, edges = np.histogram(residuals, 801, (-window, window))
    squares = ((edges[:-1] + edges[1:]) / 2) ** 2
    width, shares = max(robust_width(residuals), least), np.array([0.9, 0.05, 0.05])
    for _ in range(200):
        widths = width * np.array([[1], [TAIL_WIDTH]])
        peaks = np.exp(-squares / widths**2 / 2) / widths / np.sqrt(2 * np.pi)
        parts = shares[:, None] * np.vstack([peaks, np.full(squares.size, 0.5 / window)]) + 1e-300
        parts *= counts / parts.sum(axis=0)
        shares = parts.sum(axis=1) / counts.sum()
        spread = (parts[0] + parts[1] / TAIL_WIDTH**2) @ squares / parts[:2].sum()
        width = max(float(np.sqrt(spread)), least)
    return width, min(float(shares[1] / shares[:2].sum()), 0.5)
