"""An array's dark rates, efficiencies, faulty pixels and lines."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.files.text import Source
from mux_core.plot.charts import Axis, Chart, Series
from mux_core.plot.display import html_table
from mux_core.plot.images import Images, Look, Panel
from mux_core.plot.style import Style, number
from mux_core.recording.characterisation import file
from mux_core.recording.corrections import time_ratio
from mux_core.stream.setup import Setup

if TYPE_CHECKING:
    import pandas as pd

HOT, DEAD = 10.0, 0.1  # times the median pixel's dark rate, and its response
_SURE = 3  # standard deviations by which a dead pixel lies below the median
_NOISY = 0.1  # a relative error of the efficiencies that earns a warning
_BINS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Characterisation:
    """What `characterise` found. It is also what ``calibration=`` takes, as is its saved file.

    Attributes
    ----------
    dark, flat : Result
    setup : Setup
        The channel map, with the delays and the timing that the flat showed.
    """

    dark: Result
    flat: Result
    setup: Setup
    _timing: dict[str, Array]

    @property
    def layout(self) -> Layout:
        """The array and its wiring."""
        return self.flat.layout or Layout(self.flat.flux.shape)

    @property
    def dark_unit(self) -> str:
        """The unit of `dark_rate`: counts per second, or per frame if its length is not known."""
        return "counts per second" if self.dark.frame_seconds else "counts per frame"

    @property
    def dark_rate(self) -> Array:
        """The (m, n) map of dark counts, in `dark_unit`."""
        return np.where(
            self.flat.unmeasured, np.nan, self.dark.flux / (self.dark.frame_seconds or 1)
        )

    @property
    def efficiency(self) -> Array:
        """The (m, n) map of flat less dark, over its mean on the pixels that are not dead."""
        return self._response[0] / np.nanmean(self._response[0][~self.dead])

    @property
    def efficiency_std(self) -> Array:
        """The standard deviation of `efficiency`."""
        return self._response[1] / np.nanmean(self._response[0][~self.dead])

    @cached_property
    def hot(self) -> Array:
        """The mask of pixels with over ten times the median dark rate, and its error bar."""
        assert self.dark.std is not None
        return self.dark.flux > HOT * max(np.nanmedian(self.dark.flux), np.nanmedian(self.dark.std))

    @cached_property
    def dead(self) -> Array:
        """The mask of pixels on dead lines, or clearly under a tenth of the median response."""
        response, std = self._response
        usual = np.nanmedian(response)
        silent = (response < DEAD * usual) & (response + _SURE * std < usual)
        return silent | (np.isnan(response) & ~self.layout.unmeasured())

    @property
    def pixel_yield(self) -> float:
        """The share of the pixels that are neither hot nor dead, of those that are wired apart."""
        return float(np.mean(~(self.hot | self.dead)[~self.layout.unmeasured()]))

    @property
    def faulty_pixels(self) -> "pd.DataFrame":
        """A table of the hot and dead pixels: row, col, fault, dark_rate and efficiency."""
        import pandas as pd

        at = np.nonzero(self.hot | self.dead)
        fault = np.array(["", "hot", "dead", "hot and dead"])[self.hot[at] + 2 * self.dead[at]]
        maps = {"dark_rate": self.dark_rate[at], "efficiency": self.efficiency[at]}
        return pd.DataFrame({"row": at[0], "col": at[1], "fault": fault, **maps})

    @property
    def lines(self) -> "pd.DataFrame":
        """A table of each line's channel, delay, jitter, dead time, crosstalk and own dark rate.

        Times are in seconds. `crosstalk` is the chance that a tag also fires a neighbouring line.
        What the recordings cannot show is NaN, as is all timing in frames.
        """
        import pandas as pd

        count, alone = self.layout.n_lines, self.dark.line_background
        channels = self.setup.channels if self.setup.has_map else [None] * count
        columns = {
            "line": [self.layout.line_name(line) for line in range(count)],
            "channel": pd.array(channels, "Int64"),
            **{name: self._timing.get(name, np.nan) for name in file.TIMING},
            "dark_rate": 0.0 if alone is None else alone.clip(0) / (self.dark.frame_seconds or 1),
        }
        return pd.DataFrame(columns)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the two recordings."""
        images = {"Dark": self.dark, "Flat": self.flat}
        said = [f"{name}: {text}" for name, image in images.items() for text in image.warnings]
        if (noise := np.nanmedian(self.efficiency_std)) > _NOISY:
            said.append(f"Each efficiency is uncertain by {noise:.0%}. Record a longer flat.")
        return tuple(said)

    def summary(self) -> dict[str, str]:
        """Return the main figures, as names and text."""
        good, noise = ~(self.hot | self.dead), np.nanmedian(self.efficiency_std)
        return {
            "Array": self.layout.describe(),
            "Yield": f"{self.pixel_yield:.1%}",
            "Hot pixels": f"{self.hot.sum():,}",
            "Dead pixels": f"{self.dead.sum():,}",
            "Median dark rate": f"{number(np.nanmedian(self.dark_rate))} {self.dark_unit}",
            "Spread of efficiency": f"{np.nanstd(self.efficiency[good]):.1%} rms",
            "Error of an efficiency": f"{noise:.1%}",
        }

    def figures(self) -> list[Images | Chart]:
        """Internal: the map and the histogram of the dark rate, and those of the efficiency."""
        dark, unit = self.dark_rate, self.dark_unit
        name = "Relative efficiency"
        return [
            Images([Panel(dark, "Dark rate")], unit.capitalize(), Look("magma", log=True)),
            _histogram(dark, Axis(f"Dark rate ({unit})", "Dark rate", log=True)),
            Images([Panel(self.efficiency, name)], name),
            _histogram(self.efficiency, Axis(name, name)),
        ]

    def plot(self) -> Any:
        """Return a HoloViews layout of the maps and histograms of dark rate and efficiency."""
        from mux_core.plot.elements import show

        return show(self.figures())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibration file, a versioned NPZ of the two images and the set-up."""
        file.write(path, self.dark, self.flat, self.setup, self._timing)

    @classmethod
    def load(cls, source: Source, *, name: str | None = None) -> "Characterisation":
        """Read a calibration file, or its content. `name` is for messages."""
        return cls(*file.read(source, name))

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        assert self.flat.std is not None and self.dark.std is not None
        scale = time_ratio(self.flat, self.dark)
        std = np.hypot(self.flat.std, scale * self.dark.std)
        return self.flat.flux - scale * self.dark.flux, std

    def __repr__(self) -> str:
        return "\n".join([*(f"{k}: {text}" for k, text in self.summary().items()), *self.warnings])

    def _repr_html_(self) -> str:
        said = {"Warnings": " ".join(self.warnings)} if self.warnings else {}
        return html_table("Characterisation", self.summary() | said, self.efficiency)


def dark_and_flat(calibration: Any, dark: Any = None, flat: Any = None) -> tuple[Any, Any]:
    """Return the dark and the flat of a calibration or its file, unless others are given."""
    if calibration is None:
        return dark, flat
    if isinstance(calibration, str | bytes | os.PathLike):
        calibration = Characterisation.load(calibration)
    if not isinstance(calibration, Characterisation):
        kind = type(calibration).__name__
        raise MuxError(f"calibration must be a Characterisation or its file, not {kind}.")
    return calibration.dark if dark is None else dark, calibration.flat if flat is None else flat


def _histogram(values: Array, axis: Axis) -> Chart:
    values = values[np.isfinite(values)]
    shown = values[values > 0] if axis.log else values
    edges = np.histogram_bin_edges(np.log(shown) if axis.log else shown, _BINS)
    counts = np.histogram(np.log(shown) if axis.log else shown, edges)[0]
    edges = np.exp(edges) if axis.log else edges
    look: dict[str, Any] = {"kind": "bars", "style": Style("#0072B2"), "width": np.diff(edges)}
    bars = Series("Pixels", (edges[:-1] + edges[1:]) / 2, counts, **look)
    unseen = f"{values.size - shown.size:,} pixels with no count are not shown"
    return Chart(
        axis, Axis("Pixels", "Pixels", log=True), [bars], unseen * (shown.size < values.size)
    )
