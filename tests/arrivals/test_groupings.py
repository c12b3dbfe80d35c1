"""The two things that a readout is asked, and the sum over groupings, against brute force."""

from itertools import combinations

import numpy as np
import pytest

import mux_core as mux
from mux_core.camera.timing import Timing
from mux_core.readouts.at_once import AtOnce
from mux_core.readouts.pulsed import WHOLE, Cells
from mux_core.stream.stretches import Stretch
from mux_core.sums.groupings import halves, probabilities

PERIOD, HOLD, WINDOW = 1000, 1300, 40
WIRINGS = pytest.mark.parametrize("wiring", ["rows_columns", "diagonals"])


def array_of(wiring, hold=HOLD):
    layout = mux.Layout(3, wiring=wiring)
    holds = np.full(layout.n_lines, hold)
    return layout, AtOnce.of(layout.sources(), Timing(10, WINDOW, holds, holds, "lines"))


def stretch_of(lines, times, span=None):
    order = np.argsort(times, kind="stable")
    tags = Stretch.of(lines[order], times[order], span)
    return Stretch(tags.lines, tags.times, tags.begin, tags.end, np.array([0]), PERIOD)


def by_enumeration(found, weights, background):
    """Try every set of candidates that share no tag, and of which no two blind each other."""
    firsts = np.repeat(np.arange(background.size), np.diff(found.starts))
    masks = [int(mask) << int(first) for mask, first in zip(found.tags, firsts, strict=True)]
    photons = set(zip(found.pixels.tolist(), masks, strict=True))
    sums = np.zeros(weights.size + 1)

    def extend(tag, taken, chosen, weight):
        if tag == background.size:
            sums[[*chosen, -1]] += weight * all(
                found.pixels[a] != found.pixels[b]
                or (found.pixels[a], masks[a] | masks[b]) not in photons
                for a, b in combinations(chosen, 2)
            )
            return
        extend(tag + 1, taken, chosen, weight * (1 if taken >> tag & 1 else background[tag]))
        for c in range(found.starts[tag], found.starts[tag + 1]):
            if not taken & masks[c]:
                extend(tag + 1, taken | masks[c], [*chosen, c], weight * weights[c])

    extend(0, 0, [], 1.0)
    return sums[:-1] / sums[-1]


@pytest.mark.parametrize("seed", range(12))
def test_probabilities_are_sums_over_every_grouping(seed):
    rng, (layout, array) = np.random.default_rng(seed), array_of("rows_columns")
    tags = stretch_of(rng.permutation(layout.n_lines), rng.integers(0, 90, layout.n_lines))
    found = array.candidates(tags)
    weights = rng.uniform(0.5, 2, found.tags.size) * np.where(found.tags == 1, 0.3, 1)
    background = rng.uniform(0.01, 0.3, tags.times.size)
    chances, strays, _ = probabilities(found, halves(found), weights.copy(), background)
    np.testing.assert_allclose(chances, by_enumeration(found, weights, background), atol=1e-9)
    assert chances @ np.bitwise_count(found.tags) + strays.sum() == pytest.approx(tags.times.size)


@WIRINGS
def test_whole_candidates_are_the_pixels_whose_lines_all_fired(wiring):
    rng, (layout, array) = np.random.default_rng(0), array_of(wiring)
    for _ in range(50):
        times = rng.integers(0, 100, layout.n_lines)
        found = array.candidates(stretch_of(np.arange(layout.n_lines), times))
        together = np.ptp(times[layout.pixel_lines], axis=2) <= WINDOW
        assert sorted(found.pixels[found.states == WHOLE]) == np.flatnonzero(together).tolist()


@WIRINGS
@pytest.mark.parametrize("hold", [150, HOLD, 3100])
def test_exposure_is_the_time_for_which_lines_were_live(wiring, hold):
    rng, (layout, array) = np.random.default_rng(1), array_of(wiring, hold)
    times = np.cumsum(rng.integers(WINDOW + 1, 900, 200))  # no two are one photon
    lines, (begin, end) = rng.integers(layout.n_lines, size=200), (7_321, 80_123)
    cells = Cells.of(rng.exponential(200, 500) % PERIOD, PERIOD, 10, 12)
    found = array.exposure(stretch_of(lines, times, (begin, end)), cells)

    held = np.zeros((layout.n_lines, times[-1] + hold), bool)
    for line, time in zip(lines, times, strict=True):
        held[line, time : time + hold] = True
    held, cell = held[layout.pixel_lines.reshape(9, -1), begin:end], np.arange(begin, end) % PERIOD
    states = np.array([~held.any(axis=1), held.any(axis=1) & ~held.all(axis=1)])
    inside = np.searchsorted(cells.edges, cell + 0.5)[:, None] - 1 == np.arange(len(cells))
    np.testing.assert_allclose(found, states @ (inside / np.diff(cells.edges)), atol=1e-6)
