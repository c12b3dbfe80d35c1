"""What a row of images shows: arrays, their titles, and one colour scale."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mux_core import metrics
from mux_core.errors import MuxError

#: The colour maps on offer, as Matplotlib names them, and their labels.
COLORMAPS = {"viridis": "Viridis", "gray": "Grey", "magma": "Magma", "cividis": "Cividis"}
DIVERGING = "RdBu_r"
PER_FRAME, PER_SECOND = "Photons per pixel per frame", "Photons per pixel per second"

_MOST_OBLONG = 3.0
#: The share of the pixels that may be hot, and how far above the others they must be.
_HOT_SHARE, _HOT_FACTOR = 0.005, 2.0
_LOG_RANGE = 1e4


@dataclass(frozen=True)
class Look:
    """How values become colours. A limit of None is chosen from the images."""

    colormap: str = "viridis"
    low: float | None = None
    high: float | None = None
    log: bool = False
    pitch_um: float | None = None  # from one pixel to the next, for axes in µm and a scale bar

    def __post_init__(self) -> None:
        pitch = self.pitch_um
        if pitch is not None and not (isinstance(pitch, Real) and 1e-3 <= pitch <= 1e6):
            raise MuxError(f"pitch_um must be a number of micrometres, such as 50, not {pitch!r}.")
        if self.colormap not in (*COLORMAPS, DIVERGING):
            raise MuxError(
                f"Unknown colour map {self.colormap!r}; choose from {', '.join(COLORMAPS)}, "
                "or restyle the figure with .opts(cmap=...)."
            )
        for limit in (self.low, self.high):
            if limit is not None and not (isinstance(limit, Real) and math.isfinite(limit)):
                raise MuxError(f"A contrast limit must be a finite number or None, not {limit!r}.")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise MuxError(
                f"The contrast limits must rise, but they go from {self.low:g} to {self.high:g}."
            )

    @classmethod
    def of(cls, colormap: str, limits: Any, log: bool, pitch_um: float | None = None) -> "Look":
        """Return the look that the arguments of a ``plot`` method ask for."""
        try:
            low, high = (None, None) if limits is None else limits
        except (TypeError, ValueError):
            raise MuxError(f"limits must be a pair, (low, high), not {limits!r}.") from None
        return cls(colormap, low, high, log, pitch_um)

    def for_spread(self) -> "Look":
        """Return the look of the standard deviations that go with images of this look."""
        colormap = "gray" if self.colormap == "gray" else "magma"
        return replace(self, colormap=colormap, low=None, high=None)

    def scale(self, arrays: Iterable[np.ndarray]) -> "Scale":
        """Return the one scale on which to draw `arrays`.

        By default it runs from 0 to the brightest pixel, leaving out a few that are far brighter
        than all the others. A log scale has room for those too, and ignores limits of 0 or less.
        """
        tops, peak, least = [0.0], 0.0, math.inf
        for array in arrays:
            values = array[np.isfinite(array)]
            values = np.abs(values) if self.colormap == DIVERGING else values
            if (lit := values[values > 0]).size:
                peak = max(peak, float(lit.max()))
                tops.append(peak if self.log else _top(values))
                least = min(least, float(np.quantile(lit, 0.02))) if self.log else least
        low, high = (None if self.log and (v or 0) <= 0 else v for v in (self.low, self.high))
        if high is None:
            high = max(tops) or 1.0
            if low is not None and high <= low:
                high = peak if peak > low else low + (abs(low) or 1.0)
        if self.colormap == DIVERGING:
            low = -high
        elif low is None and self.log:
            low = min(max(least, high / _LOG_RANGE), high / 10)
        elif low is None:
            low = 0.0 if high > 0 else high - (abs(high) or 1.0)
        return Scale(self.colormap, float(low), float(high), self.log, peak)


PLAIN = Look()


class Scale(NamedTuple):
    """A look with its limits settled. `peak` is the largest value, which may be above `high`."""

    colormap: str
    low: float
    high: float
    log: bool
    peak: float

    def position(self, values: Any) -> np.ndarray:
        """Return where `values` lie on the colour bar, from 0 to 1."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)


def _top(values: np.ndarray) -> float:
    peak = float(values.max())
    if values.size < 9:
        return peak
    rank = values.size - 1 - math.ceil(_HOT_SHARE * values.size)
    bulk = float(np.partition(values, rank)[rank])
    return bulk if 0 < _HOT_FACTOR * bulk < peak else peak


@dataclass(frozen=True, eq=False)
class Panel:
    """One image, with NaN where it is unmeasured. All text is plain text.

    `note` is a short line that goes with the title. A page with room for them shows `facts`,
    which are (name, value) lines, in its place, and the colour of the `method`.
    """

    data: np.ndarray
    title: str
    note: str = ""
    facts: Sequence[tuple[str, str]] = ()
    method: str | None = None


@dataclass(frozen=True, eq=False)
class Images:
    """Panels of one shape that share a colour bar, whose text is `label`.

    The limits are chosen from the arrays `scaled_by`, by default those of the panels.
    """

    panels: Sequence[Panel]
    label: str = PER_FRAME
    look: Look = PLAIN
    scaled_by: Sequence[np.ndarray] | None = None

    @cached_property
    def scale(self) -> Scale:
        return self.look.scale(self.scaled_by or [panel.data for panel in self.panels])


@dataclass(frozen=True, eq=False)
class Steps(Images):
    """Images that follow one another, at `times` on an axis that is called `axis`."""

    times: Sequence[float] = ()
    axis: str = "Step"


class Suggested(int):
    """A number of columns that suits a screen, and that a printed page may change."""


def frame_size(shape: Sequence[float]) -> tuple[float, float]:
    """Return the width and height, in pixels of the array, of a frame of bearable shape for it."""
    m, n = shape
    return max(n, m / _MOST_OBLONG), max(m, n / _MOST_OBLONG)


def beside_truth(
    true: Panel,
    estimates: Iterable[Panel],
    *,
    scale: str = "absolute",
    errors: bool = False,
    look: Look = PLAIN,
    label: str = PER_FRAME,
) -> Images:
    """Return the truth and the estimates on `scale` with their PSNR, or else their errors."""
    truth, panels = true.data, []
    for panel in estimates:
        if not np.isnan(panel.data).all():
            data = metrics.on_scale(truth, panel.data, scale)
            note = f"{metrics.psnr(truth, data):z.1f} dB".replace("-", "−").replace("inf", "∞")
            panel = replace(panel, data=data - truth if errors else data, note=note)
        panels.append(panel)
    label += ", scaled to the true total" * (scale == "matched")
    if errors and panels:
        look = Look(DIVERGING, pitch_um=look.pitch_um)
        return Images(panels, f"Image minus truth ({label[0].lower()}{label[1:]})", look)
    # Naive is several times too bright, and on its scale all the others would be dark.
    return Images([true, *panels], label, look, [truth])
