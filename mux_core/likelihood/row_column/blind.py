"""The likelihood of rows and columns that stay blind for some frames after they fire.

A blind line constrains nothing. A photon on one of its pixels still fires the pixel's other line,
alone, with a chance that is called the leak: 1 if only the line's electronics are blind, 0 if its
pixels are, and in between if they recover gradually. Unless it is known, the leak is fitted with
the rates, and is kept in the unused corner of their first table.
"""

import threading
from functools import cached_property

import numpy as np

from mux_core.arguments import Array
from mux_core.data.frames import Frames
from mux_core.execution.parallel import Progress
from mux_core.likelihood.model import Remarks, Sums
from mux_core.likelihood.row_column.back_end import RowColumn
from mux_core.likelihood.row_column.hold_off import HoldOff
from mux_core.likelihood.row_column.moments import Moments, count_moments
from mux_core.likelihood.row_column.sweep import FOR_FITTING, PRECISE, sweep
from mux_core.likelihood.row_column.variance import coupled_variance

BLINDINGS = {
    "lines": "only a line's electronics go blind, so a photon on it still fires its other line",
    "pixels": "a line's pixels go blind, so a photon on it is lost to both its lines",
}
_LEAK = (0, -1, -1)


class BlindLines(RowColumn):
    """Rows and columns with dead time. `frames` keeps only the hits on live lines."""

    def __init__(
        self,
        frames: Frames,
        dead_frames: Array,
        blinding: str | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        hold_off = HoldOff(frames.layout, dead_frames)
        live, self._held, self._listed = hold_off.split(frames, listing=True)
        super().__init__(live, background=True, cancel=cancel)
        self._blinding = blinding
        self._early_hits = frames.records.lines.size - live.records.lines.size
        # Pixels that have partly recovered leak, by a share that only the frames can tell.
        known = blinding == "lines" or (blinding == "pixels" and not self._early_hits)
        self._known_leak = float(blinding == "lines") if known else None
        self._expose()

    @cached_property
    def counts(self) -> Moments:
        return count_moments(self.frames, self.cancel, self._held)

    def prepare_fit(self) -> None:
        super().prepare_fit()
        self._expose()

    def _expose(self) -> None:
        """Count each rate's lit frames with all its lines live, and with only one of them."""
        rows, cols, live = (
            self.light.lit(live, self.frames.n_frames)
            for live in (*self.counts.live_lines(), self.counts.live_pixels())
        )
        tables = np.zeros((3, *self.frames.layout.tiling.table_shape))
        self._whole, self._row_only, self._col_only = tables
        tables[:, :, :-1, :-1] = live, rows - live, cols - live
        self._whole[:, :-1, -1:], self._whole[:, -1:, :-1] = rows, cols
        self._half = self._row_only + self._col_only
        # The true exposure moves with the leak. The solver's is fixed, and `sums` makes up for it.
        exposure = self._whole + self._half
        exposure[_LEAK] = (self._half[:, :-1, :-1] * self.counts.both / np.maximum(live, 1)).sum()
        self.exposure = exposure

    def _leak(self, rates: Array) -> float:
        return float(rates[_LEAK]) if self._known_leak is None else self._known_leak

    def start(self) -> Array:
        rates = super().start()
        rates[:, :-1, -1] *= min(1, self._most_alone / max(2 * rates[:, :-1, -1].sum(), 1e-300))
        rates[:, -1, :-1] *= min(1, self._most_alone / max(2 * rates[:, -1, :-1].sum(), 1e-300))
        if self._known_leak is None:
            rates[_LEAK] = self._first_leak
        return rates

    @cached_property
    def _most_alone(self) -> float:
        """The lone counts in a frame, as the frames with no other count show them."""
        census = self.frames.census()
        return self.frames.layout.n_tiles * np.log1p(
            (census["one_sided"] + 1) / (census["empty"] + 1)
        )

    @cached_property
    def _first_leak(self) -> float:
        if_all_leak = (self._half[:, :-1, :-1] * self.closed_form.flux.clip(0)).sum()
        return (
            min(1.0, self._most_alone * self.frames.n_frames / if_all_leak) if if_all_leak else 0.0
        )

    def seen(self, rates: Array) -> tuple[Array, Array]:
        leak = (
            (self._leak(rates) or self._first_leak)
            if self._known_leak is None
            else self._known_leak
        )
        by_row, by_col = (
            (self._whole + leak * only) / np.maximum(self._whole + only, 1e-9)
            for only in (self._row_only, self._col_only)
        )
        return by_row, by_col

    def sums(
        self, rates: Array, *, precise: bool = False, progress: Progress | None = None
    ) -> Sums:
        leak = self._leak(rates)
        (log_likelihood, g, g_squared), _ = sweep(
            self.frames,
            np.concatenate([rates, leak * rates]),
            exposure=np.concatenate([self._whole, self._half]),
            background=True,
            blind=self._listed if leak else None,
            cancellation=PRECISE if precise else FOR_FITTING,
            progress=progress,
            cancel=self.cancel,
        )
        (own, lone), (own_curve, lone_curve) = np.split(g, 2), np.split(g_squared - g, 2)
        g, curvature = own + leak * lone + (1 - leak) * self._half, own_curve + leak**2 * lone_curve
        if self._known_leak is None:
            slope = (rates * (lone - self._half)).sum()
            g[_LEAK] = np.asarray(self.exposure)[_LEAK] + slope
            curvature[_LEAK] = 0.5 * (rates * self._half).sum() / max(leak, 1e-9)
        return Sums(log_likelihood, g, g + curvature)

    def variance(self, information: Array, rates: Array) -> Array:
        leak, (by_row, by_col) = self._leak(rates), self.seen(rates)
        whole = np.maximum(self._whole, 1e-9)
        longer = np.maximum(self.exposure, 1e-9) / whole
        return longer * coupled_variance(
            information * longer,
            rates * (self._whole > 0),
            (rates * by_row).sum(axis=2, keepdims=True),
            (rates * by_col).sum(axis=1, keepdims=True),
            1 + leak**2 * self._row_only / whole,
            1 + leak**2 * self._col_only / whole,
        )

    def remarks(self, rates: Array) -> Remarks:
        warnings, notes = super().remarks(rates)
        if self._blinding:
            return Remarks(warnings, (*notes, f"It is assumed that {BLINDINGS[self._blinding]}."))
        if not rates[_LEAK] or self.light.of_light:  # varying light distorts the fitted leak
            return Remarks(warnings, notes)
        # Pixels that have recovered leak too, and then fire the held-off line as well.
        fired = np.concatenate([self.counts.rows[:, :, 0], self.counts.cols[:, 0]], axis=1)
        held = self._held.lines
        if_live = (fired * held / np.maximum(self.frames.n_frames - held, 1)).sum()
        recovered = min(1.0, self._early_hits / max(if_live, 1))
        blinding = "lines" if rates[_LEAK] > (1 + recovered) / 2 else "pixels"
        said = (
            f"The frames suggest that {BLINDINGS[blinding]}: "
            f"{min(rates[_LEAK], 1):.0%} of such photons were seen."
        )
        return Remarks(warnings, (*notes, said) if recovered < 0.9 else notes)
