"""The arrival times of a pulsed recording in My data: settings, work, figures and files."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import param

import mux_core as mux
from mux_core.durations import format_time, picoseconds
from mux_core.io.arrivals_file import arrivals_bytes
from mux_core.plot.charts import Chart, Series
from mux_core.plot.images import Images, Look, Panel
from mux_core.plot.style import Style
from mux_dashboard.views.base import Download
from mux_dashboard.views.drawing import figure_downloads
from mux_dashboard.views.my_data.fields import text
from mux_dashboard.views.my_data.region import slices

DISPLAY = ("time_map", "gate")
_QUANTITIES = ("lifetime", "delay", "depth")
_MEAN_RANGE = 300  # from the peak of the mean histogram to the floor on which it is drawn
_SHORTEST_DECAY = 3  # bins; a shorter one is an echo's tail


class TimingFields(param.Parameterized):
    """The settings of arrival times."""

    response = param.Parameter(precedence=-1, doc="A recording of the instrument response.")
    binning = param.Integer(
        1,
        bounds=(1, 64),
        label="Binning",
        doc="For dim data: add up the arrival times of squares with a side of so many pixels.",
    )
    time_map: Any = param.Selector(
        default="auto",
        objects={"Automatic": "auto", **{name.capitalize(): name for name in _QUANTITIES}},
        label="Map",
        doc="With pulsed light and a sync: what is fitted to each pixel's arrival times. "
        "Automatic shows lifetime or depth, whichever fits better.",
    )
    gate = text("Gate", "From when to when after the sync the gated image counts: 8ns, 20ns.")


def gate_of(typed: str) -> tuple[float, float] | None:
    """Return the seconds at which a gate opens and shuts, or None if it is blank."""
    if not typed.strip():
        return None
    ends = [
        picoseconds(end, "Each end of the gate") / 1e12 for end in re.split(r"(?<=s)\s*[,;]", typed)
    ]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise mux.MuxError(f"A gate is a time and a later one, as in 8ns, 20ns, not {typed!r}.")
    return ends[0], ends[1]


@dataclass(frozen=True)
class Timed:
    """A recording's histograms, and each map of them."""

    arrivals: mux.Arrivals
    maps: dict[str, mux.TimeMap]
    binning: int

    @classmethod
    def of(cls, recording: mux.Recording, response: Any, binning: int, **job: Any) -> Timed:
        arrivals = recording.arrivals(**job).binned(binning)
        response = response and response.arrivals(cancel=job["cancel"])
        maps = {name: getattr(arrivals, name)(response) for name in _QUANTITIES}
        return cls(arrivals, maps, binning)

    @property
    def likeliest(self) -> str:
        """Lifetime if decays explain the histograms better than echoes, and else depth."""
        decays, echoes = self.maps["lifetime"], self.maps["depth"]
        known = decays.value[~np.isnan(decays.value)]
        long = known.size and np.median(known) > _SHORTEST_DECAY * self.arrivals.bin_width
        return "lifetime" if long and decays.evidence > echoes.evidence else "depth"


