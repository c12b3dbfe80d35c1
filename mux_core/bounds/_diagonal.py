"""The bound from the diagonal of the Fisher matrix, which simulated frames give at any size.

A pixel's information is ``kept / q - 1``. There `kept` is the mean probability that the pixel was
on, over the frames in which it was: 1 if no frame is ambiguous.
"""

import threading

import numpy as np

from mux_core.arguments import Array, Seed
from mux_core.bounds._matrix import simulated
from mux_core.camera.layout import Layout
from mux_core.execution.parallel import Progress

_PHOTONS_A_PIXEL = 400  # that are simulated, within these limits on the work:
_FEWEST_PHOTONS, _MOST_PHOTONS, _MOST_CANDIDATES = 3e5, 3e6, 2e7
_FEWEST_FRAMES = 50
_BINS_AN_OCTAVE = 8
_POOLED = 10.0  # the sightings of a pixel that count as much as the mean of the pixels like it


def sampled_variance(
    layout: Layout,
    flux: Array,
    rates: Array,
    rng: Seed,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Array:
    """One frame's variance of each of the `rates`."""
    candidate = _chance_of_candidate(layout, flux)
    photons = np.clip(_PHOTONS_A_PIXEL * flux.size, _FEWEST_PHOTONS, _MOST_PHOTONS)
    wanted = min(photons / flux.sum(), _MOST_CANDIDATES / max(candidate.sum(), 1e-300))
    model = simulated(layout, flux, max(wanted, _FEWEST_FRAMES), rng, cancel)
    sums, q = model.sums(rates, progress=progress), np.where(rates > 0, -np.expm1(-rates), 1)

    # Frames that leave no doubt are rare for a dim pixel, yet hold much of its information.
    # So they enter with their expected share, and only the others are sampled.
    sure, counted = model.unambiguous(rates)
    weight = (sums.g - counted / q).clip(0)
    weighted = (q * sums.g_squared - counted / q).clip(0, weight)

    # A large array has few frames for each pixel. Those that stand out alike from their ghosts
    # share what they have.
    guess = (q / np.maximum(model.rates(candidate), q)).clip(1e-100)
    alike = (-_BINS_AN_OCTAVE * np.log2(guess)).astype(int)
    found, expected = (np.bincount(alike.ravel(), x.ravel()) for x in (weighted, weight * guess))
    pooled = guess * np.divide(found, expected, out=np.ones(found.size), where=found > 0)[alike]
    pooled = pooled.clip(q, 1)
    prior = _POOLED * pooled / q
    kept = sure + (1 - sure) * (weighted + prior * pooled) / (weight + prior)
    return model.variance(np.where(rates > 0, kept / q - 1, 1e150), rates)


def over_lines(layout: Layout, image: Array) -> Array:
    """Add up an image over the pixels of each line."""
    axes = np.moveaxis(layout.pixel_lines + 1, 2, 0)
    return np.sum([np.bincount(k.ravel(), image.ravel(), layout.n_lines + 1) for k in axes], 0)[1:]


def _chance_of_candidate(layout: Layout, flux: Array) -> Array:
    """Roughly how often all the lines of each pixel fire."""
    totals = np.append(over_lines(layout, flux), np.inf)  # for -1, which is no line
    by_others = ~layout.unwired * np.exp(-flux)
    for lines in np.moveaxis(layout.pixel_lines, 2, 0):
        by_others *= -np.expm1(np.minimum(flux - totals[lines], 0))
    return by_others - np.expm1(-flux)
