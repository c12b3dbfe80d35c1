"""The fully addressed readout: the ceiling for every method."""

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array, Seed, as_count, as_flux, spawn_seeds
from mux_core.data.result import Result
from mux_core.estimators.common import flux_from_counts
from mux_core.likelihood.model import standard_deviation


def full_readout(flux: ArrayLike, n_frames: int, *, rng: Seed = None) -> Result:
    """Simulate an array with a wire for every pixel, and return its estimate of `flux`.

    This is a simulation, not a method: it needs the truth, which `Frames` never holds.

    Examples
    --------
    >>> full_readout([[0.1, 0.8], [0.5, 0.2]], 1_000_000, rng=0).flux.round(1)
    array([[0.1, 0.8],
           [0.5, 0.2]])
    """
    flux, n_frames = as_flux(flux), as_count(n_frames, "n_frames", least=1)
    on = np.random.default_rng(spawn_seeds(rng, 2)).binomial(n_frames, -np.expm1(-flux))
    return from_pixel_counts(on, n_frames)


def from_pixel_counts(on: Array, n_frames: int) -> Result:
    """Return the image of an array whose pixels were each seen to be `on` so many times."""
    estimate, saturated = flux_from_counts(on, n_frames)
    return Result(
        method="full",
        label="Full readout",
        flux=estimate,
        std=standard_deviation(np.expm1(estimate), n_frames),
        n_frames=n_frames,
        frames_used=n_frames,
        saturated=saturated,
        unmeasured=np.zeros(estimate.shape, bool),
    )
