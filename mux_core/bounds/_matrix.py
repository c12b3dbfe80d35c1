"""The whole Fisher matrix of each tile, for arrays small enough to invert it."""

import math
import threading

import numpy as np

from mux_core.arguments import MAX_FRAMES, Array, Seed, spawn_seeds
from mux_core.camera.detector import Detector
from mux_core.camera.layout import Layout
from mux_core.data import records as _records
from mux_core.data.frames import Frames
from mux_core.execution.parallel import Progress, part_of
from mux_core.likelihood.back_ends import likelihood_of
from mux_core.likelihood.model import Likelihood
from mux_core.likelihood.row_column.sweep import sweep
from mux_core.likelihood.wired.back_end import exact_fisher
from mux_core.simulation.frames import simulate

_PHOTONS_A_PIXEL = 1500  # that are simulated


def summed(
    layout: Layout, rates: Array, progress: Progress | None, cancel: threading.Event | None
) -> Array:
    """The matrices, as `Likelihood.fisher` gives them, from every readout that there can be."""
    if layout.wiring is not None:
        return exact_fisher(layout, rates)
    (h, w), n_tiles = layout.tile, layout.n_tiles
    bits = np.arange(2 ** (h + w))[:, None] >> np.arange(h + w) & 1
    bits = bits[bits[:, :h].any(axis=1) & bits[:, h:].any(axis=1)]
    one_tile = Frames.from_dense(bits[:, :h], bits[:, h:]).records
    records = _records.join([one_tile] * n_tiles, range(0, n_tiles * len(bits), len(bits)))
    records.tiles[:] = records.numbers // len(bits)
    readouts = Frames(layout, n_tiles * len(bits), records)
    _, products = sweep(
        readouts, rates, products=True, by_probability=True, progress=progress, cancel=cancel
    )
    return products - 1  # the score is g - 1, and the mean of g is 1


def simulated(
    layout: Layout, flux: Array, wanted: float, rng: Seed, cancel: threading.Event | None
) -> Likelihood:
    """The likelihood of about as many new frames as are `wanted`."""
    n_frames = int(min(wanted, MAX_FRAMES // layout.n_tiles))
    frames = simulate(flux, n_frames, rng=rng, detector=Detector(wiring=layout), cancel=cancel)
    return likelihood_of(frames, background=False, cancel=cancel)


def sampled_twice(
    layout: Layout,
    flux: Array,
    rates: Array,
    rng: Seed,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> list[Array]:
    """Two independent estimates of the matrices."""
    wanted = max(_PHOTONS_A_PIXEL / flux.mean(), 100 * math.prod(layout.tile), 100_000) / 2
    return [
        simulated(layout, flux, wanted, int(seed), cancel).fisher(
            rates, part_of(progress, k / 2, (k + 1) / 2)
        )
        for k, seed in enumerate(spawn_seeds(rng, 2))
    ]


def inverted_variance(
    layout: Layout,
    flux: Array,
    rates: Array,
    rng: Seed,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Array:
    """One frame's variance of each of the `rates`, from simulated frames."""
    # Inverting a noisy matrix errs upward, twice as much with half the frames.
    one, other = sampled_twice(layout, flux, rates, rng, progress, cancel)
    of_halves = (inverse_diagonal(one, rates) + inverse_diagonal(other, rates)) / 2
    return 2 * inverse_diagonal((one + other) / 2, rates) - of_halves


def inverse_diagonal(matrices: Array, rates: Array) -> Array:
    """The variance of each of the `rates` that is not zero."""
    # Scaled to a unit diagonal first, since pixels may differ by many decades.
    scale = np.maximum(np.einsum("kii->ki", matrices), 1e-300) ** -0.5
    scale *= rates.reshape(scale.shape) > 0
    scaled = matrices * scale[:, :, None] * scale[:, None, :]
    np.einsum("kii->ki", scaled)[:] = 1 + 1e-13
    return (np.abs(np.einsum("kii->ki", np.linalg.inv(scaled))) * scale**2).reshape(rates.shape)
