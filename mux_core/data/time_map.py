"""A map of lifetimes, delays or depths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.arguments import Array
from mux_core.data.histograms import Histograms
from mux_core.data.labelled import dataset
from mux_core.data.region import as_weights
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.fits import poisson, response, shapes
from mux_core.plot.arrivals import arrival_chart, map_images
from mux_core.plot.charts import Chart
from mux_core.plot.images import Images, Look

if TYPE_CHECKING:
    import xarray as xr

FEWEST_PHOTONS = 10
_CLEAR = 25  # twice the log of the likelihood ratio, by which light must stand out of background
_POOR = 1e-3  # the p-value below which a fit is flagged
_MANY_POOR = 0.05  # share of the fitted pixels
_EARLY = 0.1  # share of the period, by which a delay may be negative
_ENOUGH_FOR_RESPONSE = 2000  # photons


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TimeMap:
    """A lifetime, a delay or a depth for each pixel, fitted to its histogram.

    Attributes
    ----------
    quantity : {"lifetime", "delay", "depth"}
    value, std : ndarray, (rows, cols)
        In seconds, or for depth in metres. NaN where the photons are too few.
    amplitude, background : ndarray
        The photons a pulse in the decay or the echo, and those that come at any time.
    poor_fit : ndarray of bool
        Pixels that one component does not fit, by Pearson's chi-squared test at p < 0.001.
    warnings, notes, settings
        As in `Result`. A note says where the instrument response came from.
    """

    quantity: str
    value: Array
    std: Array
    amplitude: Array
    background: Array
    poor_fit: Array
    #: Internal: what was fitted, and how.
    fitter: "_Fitter"
    #: Internal: twice the log of the likelihood over that of background alone, of all pixels.
    evidence: float
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        """The unit of `value` and `std`."""
        return "m" if self.quantity == "depth" else "s"

    def plot(
        self,
        *,
        std: bool = False,
        colormap: str = "viridis",
        limits: tuple[float | None, float | None] | None = None,
        pitch_um: float | None = None,
    ) -> Any:
        """Return the map as `Result.plot` does. Times are drawn in ns; `limits` are in `unit`."""
        from mux_core.plot.elements import show

        return show(self.images(Look.of(colormap, limits, False, pitch_um))[: 1 + bool(std)])

    def plot_fit(self, mask: Any, *, log: bool = True) -> Any:
        """Return the histogram of a region with its own fit; `mask` is as in `Arrivals.plot`."""
        from mux_core.plot.elements import show

        return show(self.chart(mask, log=log))

    def images(self, look: Look) -> list[Images]:
        """Internal: the map and its standard deviation, to be drawn."""
        return map_images(self.quantity, self.value, self.std, look)

    def chart(self, mask: Any, *, log: bool = True) -> Chart:
        """Internal: the histogram of a region with its fit, to be drawn."""
        fitter = self.fitter
        region = fitter.histograms.of_region(as_weights(mask, self.value.shape) > 0)
        maps, curve = fitter.fit(region)
        found: Any = (self.quantity, *(maps[name][0, 0] for name in ("value", "std", "poor_fit")))
        return arrival_chart(*region.curve(), log=log, fit=curve, found=found)

    def maps(self) -> dict[str, tuple[Array, str]]:
        """Internal: each map with its unit."""
        light = "photons per pulse"
        units = {"value": self.unit, "std": self.unit, "amplitude": light, "background": light}
        return {
            name: (getattr(self, name), unit) for name, unit in (units | {"poor_fit": ""}).items()
        }

    @property
    def facts(self) -> dict[str, Any]:
        """Internal: what a file records of how the map came about."""
        return {name: getattr(self, name) for name in ("quantity", "warnings", "notes", "settings")}

    def to_xarray(self) -> "xr.Dataset":
        """Return the maps as a dataset over ``row`` and ``column``, each with its unit."""
        axes, maps = ("row", "column"), self.maps()
        return dataset(
            {name: (axes, values) for name, (values, _) in maps.items()},
            {name: (name, np.arange(n)) for name, n in zip(axes, self.value.shape, strict=True)},
            {name: unit for name, (_, unit) in maps.items() if unit},
            self.facts,
        )

    def __str__(self) -> str:
        known = self.value[~np.isnan(self.value)]
        said = "{} of {}x{}, {:,} pixels fitted".format(
            self.quantity, *self.value.shape, known.size
        )
        if not known.size:
            return said
        middle = np.median(known)
        shown = f"{middle:.4g} m" if self.unit == "m" else format_time(middle * 1e12)
        return f"{said}, median {shown}, {self.poor_fit.sum():,} flagged"

    def __repr__(self) -> str:
        return f"<TimeMap: {self}>"


@dataclass(frozen=True, eq=False)
class _Fitter:
    histograms: Histograms
    family: shapes.Family
    scale: float  # from seconds to the map's unit
    origin: float = 0.0  # the delay of the response as the family has it
    earliest: float = 0.0  # the least delay; the same echo a period later cannot be told from it

    def fit(self, histograms: Histograms) -> tuple[dict[str, Array], Array]:
        """Return the maps of these histograms, and the curve that fits the first."""
        counts, exposure = histograms.counts()
        mean, family, width = exposure.mean(axis=1), self.family, histograms.bin_width
        found = poisson.fit(counts, exposure / mean[:, None], family)
        value, step = (width * bins for bins in family.values(found.rows))
        poor = found.p_value < _POOR
        if family.lifetimes is None:
            value = (value + self.origin - self.earliest) % (
                histograms.ring * width
            ) + self.earliest
        else:
            poor |= (found.rows < 1) | (found.rows > len(family.table) - 2)
        enough = (found.amplitude >= FEWEST_PHOTONS) & (found.evidence > _CLEAR)
        values = {
            "value": np.where(enough, value * self.scale, np.nan),
            "std": np.where(enough, found.rows_std * step * self.scale, np.nan),
            "amplitude": found.amplitude / mean,
            "background": found.background / mean,
            "poor_fit": poor & enough,
            "evidence": found.evidence,
        }
        maps = {name: np.full(histograms.measured.shape, np.nan) for name in values}
        for name, image in maps.items():
            image[histograms.measured] = values[name]
        maps["poor_fit"] = maps["poor_fit"] == 1
        return maps, found.curve(family, 0, counts.shape[1]) / mean[0]


def fit_map(histograms: Histograms, quantity: str, scale: float, given: Any, name: str) -> TimeMap:
    """Fit every pixel. `given` is a response called `name`: histograms, counts, or None."""
    counts, exposure = histograms.counts()
    if histograms.phase.size < 8 or counts.sum() < FEWEST_PHOTONS:
        raise MuxError(
            f"A {quantity} needs 8 bins and {FEWEST_PHOTONS} photons at least, and there are "
            f"{histograms.phase.size} bins and {counts.sum():.0f} photons."
        )
    decays, width, photons = quantity == "lifetime", histograms.bin_width, counts.sum()
    if given is None:
        shape = (response.under_decays if decays else response.of_echoes)(
            counts, exposure / exposure.mean(), histograms.ring
        )
    else:
        shape, photons = _measured(given, histograms)
    del counts, exposure
    centre, spread = shapes.peak_and_width(shape)
    source = "fitted, as none was given" if given is None else f"taken from {name}"
    note = (
        f"The instrument response was {source}. It is {_time(spread * width)} wide at half height"
    )
    note += f" and peaks {_time(histograms.start + centre * width)} after the sync" * (
        decays or given is not None
    )
    family = (shapes.Family.of_lifetimes if decays else shapes.Family.of_delays)(shape)
    origin = histograms.start if given is None else 0.0
    early = _EARLY * histograms.ring * width
    fitter = _Fitter(histograms, family, scale, origin, origin if given is None else -early)
    maps: dict[str, Any] = fitter.fit(histograms)[0]
    if not decays and given is None:
        # A scene that lies across the sync is kept in one piece.
        turns = (maps["value"] / scale - origin) / histograms.period
        if (turns < _EARLY / 2).any() and (late := turns > 1 - _EARLY).any():
            fitter = replace(fitter, earliest=origin - early)
            maps["value"][late] -= histograms.period * scale
    maps["evidence"] = float(np.nansum(maps["evidence"]))
    warnings = _warnings(maps, histograms.measured, photons)
    return TimeMap(quantity=quantity, **maps, fitter=fitter, warnings=warnings, notes=(note + ".",))


def _measured(given: Any, histograms: Histograms) -> tuple[Array, float]:
    """Return a measured response on the ring of some histograms, and its number of photons."""
    if isinstance(given, Histograms):
        if abs(given.period / histograms.period - 1) > 1e-3:
            raise MuxError(
                f"The response was recorded with a pulse every {_time(given.period)}, and the "
                f"data with one every {_time(histograms.period)}."
            )
        whole = given.of_region(given.measured)
        counts = whole.flux[0, 0] / whole.gain[0, 0].mean()
    else:
        try:
            counts = np.asarray(given, float)
        except (TypeError, ValueError):
            counts = np.empty(0)
        if counts.shape != histograms.phase.shape or not np.isfinite(counts).all():
            raise MuxError(
                "The response must be a Recording, its arrivals, or a finite count for each of the "
                f"{histograms.phase.size} bins."
            )
        given = histograms
        if (counts % 1).any():  # a computed shape, which has no noise
            counts = counts * (1e9 / max(np.abs(counts).sum(), 1e-300))
    if not (light := shapes.above_background(counts.clip(0))).any():
        raise MuxError("The response has no peak that stands out of its background.")
    edges = given.start - histograms.start + np.arange(light.size + 1) * given.bin_width
    return shapes.resampled(light, edges / histograms.bin_width, histograms.ring), light.sum()


def _warnings(maps: dict[str, Array], measured: Array, photons: float) -> tuple[str, ...]:
    said, fitted = [], np.count_nonzero(~np.isnan(maps["value"]))
    if photons < _ENOUGH_FOR_RESPONSE:
        said.append(
            f"The response rests on {photons:,.0f} photons, and the error bars leave its noise out."
        )
    if 2 * fitted < measured.sum():
        said.append(
            f"{measured.sum() - fitted:,} of {measured.sum():,} pixels have too few photons above "
            "their background, and are NaN. Binning adds pixels together."
        )
    if (poor := maps["poor_fit"].sum()) > max(_MANY_POOR * fitted, 1):
        said.append(
            f"One component does not fit {poor:,} of {fitted:,} pixels. They may hold two "
            "lifetimes or surfaces, or the instrument response may be wrong."
        )
    return tuple(said)


def _time(seconds: float) -> str:
    return format_time(round(seconds * 1e12))
