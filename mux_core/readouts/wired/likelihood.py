"""The rates that make the live tags most likely on any wiring, by expectation-maximisation.

A photon whose lines are all live fires them all. If some are held, it fires the others with the
chance `leak`: 1 if only lines go blind, and less if pixels do. Tags on held lines are not used, so
the shape of the recovery need not be known. Rates are in counts a picosecond.
"""

import threading
from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.execution import parallel
from mux_core.readouts.base import Photons
from mux_core.readouts.clusters import (
    BINS,
    CHOOSING_PASSES,
    FEWEST,
    LEAST_LISTED,
    LONGEST_CLUSTER,
    UNDECIDED,
    bin_widths,
    kind_of_blindness,
)
from mux_core.readouts.wired.closed_form import closed_form
from mux_core.readouts.wired.counting import Tables
from mux_core.readouts.wired.groups import Groups, find_groups
from mux_core.readouts.wired.matching import chances_of
from mux_core.readouts.wired.wires import Wires
from mux_core.stream.stretches import Stretch

_SLACK = 0.1  # by which errors in the live times may lower the fitted leak of blind lines


@dataclass(frozen=True)
class Fit:
    """The parameters of the model."""

    rates: Array  # of each source
    leak: float
    density: Array  # (1 + k, BINS): of the times of so many tags, given the first, by their span
    echo: Array  # the chance of each of `Groups.echoes` in a picosecond, and 1 for none
    alone: Array  # the rate of each line's groups of one tag
    unmatched: Array  # the share of these that plain clusters hide
    bunching: float
    lost: int = 0  # tags in clusters too tangled to sum over

    def weights(self, groups: Groups) -> Array:
        """Return the weight of each group."""
        by_shape = np.outer(self.density * self.bunching, [1, self.leak]).ravel()
        return self.rates[groups.sources] * by_shape[groups.shapes] * self.echo[groups.echoes]


class Plain:
    """Plain clusters. Each is one photon, or else all its tags came alone."""

    def __init__(self, cells: Array, lines: Array) -> None:
        shape = len(lines), 1 + lines.shape[1], BINS
        self.sources, lacking, spans = np.unravel_index(cells, shape)
        self.lines = np.where(np.arange(1, shape[1])[:, None] == lacking, -1, lines[self.sources].T)
        self.sizes = (self.lines >= 0).sum(axis=0)
        self.shapes = 2 * (BINS * self.sizes + spans) + (lacking > 0)

    def chances(self, fit: Fit) -> Array:
        """Return the chance that each is one count."""
        by_shape = np.outer(fit.density * fit.bunching, [1, fit.leak]).ravel()
        one = fit.rates[self.sources] * by_shape[self.shapes]
        apart = np.append(fit.alone * fit.bunching, 1)[self.lines].prod(axis=0)
        return np.where(self.sizes > 1, one / (one + apart), 1)


