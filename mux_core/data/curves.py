"""A region's light against time, and the correlation of two regions against their lag."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.arguments import Array
from mux_core.data.labelled import dataset
from mux_core.plot.charts import Axis, Chart, Series

if TYPE_CHECKING:
    import xarray as xr

_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_SIGMAS = 1.96  # of a 95% interval


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Curve:
    bin_seconds: float
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def _dataset(self, axis: str, x: Array, columns: dict[str, tuple[Array, str]]) -> "xr.Dataset":
        facts = {name: getattr(self, name) for name in _Curve.__annotations__}
        units = {axis: "s"} | {name: unit for name, (_, unit) in columns.items()}
        values = {name: (axis, column) for name, (column, _) in columns.items()}
        return dataset(values, {axis: (axis, x)}, units, facts)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LightCurve(_Curve):
    """The light of a region in bins of time, as `Recording.light_curve` returns it.

    Attributes
    ----------
    time : ndarray
        The seconds from the first tag to the start of each bin; if `folded`, from a cycle's start.
    rate, rate_std : ndarray
        Photons per second, with dead time made good, and the shot noise. NaN where none was seen
        for any time, as in an overflow.
    folded : bool
    rate_unit : str
    bin_seconds : float
    warnings, notes, settings
        As in `Result`.
    """

    time: Array
    rate: Array
    rate_std: Array
    folded: bool
    rate_unit: str

    def plot(self) -> Any:
        """Return the curve and its 95% band as a HoloViews object."""
        middles, y = self.time + self.bin_seconds / 2, Axis(self.rate_unit.capitalize(), "rate")
        return _plot("Phase" if self.folded else "Time", middles, y, self.rate, self.rate_std)

    def to_xarray(self) -> "xr.Dataset":
        """Return `rate` and `rate_std` along ``time``, or if folded ``phase``."""
        columns = {name: (getattr(self, name), self.rate_unit) for name in ("rate", "rate_std")}
        return self._dataset("phase" if self.folded else "time", self.time, columns)

    def __repr__(self) -> str:
        return f"<LightCurve: {self.time.size:,} bins of {self.bin_seconds:.4g} s>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Correlation(_Curve):
    """The correlation g² of two regions, as `Recording.correlation` returns it.

    Attributes
    ----------
    lag : ndarray
        The middle of each bin: the seconds by which the second region's photon is later.
    value, std : ndarray
        The pairs over those that chance gives, and the shot noise. NaN where all are hidden.
    chance : ndarray
        The pairs that chance gives. It dips at the lags at which some are hidden.
    bin_seconds : float
    warnings, notes, settings
        As in `Result`. A note says which lags and pixels are hidden.
    """

    lag: Array
    value: Array
    std: Array
    chance: Array

    def plot(self) -> Any:
        """Return g² and its 95% band as a HoloViews object."""
        return _plot("Lag", self.lag, Axis("g²", "g2"), self.value, self.std)

    def to_xarray(self) -> "xr.Dataset":
        """Return ``g2``, `std` and `chance` along ``lag``."""
        columns = {"g2": (self.value, "1"), "std": (self.std, "1")}
        return self._dataset("lag", self.lag, columns | {"chance": (self.chance, "pairs")})

    def __repr__(self) -> str:
        zero = self.lag.size // 2
        return f"<Correlation: g2(0) = {self.value[zero]:.4g} ± {self.std[zero]:.2g}>"


def _plot(name: str, seconds: Array, y: Axis, values: Array, std: Array) -> Any:
    from mux_core.plot.elements import show

    unit = next((unit for unit, size in _UNITS.items() if np.abs(seconds).max() >= size), "ns")
    band = values - _SIGMAS * std, values + _SIGMAS * std
    series = Series("Measured", seconds / _UNITS[unit], values, band=band)
    return show(Chart(Axis(f"{name} ({unit})", name.lower()), y, [series]))
