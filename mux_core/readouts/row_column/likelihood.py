"""The rates that make the tags most likely, by expectation-maximisation.

A photon whose lines are both live gives a pair. If one is held, the photon gives a pair with that
line's chance `seen`, and fires the live line alone with its chance `lone`. Both chances are fitted,
so the shape of the recovery need not be known; where pixels go blind, `lone` is 0. Tags on a held
line that have no live partner, such as afterpulses, have a rate of their own and say nothing.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np

from mux_core.arguments import Array
from mux_core.camera.timing import line_sums, pixel_parts, spread
from mux_core.execution import parallel
from mux_core.readouts.clusters import (
    BINS,
    CHOOSING_PASSES,
    FEWEST,
    TOLERANCE,
    UNDECIDED,
    bin_widths,
    converge,
    kind_of_blindness,
)
from mux_core.readouts.row_column import matching
from mux_core.readouts.row_column.closed_form import closed_form, variance
from mux_core.readouts.row_column.counting import Tables
from mux_core.readouts.row_column.events import BOTH_LIVE, COL_HELD, ROW_HELD, Events

_GROUPS = 4  # of the kept events, which threads share


@dataclass(frozen=True)
class Fit:
    """The parameters of the model, with rates in counts a picosecond."""

    rates: Array  # a stack of tiles
    background: Array  # of each live line
    stray: Array  # the rate of a held line's tags that have no live partner
    seen: Array
    lone: Array
    density: Array  # of the time between the tags of a photon, in each bin
    variance: Array | None = None
    odds: matching.Odds | None = None
    passes: int = 0
    converged: bool = False


@dataclass(frozen=True)
class _Expected:
    """What gave the tags, on average over all the ways in which they could have come about."""

    pairs: Array  # (3, tiles, h, w), by which line was held
    lone: Array  # likewise
    background: Array
    stray: Array
    bins: Array


def maximise(
    counts: Tables,
    progress: parallel.Progress | None = None,
    cancel: threading.Event | None = None,
    tolerance: float = TOLERANCE,
) -> Fit:
    """Return the fit to counts that hold events, starting from the closed form."""
    assert counts.events is not None
    model = _Model(counts, counts.events, cancel)
    rates, chance = closed_form(counts)
    std = np.sqrt(variance(rates, chance, counts))
    fit = model.start(np.maximum(rates, 0.3 * std), counts.timing.blindness == "lines")
    fit, passes, converged = converge(model.improve, fit, std, progress, tolerance)
    found = model.variance(fit, variance(fit.rates, chance, counts))
    return replace(fit, variance=found, odds=model.odds(fit), passes=passes, converged=converged)


def choose_blindness(counts: Tables, cancel: threading.Event | None) -> str | None:
    """Tell whether a photon on a held line fires its other line; None unless the tags show it."""
    assert counts.events is not None
    model, (rates, chance) = _Model(counts, counts.events, cancel), closed_form(counts)
    std = np.sqrt(variance(rates, chance, counts))
    first = model.start(np.maximum(rates, 0.1 * std), UNDECIDED)

    def fitted() -> float:
        fit = first
        for _ in range(CHOOSING_PASSES):
            fit = model.improve(fit)
        exposed = model.exposed(fit.rates)
        return float(exposed @ fit.lone / max(exposed @ (1 - fit.seen), FEWEST))

    whole, met = float((rates * counts.live_times[1]).sum()), float(model.exposed(rates).sum())
    recovered = counts.events.pairs[[ROW_HELD, COL_HELD]].sum() / max(met, 1)
    noise = float(np.linalg.norm(std * model.half_held))
    return kind_of_blindness(met, noise, recovered, counts.live_tags.sum() - 2 * whole, fitted)


class _Model:
    def __init__(self, counts: Tables, events: Events, cancel: threading.Event | None) -> None:
        self._counts, self._events, self._cancel = counts, events, cancel
        self._layout = layout = counts.layout
        self._parts = pixel_parts(layout).astype(np.uint32)
        live, both = counts.live_times
        self._live, self._held = np.maximum(live, 1), np.maximum(counts.duration - live, 1)
        self._real = np.logical_and(*spread(np.ones(layout.n_lines, bool), layout))
        rows, cols = spread(live, layout)
        self._times = np.maximum([np.maximum(both, 1), cols - both, rows - both], 0) * self._real
        self._row_of, self._col_of = (
            np.broadcast_to(lines, both.shape).ravel()
            for lines in spread(np.arange(layout.n_lines), layout)
        )
        self._bin_counts = events.pairs.sum(axis=(0, 1), dtype=float)
        self._widths = bin_widths(self._bin_counts) * counts.window

    @property
    def half_held(self) -> Array:
        """The time for which just one of each pixel's lines was held."""
        return self._times[ROW_HELD] + self._times[COL_HELD]

    def exposed(self, rates: Array) -> Array:
        """Return the photons that met each line held, and their other line live."""
        return self._on_held(self._times * rates) + FEWEST

    def start(self, rates: Array, lone_share: float) -> Fit:
        counts, rates = self._counts, rates * self._real
        pairs = self._events.pairs.sum(axis=2, dtype=float).reshape(self._times.shape)
        seen = (self._on_held(pairs) + 0.5) / (self.exposed(rates) + 1)
        lone = np.maximum(1 - seen, 0.1) * lone_share
        explained = self._on_live(self._times * rates * self._by_state(seen + lone, 0))
        photons = self._times[BOTH_LIVE] * rates
        explained += line_sums(photons, photons, self._layout)
        unpaired = np.maximum(counts.live_tags - counts.paired, 0)
        background = np.maximum(counts.live_tags - explained, 0.02 * unpaired + 0.5)
        stray = self._events.unpaired[1::2] + 0.5
        density = self._density(self._bin_counts + 1)
        return Fit(rates, background / self._live, stray / self._held, seen, lone, density)

    def odds(self, fit: Fit) -> matching.Odds:
        paired, lone = (fit.rates * self._by_state(*x) for x in ((fit.seen, 1), (fit.lone, 0)))
        # A tag in a cluster is given its line's mean rate of lone tags, whatever else was held.
        mean_lone = fit.background + self._on_live(lone * self._times) / self._live
        alone = np.stack([mean_lone, fit.stray], axis=1).ravel()
        density = fit.density / self._counts.bunching
        return matching.Odds(
            paired.reshape(3, -1), lone.reshape(3, -1), alone, density, fit.background
        )

    def expect(self, fit: Fit, power: int) -> _Expected:
        events, layout, shape = self._events, self._layout, self._times.shape
        paired, lone, alone, density, _ = self.odds(fit)
        weights, mean_lone = (paired, alone, density, power), alone[::2]

        def share(group: int) -> tuple[Array, ...]:
            matched = np.zeros(paired.shape), np.zeros(alone.size), np.zeros(BINS)
            listed = np.zeros(paired.shape), np.zeros(layout.n_lines)
            if not group:
                matching.share_pairs(events.pairs, self._row_of, self._col_of, *weights, *matched)
            for part in events.clusters[group::groups]:
                parallel.check_cancel(self._cancel)
                matching.share_clusters(part, self._parts, *weights, matching.new_work(), *matched)
            for part in events.lone[group::groups]:
                parallel.check_cancel(self._cancel)
                rates = lone, fit.background, power
                matching.share_lone(part, self._parts, layout.n_row_lines, *rates, *listed)
            return *matched, *listed

        groups = _GROUPS if len(events.clusters) + len(events.lone) > 8 * _GROUPS else 1
        shared = parallel.run(share, range(groups), cancel=self._cancel)
        pairs, unmatched, bins, by_pixel, by_line = (
            np.sum(each, axis=0) for each in zip(*shared, strict=True)
        )
        unmatched = np.maximum(unmatched, 0) + events.unpaired
        by_pixel = by_pixel.reshape(shape)
        if power == 1:
            by_line += unmatched[::2] / mean_lone
            rows, cols = spread(unmatched[::2] / mean_lone / self._live, layout)
            by_pixel[COL_HELD] += rows * self._times[COL_HELD]
            by_pixel[ROW_HELD] += cols * self._times[ROW_HELD]
        return _Expected(
            pairs.reshape(shape),
            by_pixel * lone.reshape(shape) ** power,
            by_line * fit.background,
            unmatched[1::2],
            bins,
        )

    def improve(self, fit: Fit) -> Fit:
        expected = self.expect(fit, 1)
        photons = np.maximum((expected.pairs + expected.lone).sum(axis=0), FEWEST) * self._real
        rates = fit.rates
        for _ in range(4):  # the rates and the chances depend on each other
            exposed = self.exposed(rates)
            seen = self._on_held(expected.pairs) / exposed
            lone = self._on_held(expected.lone) / exposed
            rates = photons / np.maximum(self._exposure(seen + lone), 1)
        return Fit(
            rates,
            np.maximum(expected.background, FEWEST) / self._live,
            np.maximum(expected.stray, FEWEST) / self._held,
            seen,
            lone,
            self._density(expected.bins + FEWEST),
        )

    def variance(self, fit: Fit, most: Array) -> Array:
        """Return each rate's variance from the observed information, and at most `most`."""
        squares = self.expect(fit, 2)
        # What a pixel contributes to fitting a held line's chances tells nothing about itself.
        kept = 1 - self._times * fit.rates * self._by_state(1 / self.exposed(fit.rates), 0)
        information = ((squares.pairs + squares.lone) * kept).sum(axis=0)
        least = 1 / np.maximum(self._exposure(fit.seen + fit.lone), 1) ** 2
        return np.clip(fit.rates**2 / np.maximum(information, 1e-100), least, most)

    def _density(self, counts: Array) -> Array:
        return counts / counts.sum() / self._widths

    def _exposure(self, chances: Array) -> Array:
        return (self._times * self._by_state(chances, 1)).sum(axis=0)

    def _by_state(self, of_held_line: Array, if_both_live: float) -> Array:
        values = np.full(self._times.shape, float(if_both_live))
        values[ROW_HELD], values[COL_HELD] = spread(of_held_line, self._layout)
        return values

    def _on_held(self, values: Array) -> Array:
        """Sum, for each line, over its pixels while it is held and their other line is live."""
        return line_sums(values[ROW_HELD], values[COL_HELD], self._layout)

    def _on_live(self, values: Array) -> Array:
        """Sum, for each line, over its pixels while it is live and their other line is held."""
        return line_sums(values[COL_HELD], values[ROW_HELD], self._layout)