@dataclass(frozen=True)
class TimesShown:
    """Arrival times as the user looks at them. Settings that do not suit them are left out."""

    timed: Timed
    fitted: mux.TimeMap
    region: tuple[slice, slice]  # of the map, whose pixels may be binned
    gate: tuple[float, float]
    look: Look

    @classmethod
    def of(cls, timed: Timed, view: Any) -> TimesShown:
        arrivals, name, side = timed.arrivals, view.time_map, timed.binning
        light, region, gate = np.nansum(arrivals.flux, axis=2), None, None
        with suppress(mux.MuxError):
            if typed := slices(view.region):
                region = tuple(slice(s.start // side, -(-s.stop // side)) for s in typed)
        with suppress(mux.MuxError):
            gate = gate_of(view.gate)
        if region is None or not arrivals.histograms.measured[region].any():
            row, col = np.unravel_index(light.argmax(), light.shape)
            region = slice(row, row + 1), slice(col, col + 1)
        rows, cols = (slice(*s.indices(n)[:2]) for s, n in zip(region, light.shape, strict=True))
        if gate is None or gate[1] - gate[0] > arrivals.period:
            pooled = np.nansum(arrivals.flux, axis=(0, 1))
            shares = np.cumsum((pooled - np.median(pooled)).clip(0))
            first, last = arrivals.phase[
                np.searchsorted(shares, shares[-1] * np.array([0.5, 0.97]))
            ]
            gate = float(first - arrivals.bin_width / 2), float(last + arrivals.bin_width / 2)
        fitted = timed.maps[timed.likeliest if name == "auto" else name]
        return cls(timed, fitted, (rows, cols), gate, Look(view.colormap))

    def map(self) -> Images:
        """Return the map, in other colours than the image."""
        images = self.fitted.images(self.look.for_spread())[0]
        known, flagged = ~np.isnan(self.fitted.value), self.fitted.poor_fit.sum()
        note = f"{known.sum():,} pixels fitted" + f", {flagged:,} of them poorly" * bool(flagged)
        return replace(images, panels=[replace(images.panels[0], note=note)])

    def gated(self) -> Images:
        """Return the image of the light within the gate."""
        note = "From {} to {} after the sync".format(*(format_time(1e12 * t) for t in self.gate))
        panel = Panel(self.timed.arrivals.gate(*self.gate)[0], "In the gate", note)
        return Images([panel], "Photons per pixel per pulse", self.look)

    def chart(self) -> Chart:
        """Return the region's histogram and fit, over the mean of all pixels."""
        chart, everything = self.fitted.chart(self.region), self.timed.arrivals.chart().series[0]
        measured = self.timed.arrivals.histograms.measured
        mean = np.nan_to_num(everything.y) * measured[self.region].sum() / measured.sum()
        floor = mean.max() / _MEAN_RANGE
        behind = Series(
            "Mean of all pixels", everything.x, mean.clip(floor), kind="guide", style=Style()
        )
        # Only the part of the period that holds light, or the gate, is drawn.
        ends = [*everything.x[mean >= floor][[0, -1]], *np.multiply(self.gate, 1e9)]
        middle, reach = (min(ends) + max(ends)) / 2, 0.6 * np.ptp(ends)
        series = [
            replace(one, y=np.where(abs(one.x - middle) <= reach, one.y, np.nan))
            for one in (behind, *chart.series)
        ]
        spans = (
            f"{name} {s.start}" if s.stop == s.start + 1 else f"{name}s {s.start} to {s.stop - 1}"
            for name, s in zip(("Row", "column"), self.region, strict=True)
        )
        title = f"{', '.join(spans)}{' of the map' * (self.timed.binning > 1)}. {chart.title}"
        return replace(chart, series=series, title=title)

    def remarks(self) -> list[tuple[str, str]]:
        """Return what the fit has to say beyond the recording, as (text, kind of note)."""
        arrivals, fitted = self.timed.arrivals, self.fitted
        said = [(text, "warning") for text in fitted.warnings if text not in arrivals.warnings]
        return [*said, (fitted.notes[-1], "info")]

    def downloads(self) -> list[Download]:
        name, entries = self.fitted.quantity, []
        for label, stem, found in (
            (f"{name.capitalize()} map", name, self.fitted),
            ("Arrival times", "arrivals", self.timed.arrivals),
        ):
            for kind, said in (("tif", "ImageJ stack"), ("nc", "NetCDF")):
                make = partial(arrivals_bytes, found, kind)
                entries.append(Download(f"{label}: {said}", f"{stem}.{kind}", make))
        figure = figure_downloads(
            lambda: [self.map(), self.chart()], f"{name}_figure", "Map and fit"
        )
        return [*entries, figure[0]]

    def report(self) -> Any:
        from mux_dashboard.report import page

        pictures = (page.pictures(images) for images in (self.map(), self.gated()))
        said = (page.text(text) for text, _ in self.remarks())
        return page.section("Arrival times", *pictures, page.charts([self.chart()]), *said)
