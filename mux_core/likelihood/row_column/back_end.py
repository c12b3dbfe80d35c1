"""The likelihood of rows and columns. Its rates are a table, as `Tiling` describes."""

from functools import cached_property, partial

import numpy as np

from mux_core.arguments import Array
from mux_core.data.evidence import Evidence
from mux_core.data.frames import Frames
from mux_core.execution.parallel import Progress
from mux_core.likelihood.model import Coupling, Likelihood, Remarks, Sums, standard_deviation
from mux_core.likelihood.row_column.closed_form import (
    ClosedForm,
    closed_form,
    light_and_closed_form,
    line_rates,
    rate_of,
)
from mux_core.likelihood.row_column.moments import Moments, count_moments, crossings
from mux_core.likelihood.row_column.sweep import EXACT_SIDE, FOR_FITTING, PRECISE, sweep
from mux_core.likelihood.row_column.totals import coupled_step
from mux_core.likelihood.row_column.variance import coupled_variance
from mux_core.likelihood.row_column.variation import Variation, remarks_on

_BRIGHT = 3.5  # photons in a frame of one tile, from which coupled steps repay their cost


class RowColumn(Likelihood):
    """Rows and columns, tiled or not."""

    light = Variation()

    @cached_property
    def counts(self) -> Moments:
        return count_moments(self.frames, self.cancel)

    @cached_property
    def closed_form(self) -> ClosedForm:
        return closed_form(self.counts, self.light)

    def prepare_fit(self) -> None:
        # Dark frames are empty, so leaving them out of the exposure is exact for chopped light.
        self.light, self.closed_form = light_and_closed_form(self.counts)
        self.exposure = self.frames.n_frames * self.light.law.duty

    @staticmethod
    def shows_background(frames: Frames) -> bool:
        return frames.census()["one_sided"] > 0

    def rates(self, flux: Array, lines: Array | None = None) -> Array:
        return self.frames.layout.tiling.table(flux, lines)

    def pixels(self, rates: Array) -> Array:
        return self.frames.layout.tiling.pixels_of(rates)

    def lines(self, rates: Array) -> Array:
        return self.frames.layout.tiling.lines_of(rates)

    def start(self) -> Array:
        counts, estimate = self.counts, self.closed_form
        table = np.zeros(self.frames.layout.tiling.table_shape)
        pixels = table[:, :-1, :-1]
        if not self.background and not self.frames.size_counts()[2:, 2:].any():
            # Every photon's place is known, so counting them is the maximum.
            pixels[:] = rate_of(counts.both, self.exposure)
            return table
        noise = standard_deviation(estimate.variance, estimate.exposure)
        floor = np.minimum(0.5 * noise, 0.5 * counts.both / np.maximum(estimate.exposure, 1))
        pixels[:] = np.maximum(estimate.flux, floor) * (counts.both > 0) / self.light.law.duty
        rows, cols = line_rates(counts, self.light)
        by_row, by_col = self.seen(table)
        if self.background:
            flux = np.pad(estimate.flux / self.light.law.duty, ((0, 0), (0, 1), (0, 1)))
            in_row = (flux * by_row)[:, :-1].sum(axis=2, keepdims=True)
            in_col = (flux * by_col)[:, :, :-1].sum(axis=1, keepdims=True)
            table[:, :-1, -1:] = np.maximum(rows - in_row, 0.02 * rows)
            table[:, -1:, :-1] = np.maximum(cols - in_col, 0.02 * cols)
        # The line totals are known far better than the pixels.
        return _with_totals(table, rows, cols, by_row, by_col)

    def seen(self, rates: Array) -> tuple[float | Array, float | Array]:
        """The share of each rate that reaches its row while that is live, and its column."""
        return 1.0, 1.0

    def coupling(self, rates: Array) -> Coupling | None:
        if isinstance(self.exposure, np.ndarray) or rates.sum(axis=(1, 2)).max() < _BRIGHT:
            return None
        return partial(coupled_step, self.exposure)

    def gain(self, rates: Array) -> float | Array:
        law = self.light.law
        gain: float | Array = law.duty
        if law.spread and self.light.of_light:
            # The fit takes the lit frames to be equally bright, and so misses some of the photons
            # that share a line. The lines' own counts tell how many.
            rows, cols = map(law.stretch, line_rates(self.counts, self.light))
            scaled = _with_totals(rates.copy(), rows, cols, *self.seen(rates))
            gain = gain * np.divide(scaled, rates, out=np.ones(rates.shape), where=rates > 0)
        if (self.background and self.light.of_light) or self.closed_form.faults.notes:
            # Backgrounds, which do not vary with the light, then take or leave a little too much.
            # The fit also knows nothing of the faults that the closed form makes good.
            fitted, total = (rates * gain)[:, :-1, :-1].sum(), self.closed_form.flux.sum()
            gain = gain * np.ones(rates.shape)
            gain[:, :-1, :-1] *= total / fitted if min(total, fitted) > 0 else 1
        return gain

    def remarks(self, rates: Array) -> Remarks:
        warnings, notes = remarks_on(self.counts, self.light)
        return Remarks(warnings, notes + self.closed_form.faults.notes)

    def evidence(self) -> Evidence:
        return self.closed_form.evidence(self.frames.layout.tiling)

    def sums(
        self, rates: Array, *, precise: bool = False, progress: Progress | None = None
    ) -> Sums:
        return sweep(
            self.frames,
            rates,
            exposure=self.exposure,
            background=self.background,
            cancellation=PRECISE if precise else FOR_FITTING,
            progress=progress,
            cancel=self.cancel,
        )[0]

    def variance(self, information: Array, rates: Array) -> Array:
        rows, cols = rates.sum(axis=2, keepdims=True), rates.sum(axis=1, keepdims=True)
        return coupled_variance(information, rates, rows, cols)

    def fisher(self, rates: Array, progress: Progress | None = None) -> Array:
        frames, n_frames = self.frames, self.frames.n_frames
        sums, matrix = sweep(
            frames,
            rates,
            cancellation=FOR_FITTING,
            products=True,
            progress=progress,
            cancel=self.cancel,
        )
        # A dim pixel's rare single-photon frames hold much of its information, and their
        # expected number is known: use it in place of the number drawn.
        excess = n_frames * np.exp(-rates.sum(axis=(1, 2), keepdims=True)) * np.expm1(rates)
        excess[:, :-1, :-1] -= crossings(frames, 1, 1, cancel=self.cancel)
        q = np.where(rates > 0, -np.expm1(-rates), 1)
        g = (sums.g + excess / q).reshape(len(q), -1)
        matrix = matrix - g[:, :, None] - g[:, None, :]
        matrix += n_frames + excess.sum(axis=(1, 2), keepdims=True)
        diagonal = np.arange(matrix.shape[1])
        matrix[:, diagonal, diagonal] += (excess / q**2).reshape(len(q), -1)
        return matrix / n_frames

    def unambiguous(self, rates: Array) -> tuple[Array, Array]:
        # All the other photons lie in the pixel's row, or all in its column.
        rows, cols, total = (rates.sum(axis, keepdims=True) for axis in (2, 1, (1, 2)))
        share = np.exp(rows - total) + np.exp(cols - total) - np.exp(rates - total)
        counted = crossings(self.frames, 1, cancel=self.cancel)
        return share, np.pad(counted, ((0, 0), (0, 1), (0, 1)))

    def saturated(self) -> Array:
        return self.frames.layout.tiling.join(self.counts.both == self.counts.live_pixels())

    def approximate_share(self) -> float:
        sizes = self.frames.size_counts()
        return float(sizes[EXACT_SIDE + 1 :, EXACT_SIDE + 1 :].sum() / sizes.sum())


def _with_totals(
    table: Array, rows: Array, cols: Array, by_row: float | Array, by_col: float | Array
) -> Array:
    """Scale the lines of `table`, in place, until what they see of it is `rows` and `cols`."""
    for _ in range(3):
        table[:, :-1] *= rows / (table * by_row)[:, :-1].sum(axis=2, keepdims=True).clip(1e-300)
        table[:, :, :-1] *= cols / (table * by_col)[:, :, :-1].sum(1, keepdims=True).clip(1e-300)
    return table