class Model:
    """The likelihood of counts that hold events. With `snap`, a leak near 1 is taken to be 1."""

    def __init__(self, counts: Tables, cancel: threading.Event | None, *, snap: bool) -> None:
        assert counts.events is not None
        self._counts, self._groups = counts, counts.events.groups
        self._cancel, self._snap, (self._live, self._half) = cancel, snap, counts.live_times
        cells = np.flatnonzero(counts.events.plain)
        self._plain, self._repeats = (
            Plain(cells, counts.wires.lines),
            counts.events.plain.flat[cells],
        )
        self._n_shapes = 2 * BINS * counts.events.plain.shape[1]
        self._spans = self._by_shape(self._plain.shapes, self._repeats).sum(axis=2)
        widths = bin_widths(filled := self._spans[2:].sum(axis=0))
        upper = np.maximum(np.cumsum(widths * (filled > 0)), widths) * counts.window / 2
        lower, sizes = upper - widths * counts.window / 2, np.arange(2, len(self._spans))[:, None]
        self._volumes = sizes * (upper ** (sizes - 1) - lower ** (sizes - 1))

    def start(self, rates: Array, least: Array, leak: float) -> Fit:
        """Return a first fit from the closed form's `rates`, raised to at `least` these."""
        counts, n_lines = self._counts, self._counts.tags.size
        live, tags = self._live[:n_lines], counts.live_coincidences[:n_lines]
        several = rates * (counts.subsets.widths > 1)
        whole = counts.sources.line_sums(several * self._live)
        left = tags - whole - leak * (counts.sources.line_sums(several) * live - whole)
        background = np.maximum(left, 0.02 * np.maximum(tags - whole, 0) + 0.5)
        rates = np.append(background / live, np.maximum(rates, least)[n_lines:])
        echoes = np.stack([np.roll(counts.doubles, 1), counts.doubles], axis=1).ravel() / 2
        density, echo = self._density(self._spans + 1), self._echo(echoes)
        return Fit(rates, leak, density, echo, rates[:n_lines], 0 * live, counts.bunching)

    def improve(self, fit: Fit) -> Fit:
        """Return the fit after one pass."""
        counted, shapes, lone, echoes, lost, hidden = self._expect(fit, 1)
        rates, leak, leaked = fit.rates, fit.leak, shapes[:, :, 1].sum() + FEWEST
        for _ in range(8):  # the rates and the leak depend on each other
            leak = leaked / (rates @ self._half + FEWEST)
            rates = np.maximum(counted, FEWEST) / (self._live + leak * self._half)
        whole = shapes[2:, :, 0].sum()
        if self._snap and leak > 1 - _SLACK - 3 * np.sqrt(1 / leaked + 1 / (whole + FEWEST)):
            leak, rates = 1.0, np.maximum(counted, FEWEST) / (self._live + self._half)
        alone = (lone + hidden + FEWEST) / self._live[: lone.size]
        density, echo = self._density(shapes.sum(axis=2) + FEWEST), self._echo(echoes[1:])
        return Fit(rates, leak, density, echo, alone, hidden / (lone + 1), fit.bunching, int(lost))

    def variance(self, fit: Fit, most: Array) -> Array:
        """Return each rate's variance from the observed information, and at most `most`."""
        information, exposure = self._expect(fit, 2)[0], self._live + fit.leak * self._half
        return np.clip(fit.rates**2 / np.maximum(information, 1e-100), exposure**-2, most)

    def _expect(self, fit: Fit, power: int) -> list[Array]:
        """Add up the groups' chances, or their squares, by source and by shape.

        Then come each line's groups of one tag, the echoes, the tags lost, and each line's groups
        of one tag that plain clusters hide.
        """
        n_lines, plain = fit.alone.size, self._plain

        def tally(part: Groups | Plain, chances: Array, lines: Array, times: Array) -> list[Array]:
            lone = part.shapes < 4 * BINS
            alone = np.bincount(lines[lone], (chances * times)[lone], n_lines)
            chances = chances**power * times * (1 + lone * fit.unmatched[lines])
            counted = np.bincount(part.sources, chances, fit.rates.size)
            return [counted, self._by_shape(part.shapes, chances), alone]

        def share(groups: Groups) -> list[Array]:
            chances, lost = chances_of(groups, fit.weights(groups))
            echoes = np.bincount(groups.echoes, chances, fit.echo.size)
            return [*tally(groups, chances, groups.lines, np.ones(1)), echoes, np.array(lost)]

        chances = plain.chances(fit)
        sums = tally(plain, chances, plain.lines.max(axis=0), self._repeats)
        sums += [np.zeros(fit.echo.size), np.zeros(())]
        for first in range(0, len(self._groups), 16):
            for more in parallel.run(share, self._groups[first : first + 16], cancel=self._cancel):
                sums = [ours + theirs for ours, theirs in zip(sums, more, strict=True)]
        apart = (1 - chances) * self._repeats
        hidden = [np.bincount(lines + 1, apart, n_lines + 1)[1:] for lines in plain.lines]
        return [*sums, np.sum(hidden, axis=0)]

    def _by_shape(self, shapes: Array, weights: Array) -> Array:
        return np.bincount(shapes, weights, self._n_shapes).reshape(-1, BINS, 2)

    def _density(self, spans: Array) -> Array:
        several = spans[2:] / spans[2:].sum(axis=1, keepdims=True) / self._volumes
        return np.vstack([np.ones((2, BINS)), several])

    def _echo(self, echoes: Array) -> Array:
        """From the echoes on each line of the line below, and of the one above."""
        tags = np.maximum(self._counts.tags, 1)
        causes = np.stack([np.roll(tags, 1), np.roll(tags, -1)], axis=1).ravel()
        return np.append(1, echoes / causes / self._counts.window)


def choose_blindness(counts: Tables, cancel: threading.Event | None) -> str | None:
    """Tell whether a photon on a held line fires its others; None unless the tags show it."""
    rates, live, widths = closed_form(counts)[0], counts.live_times[0], counts.subsets.widths
    n_lines, several = counts.tags.size, rates * (widths > 1)
    live_tags, lines_live = counts.live_coincidences[:n_lines], live[:n_lines]
    in_whole = float(several * widths @ live)
    beside_held = counts.sources.over_lines(lines_live).sum(axis=0) - widths * live
    met = float(several @ beside_held)
    noise = float(np.linalg.norm(np.sqrt(np.maximum(rates * live, 1)) * beside_held / live))
    if_live = live_tags / lines_live @ (counts.duration - lines_live)
    recovered = float((counts.tags - live_tags).sum() / max(if_live, 1))

    def fitted() -> float:
        model = Model(counts, cancel, snap=False)
        fit = model.start(rates, 0.1 / live, recovered + UNDECIDED * (1 - recovered))
        for _ in range(CHOOSING_PASSES):
            fit = model.improve(fit)
        return (fit.leak - recovered) / (1 - recovered)

    return kind_of_blindness(met, noise, recovered, live_tags.sum() - in_whole, fitted)


def list_photons(wires: Wires, pixels: Array, fit: Fit, stretch: Stretch) -> Photons:
    """List the photons of a stretch. `pixels` has the pixel of each source, or -1 for none."""
    # A cluster that began before the stretch may have a photon within it.
    begin = stretch.begin - LONGEST_CLUSTER * wires.window
    groups, times, (cells, moments), _ = find_groups(stretch, wires, begin)
    chances, plain = chances_of(groups, fit.weights(groups))[0], Plain(cells, wires.lines)
    # The groups of one source that lie within the window are one photon.
    order = np.flatnonzero(chances > LEAST_LISTED / 10)
    order = order[np.lexsort((times[order], groups.sources[order]))]
    sources, times, chances = groups.sources[order], times[order], chances[order]
    new = (np.diff(sources, prepend=-1) != 0) | (np.diff(times, prepend=0) > wires.window)
    entry = np.cumsum(new) - 1
    total = np.bincount(entry, chances)
    later = np.bincount(entry, chances * (times - times[new][entry])) / total
    places = pixels[np.append(plain.sources, sources[new])]
    times = np.append(moments, times[new] + np.rint(later).astype(np.int64))
    chances = np.append(plain.chances(fit), total)
    own = (times >= stretch.begin) & (times < stretch.end)
    own &= (places >= 0) & (chances >= LEAST_LISTED)
    return Photons(places[own], times[own], chances[own])
