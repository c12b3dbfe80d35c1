"""The likelihood of pulsed light: each pixel's rate at each phase, by expectation-maximisation.

Tags are grouped into photons under those rates, and the photons are divided by the exposure of
their pixel and phase. That takes out ghosts and pile-up. No shape is assumed: a pixel's rates are
its own photons, smoothed over neighbouring cells. A long recording is taken a portion at a time,
and each starts from the rates of those before, so that a steady scene needs one pass.
"""

import operator
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from mux_core.arguments import Array
from mux_core.camera.layout import Layout
from mux_core.execution import parallel
from mux_core.execution.jit import kernel
from mux_core.readouts.base import Readout
from mux_core.readouts.pulsed import (
    GRADES,
    LISTED,
    MOST_TAGS,
    PARTIAL,
    PLAIN,
    UNPLACED,
    WHOLE,
    Candidates,
    Cells,
)
from mux_core.stream.stretches import Stretch
from mux_core.sums.groupings import halves, probabilities

_TAGS_A_PIXEL, _FEWEST_TAGS, _MOST_TAGS = 256, 1 << 19, 1 << 22  # in a portion
_AT_ONCE = 8  # stretches whose exposures are held together
# In a long recording the exposure is sampled. The stride times a pixel's photons a pulse is kept
# below this, which then adds a few per cent to the pixel's variance at most.
_EXPOSURE_NOISE, _LONGEST_STRIDE = 0.1, 8
_FEWEST_PULSES, _ALIKE = 1000, 0.04  # in a sample, and the share by which its rate may differ
_TOLERANCE = 0.03  # standard deviations by which the pixels may still move in a pass, as an rms
_MOST_PASSES = 60
_CHANGED = 1.5  # times the scatter that noise gives, beyond which the scene has changed
_MEMORY = 0.5  # the weight of the portions before, beside the latest
_CELLS, _FEWEST_CELLS, _MOST_RATES = 128, 8, 1 << 22
_CROWDED_CELL = 4  # times its share of the photons, at which the cells are cut anew
_SMOOTHING = (0.5, 1.0, 0.5)
_BORROWED = 0.1  # photons in each cell, by which a pixel leans on the shape of all
_FIRST_STRAYS = 1e-3  # share of the tags; strays are found much faster than they are given up
_FEWEST = 1e-6  # photons; nothing is given a rate of exactly 0, from which it could not return


@dataclass(frozen=True, eq=False)
class Listed:
    """A stretch with its candidates."""

    readout: Readout
    stretch: Stretch
    candidates: Candidates
    halves: Array

    @classmethod
    def of(cls, readout: Readout, stretch: Stretch) -> "Listed":
        found = readout.candidates(stretch)
        return cls(readout, stretch, found, halves(found))

    def exposure(self, cells: Cells, stride: int) -> Array:
        """Return the exposure, from the first of `stride` parts if that is long and typical."""
        whole, pulses = self.stretch, int(self.stretch.duration / self.period / max(stride, 1))
        part = whole.part(
            whole.begin, whole.begin + round(pulses * self.period), self.readout.reach
        )
        if stride > 1 and pulses >= _FEWEST_PULSES:
            share = part.duration / whole.duration
            if abs(part.times.size - share * whole.times.size) < _ALIKE * part.times.size:
                return self.readout.exposure(part, cells) / share
        return self.readout.exposure(whole, cells)

    @cached_property
    def phases(self) -> tuple[Array, Array]:
        """The phase of each tag, and of each candidate."""
        of_tags, found = self.stretch.phases(self.candidates.times), self.candidates
        phases = np.empty(found.lags.size)
        _phases(found.starts, found.lags, of_tags, self.period, phases)
        return of_tags, phases

    @property
    def period(self) -> float:
        assert self.stretch.period is not None
        return self.stretch.period

    @property
    def own_tags(self) -> slice:
        """The tags that are not of the margins."""
        return slice(
            *np.searchsorted(self.candidates.times, [self.stretch.begin, self.stretch.end])
        )

    @property
    def own(self) -> slice:
        """The candidates whose first tags are not of the margins."""
        tags = self.own_tags
        return slice(*self.candidates.starts[[tags.start, tags.stop]].tolist())


