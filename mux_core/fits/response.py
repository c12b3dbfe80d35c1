"""The instrument response, where none was measured: a `pulse` fitted to all the pixels at once."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares, nnls

from mux_core.arguments import Array
from mux_core.fits.poisson import fit
from mux_core.fits.shapes import FINE, Family, decays, pulse

_NARROWEST = 0.02  # bins
_COMPONENTS = 16  # lifetimes, of which the light of all pixels is taken to be a mixture
_QUICKEST = 1.5  # such a lifetime, in widths of the response, from which it must be told apart
_BRIGHTEST = 256  # pixels, whose echoes give the response
_REACH = 40  # widths on either side of an echo, in which its shape is fitted
_CLEAR = 30  # twice the log of the likelihood ratio, for an echo to be used
_SETTINGS = {"max_nfev": 25, "ftol": 1e-4, "xtol": 1e-4}


def under_decays(counts: Array, exposure: Array, ring: int) -> Array:
    """Return the response that, with some mixture of lifetimes, gives the sum of the histograms."""
    light, total = (counts / exposure).sum(axis=0), counts.sum(axis=0)
    noise = np.sqrt(uniform_filter1d(total, 3, mode="wrap").clip(0) + 1)
    seen = exposure.T @ counts.sum(axis=1) / total.sum()
    centre, width = _rise(light)
    # Only the rise tells the response, so a long period is cut short after it.
    n_bins = min(ring, int(10 * _REACH * max(width, 1)))
    first = 0 if n_bins == ring else int(centre) - n_bins // 4
    bins = (first + np.arange(n_bins)) % ring
    used = np.flatnonzero(bins < light.size)
    data, weights = light[bins[used]], (seen / noise)[bins[used]]
    lifetimes = np.geomspace(_QUICKEST * width, n_bins, _COMPONENTS)

    def residuals(x: Array) -> Array:
        shapes = decays(pulse(n_bins, x[0] - first, *x[1:]), lifetimes)[:, used]
        basis = np.vstack([shapes, np.full(used.size, 1 / n_bins)]).T * weights[:, None]
        return basis @ nnls(basis, data * weights, maxiter=1000)[0] - data * weights

    bounds = [-np.inf, _NARROWEST, 0], [np.inf, n_bins, n_bins]
    start = [centre, 0.8 * width, 2 * width]
    return pulse(
        ring, *least_squares(residuals, start, bounds=bounds, x_scale=width, **_SETTINGS).x
    )


def of_echoes(counts: Array, exposure: Array, ring: int) -> Array:
    """Return the response that the brightest histograms share, with its core centred on 0."""
    chosen = np.argsort(-counts.max(axis=1))[:_BRIGHTEST]
    counts, exposure = counts[chosen], exposure[chosen]
    width = _echo_width(counts, ring)
    shape = np.array([0.8 * width, 2 * width, 0.0, 3 * width])
    for _ in range(2):
        found = fit(counts, exposure, Family.of_delays(pulse(ring, 0, *shape)))
        if not (clear := np.flatnonzero(found.evidence > _CLEAR)).size:
            break
        turns, rows = np.divmod(np.rint(found.rows[clear]).astype(int), FINE)
        n_bins = min(ring, 2 * int(_REACH * max(width, 0.5)))
        bins = (turns[:, None] + np.arange(n_bins) - n_bins // 2) % ring
        inside, bins = bins < counts.shape[1], bins.clip(max=counts.shape[1] - 1)
        seen, aligned = exposure[clear[:, None], bins] * inside, np.zeros((3, FINE, n_bins))
        np.add.at(aligned[0], rows, counts[clear[:, None], bins] * inside)
        np.add.at(aligned[1], rows, seen * found.amplitude[clear, None])
        np.add.at(aligned[2], rows, seen)
        level = found.background[clear].mean() / counts.shape[1]
        shape = _fitted_echo(aligned, shape, width, level)
    return pulse(ring, 0, *shape)


def _fitted_echo(aligned: Array, shape: Array, width: float, level: float) -> Array:
    """Fit the counts of echoes that were aligned, for each delay within a bin."""
    counts, amplitudes, exposure = aligned
    n_bins = counts.shape[1]

    def residuals(x: Array) -> Array:
        table = Family.of_delays(pulse(n_bins, n_bins // 2 + x[0], *x[3:])).table[:FINE]
        expected = x[1] * amplitudes * table + x[2] * exposure + 1e-3
        deviance = expected - counts + counts * np.log(np.maximum(counts, 1e-9) / expected)
        return (np.sign(counts - expected) * np.sqrt(2 * deviance.clip(0))).ravel()

    low, high = [-np.inf, 0, 0, _NARROWEST, 0, 0, width], [*[np.inf] * 5, 0.9, 10 * width]
    start = np.clip(
        [0, 1, level, *shape], np.add(low, 1e-2 * np.array([0, 0, 1e-3, 1, 1, 1, 1])), high
    )
    return least_squares(residuals, start, bounds=(low, high), x_scale="jac", **_SETTINGS).x[3:]


def _rise(light: Array) -> tuple[float, float]:
    """Return about where a histogram rises to its peak, and the deviation of such a response."""

    smooth = uniform_filter1d(light, 3, mode="wrap")
    peak, floor = int(smooth.argmax()), np.quantile(smooth, 0.1)
    before = np.minimum.accumulate(smooth[(peak - np.arange(light.size)) % light.size])
    levels = floor + (smooth[peak] - floor) * np.array([0.16, 0.5, 0.84])
    low, half, high = np.interp(-levels, -before, np.arange(light.size))
    return peak + 0.5 - half, float(np.clip((low - high) / 2, 0.2, light.size / 10))


def _echo_width(counts: Array, ring: int) -> float:
    """Return about the deviation of an echo, from how far apart the photons of a pixel lie."""
    spectra = np.fft.rfft(counts - counts.mean(axis=1, keepdims=True), ring)
    power = (np.abs(spectra) ** 2).sum(axis=0)
    alike = np.fft.irfft(power, ring)[: max(ring // 2, 2)]  # pairs of photons, by their lag
    alike[0] -= counts.sum()  # each photon with itself
    half = np.interp(
        -alike[:2].max() / 2, -np.minimum.accumulate(alike.clip(min=0)), np.arange(alike.size)
    )
    return float(np.clip(half / np.sqrt(4 * np.log(2)), 0.2, ring / 10))
