"""What histograms of arrival times show, and the maps that are fitted to them."""

from dataclasses import replace

import numpy as np

from mux_core.arguments import Array
from mux_core.plot.charts import Axis, Chart, Series
from mux_core.plot.images import Images, Look, Panel
from mux_core.plot.style import Style

_OUTLYING = 0.5  # per cent of the pixels at either end, which do not set the colours
_MOST_POINTS = 2000
_UNITS = {"lifetime": (1e9, "ns"), "delay": (1e9, "ns"), "depth": (1.0, "m")}


def map_images(quantity: str, value: Array, std: Array, look: Look) -> list[Images]:
    """Return a map and its standard deviation. The colours span the values, and not from 0."""
    (factor, unit), known = _UNITS[quantity], value[~np.isnan(value)]
    ends = np.percentile(known, [_OUTLYING, 100 - _OUTLYING]) if known.size else np.zeros(2)
    low, high = (float(end * factor) for end in ends)
    low = low if look.low is None else look.low * factor
    high = high if look.high is None else look.high * factor
    limits = (low, high) if low < high else (None, high) if look.high else (low, None)
    title = quantity.capitalize()
    label, shown = f"{title} ({unit})", replace(look, low=limits[0], high=limits[1])
    return [
        Images([Panel(value * factor, title)], label, shown),
        Images([Panel(std * factor, "Standard deviation")], label, look.for_spread()),
    ]


def arrival_chart(
    phase: Array,
    flux: Array,
    std: Array,
    *,
    log: bool,
    fit: Array | None = None,
    found: tuple[str, float, float, bool] | None = None,
) -> Chart:
    """Return a histogram, with any `fit` and what it `found`: a quantity, its value and so on.

    Bins are joined until the highest holds a hundred counts, or a peak has three.
    """
    most = (flux**2 / np.maximum(std**2, 1e-300)).max()
    half_high = np.count_nonzero(flux > flux.max() / 2)
    joined = int(max(np.ceil(phase.size / _MOST_POINTS), min(100 / max(most, 1), half_high / 3), 1))
    starts = np.arange(0, phase.size, joined)
    sizes = np.diff(starts, append=phase.size)
    per_ns = 1e-9 / (phase[1] - phase[0]) if phase.size > 1 else 1.0

    def mean(values: Array) -> Array:
        return np.add.reduceat(values, starts) / sizes

    x, y, error = mean(phase) * 1e9, mean(flux) * per_ns, np.sqrt(mean(std**2) / sizes) * per_ns
    notes = [f"± {one:.2g}" for one in error]
    photon = (error**2 / np.maximum(y, 1e-300))[y > 0].min(initial=np.inf)
    y = np.where(log & (y < photon / 10), np.nan, y)  # the remains of ghosts would stretch the axis
    series = [Series("Photons", x, y, kind="marks", style=Style("#1F7BC0"), notes=notes)]
    title = ""
    if fit is not None and found is not None:
        curve = mean(fit) * per_ns
        curve = np.where(log & (curve < photon / 10) | np.isnan(found[1]), np.nan, curve)
        series.append(Series("Fit", x, curve, kind="guide", style=Style("#D55E00")))
        title = _described(*found)
    light = Axis("Photons per pulse and ns", "photons", log=log)
    return Chart(Axis("Time after the sync (ns)", "ns"), light, series, title)


def _described(quantity: str, value: float, std: float, poor: bool) -> str:
    if np.isnan(value):
        return f"Too few photons for a {quantity}"
    factor, unit = _UNITS[quantity]
    places = int(np.clip(1 - np.floor(np.log10(std * factor)), 0, 6))
    said = f"{quantity.capitalize()} {value * factor:.{places}f} ± {std * factor:.{places}f} {unit}"
    return said + " (one component does not fit)" * bool(poor)