@dataclass(frozen=True, eq=False)
class Tally:
    """What gave the tags, on average over their groupings, and what could have been seen."""

    photons: Array  # (state, pixel, cell)
    squares: Array  # (state, pixel): the sum of the squared probabilities, which is information
    grades: Array
    strays: Array  # (line, cell): tags of no photon
    tags: Array  # (line, cell)
    exposure: Array  # (state, pixel, cell), in pulses
    pulses: float
    dropped: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(operator.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: float) -> "Tally":
        return Tally(*(value * factor for value in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Rates:
    """The parameters of the model. Light is in photons a pulse."""

    flux: Array  # of each pixel
    shapes: Array  # (pixel, cell): the share of its light
    partial: float  # the chance that a photon on a held line still fires the others
    grades: Array  # the share of the photons with so many tags that has each grade
    lone: float  # the share of the tags that are such photons
    dark: Array  # each line's strays that come at any phase
    lost: Array  # the share of each line's tags that are strays which follow the light

    def seen(self, exposure: Array) -> Array:
        """Return in how many pulses each pixel's light could be seen."""
        return np.einsum(
            "pc,pc->p", self.shapes, exposure[WHOLE] + self.partial * exposure[PARTIAL]
        )


class Past(NamedTuple):
    """What a portion hands on to the next."""

    cells: Cells
    tally: Tally
    rates: Rates


@dataclass(frozen=True, eq=False)
class Fitted:
    """A portion with the rates that explain it.

    Attributes
    ----------
    in_cells : list
        For each stretch, the cells of its tags and of its candidates.
    chances : list of ndarray
        The probability of each candidate of each stretch.
    past : Tally
        Of this portion and, with less weight, those before it.
    """

    listed: list[Listed]
    cells: Cells
    in_cells: list[tuple[Array, ...]]
    chances: list[Array]
    tally: Tally
    past: Tally
    rates: Rates
    passes: int
    converged: bool

    def as_past(self) -> "Past":
        return Past(self.cells, self.past, self.rates)

    @cached_property
    def seen(self) -> Array:
        """In how many pulses each pixel's light could be seen."""
        return np.maximum(self.rates.seen(self.tally.exposure), _FEWEST)

    @property
    def flux(self) -> Array:
        """Each pixel's photons a pulse, in this portion."""
        return self.tally.photons.sum(axis=(0, 2)) / self.seen

    @property
    def variance(self) -> Array:
        """That of `flux`, from the observed information. No pixel is known to under one photon."""
        photons, squares = self.tally.photons.sum(axis=(0, 2)), self.tally.squares.sum(axis=0)
        return np.maximum(photons, 1) * dispersion(photons, squares) / self.seen**2


def dispersion(photons: Array, squares: Array) -> Array:
    """Return by how much the doubt about its photons raises the variance of a count."""
    return np.maximum((photons + 1) / (squares + 1), 1)


def portion_tags(layout: Layout) -> int:
    """Return how many tags are best fitted at a time."""
    return int(np.clip(_TAGS_A_PIXEL * np.prod(layout.shape), _FEWEST_TAGS, _MOST_TAGS))


def fit_pulses(
    parts: Sequence[tuple[Readout, Stretch]],
    before: Past | None = None,
    cancel: threading.Event | None = None,
) -> Fitted:
    """Return the fit to a portion of a recording, which may start from the one `before`."""
    listed = parallel.run(lambda part: Listed.of(*part), parts, cancel=cancel)
    cells = _cells(listed, before)
    steady = before if before and cells is before.cells else None
    stride = (
        1 if steady is None else min(_EXPOSURE_NOISE / steady.rates.flux.max(), _LONGEST_STRIDE)
    )
    model = _Model(listed, cells, int(stride), cancel)
    rates = steady.rates if steady else model.start()
    passes, moved = 0, np.inf
    while moved > _TOLERANCE and passes < _MOST_PASSES:
        (tally, chances), passes = model.expect(rates), passes + 1
        expected = rates.flux * rates.seen(tally.exposure)
        counted = tally.photons.sum(axis=(0, 2))
        scatter = (counted - expected) ** 2 / np.maximum((counted + expected) / 2, 1)
        moved = float(np.sqrt(scatter.sum() / max(np.count_nonzero(counted > 0.5), 1)))
        past = tally
        if (
            steady
            and passes == 1
            and moved < _CHANGED * np.sqrt(1 + tally.pulses / steady.tally.pulses)
        ):
            past, moved = tally + steady.tally * _MEMORY, 0.0
        rates = model.improve(rates, past)
    found = listed, cells, model.in_cells, chances, tally, past
    return Fitted(*found, rates, passes, moved <= _TOLERANCE)


def _cells(listed: list[Listed], before: Past | None) -> Cells:
    """Return the cells of the portion before, unless the light has moved."""
    phases = np.concatenate(
        [one.phases[1][np.flatnonzero(one.candidates.states == WHOLE)] for one in listed]
    )
    readout = listed[0].readout
    n_pixels, narrowest = np.prod(readout.layout.shape), readout.timing.jitter / np.sqrt(2)
    most = int(np.clip(_MOST_RATES // n_pixels, _FEWEST_CELLS, _CELLS))
    cells = Cells.of(phases, listed[0].period, narrowest, most)
    if before is None:
        return cells
    fullest = [
        np.bincount(each.holding(phases), minlength=1).max() for each in (before.cells, cells)
    ]
    return cells if fullest[0] > _CROWDED_CELL * fullest[1] else before.cells


class _Model:
    def __init__(
        self, listed: list[Listed], cells: Cells, stride: int, cancel: threading.Event | None
    ) -> None:
        self._listed, self._cancel, self._widths = listed, cancel, np.diff(cells.edges)
        self._period, readout = cells.period, listed[0].readout
        self.in_cells = [tuple(map(cells.holding, one.phases)) for one in listed]
        self._exposure = np.zeros((2, np.prod(readout.layout.shape), len(cells)))
        for first in range(0, len(listed), _AT_ONCE):
            some = listed[first : first + _AT_ONCE]
            for more in parallel.run(lambda one: one.exposure(cells, stride), some):
                self._exposure += more
        self._pulses = sum(one.stretch.duration for one in listed) / cells.period
        self._tags = np.zeros((readout.layout.n_lines, len(cells)))
        for one, (of_tags, _) in zip(listed, self.in_cells, strict=True):
            places = (one.candidates.lines * len(cells) + of_tags)[one.own_tags]
            self._tags += np.bincount(places, minlength=self._tags.size).reshape(self._tags.shape)
        held = self._tags.sum(axis=1) * readout.timing.hold_off / (self._pulses * cells.period)
        self._live = np.clip(1 - held, 0.05, 1)[:, None]

    def start(self) -> Rates:
        """Return rates under which all pixels are alike, and few of the tags are strays."""
        n_pixels, tags = self._exposure.shape[1], self._tags + _FEWEST
        flux = np.full(n_pixels, tags.sum() / 2 / n_pixels / self._pulses)
        shapes = np.tile(tags.sum(axis=0) / tags.sum(), (n_pixels, 1))
        grades = np.tile(0.5 ** np.arange(1, GRADES + 1), (MOST_TAGS, 1))
        grades[0] = 1
        dark = _FIRST_STRAYS * tags.sum(axis=1) / self._pulses
        return Rates(flux, shapes, 0.9, grades, 0.1, dark, np.full(dark.size, _FIRST_STRAYS))

    def _strays(self, rates: Rates, tags: Array, pulses: float) -> tuple[Array, Array]:
        """Return the two kinds of strays a pulse, on each line and in each cell."""
        dark = rates.dark[:, None] * self._widths / self._period
        return dark, rates.lost[:, None] * _smoothed(tags) / sum(_SMOOTHING) / pulses

    def expect(self, rates: Rates) -> tuple[Tally, list[Array]]:
        light = rates.flux[:, None] * rates.shapes / self._widths
        odds = np.array([light, light * rates.partial])
        strays = sum(self._strays(rates, self._tags, self._pulses))
        lone = rates.lone * _smoothed(self._tags) / sum(_SMOOTHING) / self._pulses
        background = np.array([strays, strays + lone]) / self._live / self._widths
        following = np.vstack([self._tags + _FEWEST, rates.flux @ rates.shapes])
        following *= self._period / self._widths / following.sum(axis=1, keepdims=True)
        photons, squares = np.zeros(odds.shape), np.zeros(odds.shape[:2])
        sums = photons, squares, np.zeros(rates.grades.size), np.zeros(self._tags.shape)

        def weigh(k: int) -> tuple[Array, Array, float]:
            found = self._listed[k].candidates
            weights, (of_tags, cells) = np.empty(found.pixels.size), self.in_cells[k]
            known = found.states, found.pixels, cells, found.grades
            _weigh(*known, found.densities, odds, following, rates.grades.ravel(), weights)
            alone = np.empty(of_tags.size)
            _look_up(background, found.kinds, found.lines, of_tags, alone)
            return probabilities(found, self._listed[k].halves, weights, alone)

        weighed = parallel.run(weigh, range(len(self._listed)), cancel=self._cancel)
        for one, (of_tags, cells), (chances, stray, _) in zip(
            self._listed, self.in_cells, weighed, strict=True
        ):
            found, own, tags = one.candidates, one.own, one.own_tags
            known = found.states, found.pixels, cells, found.grades, chances
            of_lines = found.lines, of_tags, found.kinds, stray
            _add_up(*(x[own] for x in known), *(x[tags] for x in of_lines), *sums)
        photons.clip(0, out=photons)
        dropped = sum(each[2] for each in weighed)
        tally = Tally(*sums, self._tags, self._exposure, self._pulses, dropped)
        return tally, [each[0] for each in weighed]

    def improve(self, rates: Rates, tally: Tally) -> Rates:
        whole, exposure = tally.photons[WHOLE], np.maximum(tally.exposure[WHOLE], 1)
        # A pixel's shape is that of all pixels, times its smoothed ratio to it.
        common = (whole / exposure).sum(
            axis=0
        ) + _FEWEST * self._widths / self._period / tally.pulses
        alike = common * exposure
        alike *= (whole.sum(axis=1, keepdims=True) + _FEWEST) / alike.sum(axis=1, keepdims=True)
        shapes = common * (_smoothed(whole) + _BORROWED) / (_smoothed(alike) + _BORROWED)
        shapes /= shapes.sum(axis=1, keepdims=True)

        photons = tally.photons.sum(axis=2)
        seen, share = np.einsum("pc,spc->sp", shapes, tally.exposure), rates.partial
        for _ in range(3):  # the flux and the share of partial photons depend on each other
            flux = (photons.sum(axis=0) + _FEWEST) / np.maximum(seen[0] + share * seen[1], 1e-3)
            share = min((photons[PARTIAL].sum() + 1) / (flux @ seen[PARTIAL] + 1), 1.0)

        grades = tally.grades.reshape(-1, GRADES) + 0.5 ** np.arange(GRADES)
        grades /= grades.sum(axis=1, keepdims=True)
        grades[0] = 1
        dark, lost = self._strays(rates, tally.tags, tally.pulses)
        n_dark = (tally.strays * dark / (dark + lost)).sum(axis=1)
        n_lost = np.maximum(tally.strays.sum(axis=1) - n_dark, 0) + 0.01
        tags = tally.tags.sum(axis=1) + 1
        return Rates(
            flux,
            shapes,
            share,
            grades,
            photons[PARTIAL].sum() / tags.sum(),
            (n_dark + 0.01) / tally.pulses,
            n_lost / tags,
        )


def _smoothed(values: Array) -> Array:
    return convolve1d(values, _SMOOTHING, axis=1, mode="wrap")


@kernel
def _phases(starts: Array, lags: Array, of_tags: Array, period: float, phases: Array) -> None:
    for k in range(of_tags.size):
        for c in range(starts[k], starts[k + 1]):
            phase = float(of_tags[k] + lags[c])
            phases[c] = phase if 0 <= phase < period else phase % period


@kernel
def _look_up(background: Array, kinds: Array, lines: Array, cells: Array, alone: Array) -> None:
    for k in range(alone.size):
        alone[k] = background[int(kinds[k] == PLAIN), lines[k], cells[k]]


@kernel
def _weigh(
    states: Array,
    pixels: Array,
    cells: Array,
    grades: Array,
    densities: Array,
    odds: Array,
    following: Array,
    shares: Array,
    weights: Array,
) -> None:
    for c in range(weights.size):
        weights[c] = densities[c]
        if states[c] == UNPLACED:
            weights[c] *= following[pixels[c], cells[c]]
        else:
            weights[c] *= odds[states[c], pixels[c], cells[c]] * shares[grades[c]]


@kernel
def _add_up(
    states: Array,
    pixels: Array,
    cells: Array,
    grades: Array,
    chances: Array,
    lines: Array,
    of_tags: Array,
    kinds: Array,
    stray: Array,
    photons: Array,
    squares: Array,
    of_grades: Array,
    strays: Array,
) -> None:
    for c in range(chances.size):
        if states[c] == UNPLACED:
            continue
        photons[states[c], pixels[c], cells[c]] += chances[c]
        squares[states[c], pixels[c]] += chances[c] ** 2
        of_grades[grades[c]] += chances[c]
    for k in range(lines.size):
        strays[lines[k], of_tags[k]] += stray[k] * (kinds[k] == LISTED)
