"""The counts and the likelihood of tags on any wiring, against brute force on short stretches."""

import itertools
import operator
from functools import reduce

import numpy as np
import pytest

import mux_core as mux
from mux_core.camera.timing import Timing
from mux_core.readouts.clusters import BINS
from mux_core.readouts.wired.groups import find_groups
from mux_core.readouts.wired.likelihood import Fit
from mux_core.readouts.wired.matching import chances_of
from mux_core.readouts.wired.readout import AnyWiring
from mux_core.stream.stretches import Stretch

N_LINES, WINDOW = 9, 7


def drawn(seed, n_tags, span):
    """Return a random wiring's readout, with pixels of one to three lines, and random tags."""
    rng = np.random.default_rng(seed)
    wiring = rng.integers(3, size=(3, 4, 3)) + np.array([0, 3, 6])
    wiring[rng.random(wiring.shape) < 0.15] = -1
    wiring[0, 0] = 2, 5, 8
    hold = rng.integers(WINDOW + 1, 25, N_LINES)
    readout = AnyWiring(mux.Layout(wiring=wiring), Timing(1, WINDOW, hold, hold, "lines"))
    sources = [{*own} - {-1} for own in readout.layout.sources().lines.tolist()]
    lines, times = rng.integers(N_LINES, size=n_tags), np.sort(rng.integers(span, size=n_tags))
    return rng, readout, sources, Stretch.of(lines, times, (0, span))


@pytest.mark.parametrize("seed", range(8))
def test_live_times_and_coincidences_are_those_of_a_tick_by_tick_count(seed):
    _, readout, sources, tags = drawn(seed, 600, 3000)
    held, hold = np.zeros((N_LINES, 3000), bool), readout.timing.hold_off
    latest, whole = {}, np.zeros(len(sources), int)
    for line, time in zip(tags.lines.tolist(), tags.times.tolist(), strict=True):
        held[line, time : time + hold[line]] = True
        if latest.get(line, -99) < time - WINDOW:
            latest[line] = time
            near = {k for k in latest if latest[k] >= time - WINDOW}
            whole += [line in own and own <= near for own in sources]
    counts = readout.count(tags)
    assert counts.variation == 0
    every = [(~held[list(own)]).all(axis=0).sum() for own in sources]
    some = [(~held[list(own)]).any(axis=0).sum() for own in sources]
    np.testing.assert_array_equal(counts.live_times, [every, np.subtract(some, every)])
    np.testing.assert_array_equal(counts.coincidences, whole)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_depends_on_where_the_tags_are_cut(seed):
    _, readout, _, tags = drawn(seed, 2000, 20_000)
    whole = readout.count(tags, keep_events=True)
    parts = [readout.count(part, keep_events=True) for part in tags.split(150, readout.reach)]
    summed = reduce(operator.add, parts)
    np.testing.assert_array_equal(summed.of_lines, whole.of_lines)
    np.testing.assert_array_equal(summed.of_sources, whole.of_sources)
    ours, theirs = (counts.likelihood(None, None) for counts in (summed, whole))
    assert ours.iterations > 0
    np.testing.assert_allclose(ours.flux, theirs.flux, rtol=1e-6, atol=1e-9)


def partitions(items):
    if not items:
        yield []
        return
    for size in range(min(4, len(items))):
        for others in itertools.combinations(items[1:], size):
            for rest in partitions([k for k in items[1:] if k not in others]):
                yield [(items[0], *others), *rest]


@pytest.mark.parametrize("seed", range(25))
def test_tags_are_shared_out_as_the_sum_over_all_their_partitions(seed):
    rng, readout, sources, tags = drawn(seed, 10, 40)
    lines, times, hold = tags.lines.tolist(), tags.times.tolist(), readout.timing.hold_off
    kinds = readout.layout.sources().kinds
    rates, density, echo = rng.random(len(sources)), rng.random((4, BINS)), rng.random(19)
    echo[0], leak = 1, rng.random()

    def held(line, k):
        return any(lines[j] == line and times[j] + hold[line] > times[k] for j in range(k))

    live = [k for k in range(10) if not held(lines[k], k)]

    def without_echo(group):
        first, own, weights = group[0], {lines[k] for k in group}, np.zeros(len(sources))
        later = {lines[k] for k in live if k > first and times[k] <= times[first] + WINDOW}
        span = times[group[-1]] - times[first]
        for source, all_lines in enumerate(sources):
            lacking = all_lines - own
            taken = lacking & later  # by another photon
            excused = len(taken) <= 1 and all(held(k, first) for k in lacking - taken)
            if span <= WINDOW and own <= all_lines and excused:
                partly = lacking or any(held(k, first) for k in own)
                weight = density[len(group), span * BINS // (WINDOW + 1)]
                weights[source] = rates[source] * weight * (leak if partly else 1)
        return weights

    def by_source(group):
        weights = without_echo(group)
        for cause, other in itertools.permutations(group, 2):
            a, b = lines[cause], lines[other]
            near = abs(times[cause] - times[other]) <= WINDOW
            if abs(a - b) == 1 and kinds[a] == kinds[b] and near:
                weights += echo[1 + 2 * b + (b < a)] * without_echo(
                    [k for k in group if k != other]
                )
        return weights

    known = {g: by_source(g) for n in range(1, 5) for g in itertools.combinations(live, n)}
    wanted, total = np.zeros(len(sources)), 0.0
    for parts in partitions(live):
        if weight := np.prod([known[group].sum() for group in parts]):
            total += weight
            wanted += weight * sum(known[group] / known[group].sum() for group in parts)

    no_shortcut = readout._wires._replace(nested=np.ones(len(sources), bool))
    groups, _, (alone, _), _ = find_groups(tags, no_shortcut, 0)
    chances, lost = chances_of(groups, Fit(rates, leak, density, echo, 0, 0, 1).weights(groups))
    found = np.bincount(groups.sources, chances, len(sources))
    found += np.bincount(alone // (4 * BINS), minlength=len(sources))
    assert not lost
    np.testing.assert_allclose(found, wanted / total, atol=1e-12)
