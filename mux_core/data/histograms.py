"""Histograms of arrival times as counts with an exposure, for adding and fitting them."""

from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.errors import MuxError

_RING_OVER_GATE = 4  # a longer period is cut short for fitting, as nothing comes round it


@dataclass(frozen=True, eq=False)
class Histograms:
    """The fields are those of `Arrivals`. A count is the flux over the gain."""

    flux: Array
    gain: Array
    phase: Array
    bin_width: float
    period: float

    @property
    def start(self) -> float:
        """The phase at which the first bin begins."""
        return float(self.phase[0] - self.bin_width / 2)

    @property
    def ring(self) -> int:
        """The bins after which the light repeats."""
        return min(round(self.period / self.bin_width), _RING_OVER_GATE * self.phase.size)

    @property
    def measured(self) -> Array:
        return ~np.isnan(self.flux[:, :, 0])

    def counts(self) -> tuple[Array, Array]:
        """Return the counts of the measured pixels, and their exposure in pulses."""
        exposure = 1 / self.gain[self.measured]
        return self.flux[self.measured] * exposure, exposure

    def binned(self, side: int) -> tuple[Array, Array]:
        """Return the flux and the gain of squares of pixels, less those that are unmeasured."""

        def summed(values: Array) -> Array:
            for axis in (0, 1):
                values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis)
            return values

        flux = np.nan_to_num(self.flux)
        # Variances add, so each pixel's gain counts by its light.
        light = (flux.sum(axis=2, keepdims=True) + 1e-30) * self.measured[:, :, None]
        total = np.where(summed(light) > 0, summed(light), np.nan)
        return summed(flux) + 0 * total, summed(np.nan_to_num(self.gain) * light) / total

    def of_region(self, chosen: Array) -> "Histograms":
        """Return the one histogram of the `chosen` pixels together."""
        if not (chosen := chosen & self.measured).any():
            raise MuxError("Every pixel of the region is unmeasured.")
        row = replace(self, flux=self.flux[chosen][None], gain=self.gain[chosen][None])
        flux, gain = row.binned(int(chosen.sum()))
        return replace(self, flux=flux, gain=gain)

    def curve(self) -> tuple[Array, Array, Array]:
        """Return the phases, the flux and its standard deviation, of the first pixel."""
        return self.phase, self.flux[0, 0], np.sqrt(self.flux[0, 0] * self.gain[0, 0])
