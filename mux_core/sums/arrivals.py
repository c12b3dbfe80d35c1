"""What the fitted portions of pulsed light add up to: an image, histograms, or a list."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array, check_memory
from mux_core.data.arrivals import Arrivals
from mux_core.data.evidence import Evidence
from mux_core.data.result import Result
from mux_core.durations import format_time
from mux_core.errors import MuxError
from mux_core.execution.jit import kernel
from mux_core.readouts.base import Estimate, Photons, Readout
from mux_core.readouts.pulsed import PARTIAL, UNPLACED, WHOLE
from mux_core.sums.photons import Columns, as_columns
from mux_core.sums.pulses import Fitted, dispersion
from mux_core.sums.tag_image import tag_image

_BYTES_A_BIN = 56  # the sums, the result, and the counts of a fit
_USUAL_CELLS, _MOST_BINS = 1 << 23, 1 << 16
_ROUND_WIDTHS = np.outer(10.0 ** np.arange(13), [1, 2, 5]).ravel()
_LEAST_LISTED = 1e-3  # probability
_CROWDED = 2e-3  # of the groupings' weight that was dropped, for each tag
_GOLDEN = 0.6180339887498949
_TOO_CROWDED = (
    "So many tags come at once that not all their groupings could be weighed, and ghosts may be "
    "left. Dim the light."
)


@dataclass(frozen=True, eq=False)
class PulsedImage:
    """The photons of each pixel, with dead time made good."""

    readout: Readout
    period: float
    pulses: float
    photons: Array
    variance: Array
    seen: Array  # the pulses in which each pixel could be seen
    background: Array
    tags: float
    dropped: float
    passes: int
    converged: bool

    @classmethod
    def of(cls, fit: Fitted) -> "PulsedImage":
        tally, pulses = fit.tally, fit.tally.pulses
        maps = fit.flux * pulses, fit.variance * pulses**2, fit.seen, tally.strays.sum(axis=1)
        totals = tally.tags.sum(), tally.dropped, fit.passes, fit.converged
        return cls(fit.listed[0].readout, fit.cells.period, pulses, *maps, *totals)

    def __add__(self, other: "PulsedImage") -> "PulsedImage":
        summed = ("pulses", "photons", "variance", "seen", "background", "tags", "dropped")
        return replace(
            self,
            **{name: getattr(self, name) + getattr(other, name) for name in summed},
            passes=max(self.passes, other.passes),
            converged=self.converged and other.converged,
        )

    def result(self, silent: Collection[int]) -> Result:
        """Return the image with a pulse for a frame, and with `silent` lines unmeasured."""
        shape, pulses = self.readout.layout.shape, self.pulses
        flux, variance = (
            self.photons.reshape(shape) / pulses,
            self.variance.reshape(shape) / pulses**2,
        )
        found = Estimate(
            flux,
            variance,
            self.seen.reshape(shape) / pulses,
            Evidence.of(flux, variance, self.seen.reshape(shape)),
            self.background / pulses,
            self.passes,
            self.converged,
            warnings=(_TOO_CROWDED,) * bool(self.dropped > _CROWDED * self.tags),
        )
        image = tag_image(self.readout, "mle", round(self.period), found, silent)
        return replace(image, n_frames=round(pulses), frames_used=round(pulses), frameless=False)


@dataclass(frozen=True)
class Bins:
    """Even bins of phase, in picoseconds. `count` of them are kept, from number `first` on."""

    width: float
    first: int
    count: int
    in_period: int

    @classmethod
    def of(
        cls, readout: Readout, period: float, gate: tuple[int, int] | None, width: int | None
    ) -> "Bins":
        """Return bins of about `width`, or ones that suit the jitter; refuse what will not fit."""
        start, length = (0, period) if gate is None else (gate[0], min(gate[1], period))
        n_pixels = int(np.prod(readout.layout.shape))
        if width is None:
            least = length / np.clip(_USUAL_CELLS // n_pixels, 16, _MOST_BINS // 4)
            fine = _ROUND_WIDTHS[np.searchsorted(_ROUND_WIDTHS, max(readout.timing.jitter / 2, 20))]
            width = int(max(fine, _ROUND_WIDTHS[np.searchsorted(_ROUND_WIDTHS, least)]))
        elif not 0 < width <= length:
            raise MuxError(
                f"The bin width must be above 0 and at most {format_time(length)}, "
                f"not {format_time(width)}."
            )
        if why := _refusal(n_pixels, length / width):
            wider = (w for w in _ROUND_WIDTHS if w > width and not _refusal(n_pixels, length / w))
            raise MuxError(
                f"{why}. Bins of {format_time(min(next(wider, length), length))} would fit, and a "
                "gate (a window and an offset) allows finer ones."
            )
        in_period = max(round(period / width), 1)
        even = period / in_period
        return cls(
            even, round(start / even), min(max(round(length / even), 1), in_period), in_period
        )

    @property
    def edges(self) -> Array:
        return (self.first + np.arange(self.count + 1)) * self.width


def _refusal(n_pixels: int, n_bins: float) -> str:
    """Return why such a cube cannot be made, if it cannot."""
    try:
        check_memory(_BYTES_A_BIN * n_pixels * n_bins, f"A cube of {n_bins:,.0f} bins a pixel")
    except MuxError as error:
        return str(error)
    return f"A histogram has at most {_MOST_BINS:,} bins, not {n_bins:,.0f}" * bool(
        n_bins > _MOST_BINS
    )


class Cube:
    """Adds up the histograms of portions. Only photons that fired all their lines are placed.

    The others cannot be told from one another without assuming when a pixel's photons come.
    """

    def __init__(self, bins: Bins, n_pixels: int, tick: float) -> None:
        self._bins, self._tick = bins, tick
        self._photons, self._exposure = np.zeros((2, n_pixels, bins.count))
        self._counted, self._squares = np.zeros((2, n_pixels))
        self._whole = 0.0  # the photons at any phase that the whole candidates stand for

    def add(self, fit: Fitted) -> None:
        bins, tally = self._bins, fit.tally
        exposure = np.maximum(tally.exposure[WHOLE], 1)
        gains, middles = (
            tally.pulses / exposure,
            (bins.edges[1:] - bins.width / 2) % fit.cells.period,
        )
        for one, (_, cells), chances in zip(fit.listed, fit.in_cells, fit.chances, strict=True):
            known = one.candidates.states, one.candidates.pixels, cells, one.phases[1], chances
            grid = bins.width, bins.first, bins.in_period, self._tick
            _place(*(values[one.own] for values in known), gains, *grid, self._photons)
        self._exposure += exposure[:, fit.cells.holding(middles)]
        self._counted += tally.photons[WHOLE].sum(axis=1)
        self._squares += tally.squares[WHOLE]
        self._whole += (tally.photons[WHOLE] * gains).sum()

    def result(self, image: PulsedImage, silent: Collection[int]) -> Arrivals:
        """Return the histograms. Their total is that of the image, which varying light spares."""
        shown, bins = image.result(silent), self._bins
        scale = image.photons.sum() / self._whole if self._whole > 1 else 1.0
        flux = self._photons * (scale / image.pulses)
        gain = scale * dispersion(self._counted, self._squares)[:, None] / self._exposure
        flux[shown.unmeasured.ravel()] = gain[shown.unmeasured.ravel()] = np.nan
        return Arrivals(
            flux=flux.reshape(*shown.flux.shape, -1),
            gain=gain.reshape(*shown.flux.shape, -1),
            phase=(bins.edges[1:] - bins.width / 2) / 1e12,
            bin_width=bins.width / 1e12,
            period=image.period / 1e12,
            n_pulses=shown.n_frames,
            warnings=shown.warnings,
            notes=shown.notes,
        )


def pulsed_photons(fit: Fitted) -> Columns:
    """Return the photons of a portion. Their weights make good the dead time at their phase."""
    exposure = fit.tally.exposure[WHOLE] + fit.rates.partial * fit.tally.exposure[PARTIAL]
    parts = []
    for one, (_, cells), chances in zip(fit.listed, fit.in_cells, fit.chances, strict=True):
        likely = np.flatnonzero((chances >= _LEAST_LISTED) & (one.candidates.states != UNPLACED))
        firsts = np.searchsorted(one.candidates.starts, likely, side="right") - 1
        times = one.candidates.times[firsts] + one.candidates.lags[likely]
        own = (times >= one.stretch.begin) & (times < one.stretch.end)
        likely, times = likely[own], times[own]
        pixels, phases = one.candidates.pixels[likely], one.phases[1][likely].astype(np.int64)
        shares = chances[likely] / np.maximum(exposure[pixels, cells[likely]], 1)
        parts.append((pixels, times, chances[likely], phases, shares))
    pixels, times, chances, phases, shares = map(np.concatenate, zip(*parts, strict=True))
    total = (fit.flux * fit.tally.pulses).reshape(fit.listed[0].readout.layout.shape)
    return as_columns(Photons(pixels, times, chances, {"phase_ps": phases}), shares, total)


@kernel
def _place(
    states: Array,
    pixels: Array,
    cells: Array,
    phases: Array,
    chances: Array,
    gains: Array,
    width: float,
    first: int,
    in_period: int,
    tick: float,
    photons: Array,
) -> None:
    """Photons are spread evenly over a tick of the clock, or the bins would beat with it."""
    shift = 0.0
    for c in range(chances.size):
        if states[c] == WHOLE:
            shift += _GOLDEN - (shift + _GOLDEN >= 0.5)
            place = (int(np.floor((phases[c] + shift * tick) / width)) - first) % in_period
            if place < photons.shape[1]:
                photons[pixels[c], place] += chances[c] * gains[pixels[c], cells[c]]
