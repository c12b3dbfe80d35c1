"""When in the pulse the photons of each pixel came."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.arguments import Array, as_count
from mux_core.data.histograms import Histograms
from mux_core.data.labelled import dataset
from mux_core.data.region import as_weights
from mux_core.data.time_map import TimeMap, fit_map
from mux_core.durations import format_time, picoseconds
from mux_core.errors import MuxError
from mux_core.plot.arrivals import arrival_chart
from mux_core.plot.charts import Chart

if TYPE_CHECKING:
    import xarray as xr

FLUX_UNIT = "photons per pulse"
_LIGHT_SPEED = 299_792_458.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Arrivals:
    """Each pixel's histogram of the time since the sync, without ghosts and pile-up.

    Attributes
    ----------
    flux : ndarray, (rows, cols, bins)
        The photons a pulse in each bin, which add up to the image. NaN on unmeasured pixels.
    phase : ndarray, (bins,)
        The middle of each bin, in seconds after the sync.
    bin_width, period : float
        In seconds. A whole number of bins makes a period.
    n_pulses : int
    warnings, notes, settings
        As in `Result`.
    """

    flux: Array
    phase: Array
    bin_width: float
    period: float
    n_pulses: int
    #: Internal: the flux that one count stands for, in each bin.
    gain: Array
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def std(self) -> Array:
        """The standard deviation of `flux`. Its squares add up, so an empty bin's is nearly 0."""
        return np.sqrt(self.gain * (self.flux + self.gain / self.phase.size))

    @property
    def histograms(self) -> Histograms:
        """Internal: the counts and their exposure, as fits take them."""
        return Histograms(self.flux, self.gain, self.phase, self.bin_width, self.period)

    def gate(self, start: Any, stop: Any) -> tuple[Array, Array]:
        """Return the flux from one time after the sync to another, and its standard deviation.

        A bin that an end cuts counts in part. A gate may run on into the next period.
        """
        low, high = picoseconds(start, "start") / 1e12, picoseconds(stop, "stop") / 1e12
        if not 0 < high - low <= self.period + 1e-12:
            raise MuxError(
                f"A gate must end after it starts, within a period of {self._time(self.period)}, "
                f"but this one runs from {self._time(low)} to {self._time(high)}."
            )
        ends = (self.phase + self.bin_width / 2 - low) % self.period + [[0], [self.period]]
        inside = np.minimum(ends, high - low) - np.maximum(ends - self.bin_width, 0)
        shares = inside.clip(0).sum(axis=0) / self.bin_width
        return self.flux @ shares, np.sqrt(self.std**2 @ shares**2)

    def binned(self, pixels: int) -> "Arrivals":
        """Return the histograms of squares with a side of so many pixels, for dim data."""
        if (side := as_count(pixels, "binning", least=1)) == 1:
            return self
        flux, gain = self.histograms.binned(side)
        said = f"Squares of {side}×{side} pixels were added up."
        return replace(self, flux=flux, gain=gain, notes=(*self.notes, said))

    def lifetime(self, response: Any = None, *, binning: int = 1) -> TimeMap:
        """Return each pixel's lifetime in seconds: one exponential decay on an even background.

        Parameters
        ----------
        response : Arrivals, Recording or array_like, optional
            The instrument response: a recording of scattered laser light on the same set-up, or
            counts in these bins. Without it, a response is fitted to the rise of the decays.
        binning : int
            Add up squares with a side of so many pixels first. The map is then smaller.
        """
        return self._map("lifetime", response, binning)

    def delay(self, response: Any = None, *, binning: int = 1) -> TimeMap:
        """Return each pixel's delay in seconds: one echo of the pulse on an even background.

        It counts from the sync or, with a `response`, from the echo in that. The parameters are
        those of `lifetime`.
        """
        return self._map("delay", response, binning)

    def depth(
        self, response: Any = None, *, binning: int = 1, refractive_index: float = 1.0
    ) -> TimeMap:
        """Return each pixel's distance in metres, from the `delay` of light there and back."""
        if not (isinstance(refractive_index, Real) and 1 <= float(refractive_index) < 10):
            raise MuxError(f"refractive_index must be from 1 to 10, not {refractive_index!r}.")
        return self._map("depth", response, binning, _LIGHT_SPEED / 2 / refractive_index)

    def plot(self, mask: Any = None, *, log: bool = True) -> Any:
        """Return the histogram of a region as a HoloViews object, by default that of all pixels.

        `mask` is a map of booleans, slices, or one pixel as ``(row, col)``.
        """
        from mux_core.plot.elements import show

        return show(self.chart(mask, log=log))

    def chart(self, mask: Any = None, *, log: bool = True) -> Chart:
        """Internal: what `plot` draws."""
        shape = self.flux.shape[:2]
        chosen = np.ones(shape, bool) if mask is None else as_weights(mask, shape) > 0
        return arrival_chart(*self.histograms.of_region(chosen).curve(), log=log)

    def to_xarray(self) -> "xr.DataArray":
        """Return `flux` over ``row``, ``column`` and ``H``, with `std` as a coordinate.

        ``H`` is the phase in nanoseconds, and the attribute ``frequency`` is in MHz, as phasorpy
        has them: its ``phasor_from_signal`` takes this array as it is.
        """
        return self.to_dataset().set_coords("std")["flux"].assign_attrs(self.to_dataset().attrs)

    def to_dataset(self) -> "xr.Dataset":
        """Internal: what a NetCDF file holds."""
        axes, (m, n, _) = ("row", "column", "H"), self.flux.shape
        coordinates = dict(zip(axes, (np.arange(m), np.arange(n), self.phase * 1e9), strict=True))
        return dataset(
            {"flux": (axes, self.flux), "std": (axes, self.std)},
            {name: (name, values) for name, values in coordinates.items()},
            {"flux": FLUX_UNIT, "std": FLUX_UNIT, "H": "ns"},
            {"frequency": 1e-6 / self.period, **self.facts},
        )

    @property
    def facts(self) -> dict[str, Any]:
        """Internal: what a file records of how these came about."""
        names = ("bin_width", "period", "n_pulses", "warnings", "notes", "settings")
        return {name: getattr(self, name) for name in names}

    def __str__(self) -> str:
        size = "{}x{}, {} bins".format(*self.flux.shape)
        light = f"{np.nansum(self.flux):.4g} photons a pulse, {self.n_pulses:,} pulses"
        return f"{size} of {self._time(self.bin_width)}, {light}"

    def __repr__(self) -> str:
        return f"<Arrivals: {self}>"

    def _map(self, quantity: str, response: Any, binning: int, scale: float = 1.0) -> TimeMap:
        if hasattr(response, "arrivals"):
            response = response.arrivals()
        own, named = self.binned(binning), "the counts that were given"
        if isinstance(response, Arrivals):
            named, response = response.settings.get("file", named), response.histograms
        found = fit_map(own.histograms, quantity, scale, response, named)
        said: dict[str, Any] = {
            key: (*getattr(own, key), *getattr(found, key)) for key in ("warnings", "notes")
        }
        return replace(found, **said, settings=own.settings)

    @staticmethod
    def _time(seconds: float) -> str:
        return format_time(seconds * 1e12)
