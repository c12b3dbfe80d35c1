"""What a prior needs from an estimator."""

from typing import NamedTuple

import numpy as np

from mux_core.arguments import Array


class Evidence(NamedTuple):
    """An unbiased image and a model of its noise, each (m, n) and in the unit of the flux.

    A clipped estimate is biased wherever it is noisy, and an error bar that grows with its own
    estimate trusts the pixels that came out low by chance. So `estimate` may be negative, and a
    pixel's variance is ``floor + gain * flux``, at whatever flux the prior believes in.
    """

    estimate: Array
    floor: Array  # the variance of a dark pixel: ghosts, accidental pairs, a dark frame
    gain: Array  # what one photon adds to the estimate

    @classmethod
    def of(cls, estimate: Array, variance: Array, exposure: float | Array) -> "Evidence":
        """From an unclipped estimate, its variance at ``estimate.clip(0)``, and the frames seen."""
        gain = np.broadcast_to(1 / np.maximum(exposure, 1e-12), estimate.shape)
        return cls(estimate, np.maximum(variance - gain * estimate.clip(0), 0), gain)

    def plus(self, other: "Evidence") -> "Evidence":
        """The evidence of two exposures together, whose gains count by their photons."""
        a, b = (max(np.nansum(each.estimate), 1) for each in (self, other))
        gain = (a * self.gain + b * other.gain) / (a + b)
        return Evidence(self.estimate + other.estimate, self.floor + other.floor, gain)

    def variance(self, flux: Array) -> Array:
        """The variance of `estimate` if the truth is `flux`."""
        return self.floor + self.gain * flux.clip(0)
