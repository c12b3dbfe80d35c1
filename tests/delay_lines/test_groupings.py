"""The kernels, against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from mux_core.readouts.delay_lines.exposure import Trials, trial_lag
from mux_core.readouts.delay_lines.fours import Ends, Search, find_fours
from mux_core.readouts.delay_lines.groupings import group_probabilities
from mux_core.readouts.delay_lines.readout import DelayLines
from mux_core.stream.stretches import Stretch


def every_grouping(groups, tags):
    """Yield each list of groups that holds every one of `tags` once."""
    if not tags:
        yield []
    for k, group in enumerate(groups if tags else ()):
        if min(tags) in group and group <= tags:
            yield from ([k, *rest] for rest in every_grouping(groups, tags - group))


def brute_probabilities(firsts, masks, weights):
    groups = [
        {first + bit for bit in range(63) if mask >> bit & 1}
        for first, mask in zip(firsts.tolist(), masks.tolist(), strict=True)
    ]
    sums, total = np.zeros(len(groups)), 0
    for grouping in every_grouping(groups, set().union(*groups)):
        sums[grouping] += weights[grouping].prod()
        total += weights[grouping].prod()
    return sums / total


def random_groups(seed, n_tags=11):
    random = np.random.default_rng(seed)
    found = {(k, 1) for k in range(n_tags)}
    for _ in range(25):
        tags = np.sort(random.choice(n_tags, random.integers(2, 5), replace=False))
        found.add((tags[0], int(np.sum(1 << (tags - tags[0])))))
    firsts, masks = np.array(sorted(found)).T.copy()
    return firsts, masks, np.exp(random.normal(0, 1, firsts.size))


@pytest.mark.parametrize("seed", range(8))
def test_the_sum_is_that_over_every_grouping(seed):
    groups = random_groups(seed)
    found, pruned = group_probabilities(*groups, most_states=500)
    np.testing.assert_allclose(found, brute_probabilities(*groups), atol=1e-7)
    assert not pruned.size


def test_pruning_is_reported_and_still_uses_every_tag_once():
    firsts, masks, weights = random_groups(0)
    found, pruned = group_probabilities(firsts, masks, weights, most_states=3)
    assert pruned.size
    for tag in range(11):
        holds = (firsts <= tag) & (masks >> (tag - firsts).clip(0) & 1 == 1)
        assert found[holds].sum() == pytest.approx(1)


def test_equal_states_are_pruned_without_end_or_loss():
    firsts, masks, weights = random_groups(1)
    found, _ = group_probabilities(firsts, masks, np.ones_like(weights), most_states=1)
    assert found @ np.bitwise_count(masks) == pytest.approx(11)


@pytest.mark.slow
def test_short_stretches_of_a_recording_match_brute_force(busy):
    recording, (channels, times), _ = busy
    readout = DelayLines.of(recording.setup)
    matcher = readout.count(Stretch.of(channels - 1, times)).matcher()[0]
    aligned = np.argsort(times - readout.model.search.offsets[channels - 1])
    doubtful = 0
    for start in range(0, 1000, 10):
        own = np.sort(aligned[start : start + 10])
        _, groups, found, _ = matcher.match(Stretch.of(channels[own] - 1, times[own]))
        rates = np.where(groups["pixel"] < 0, 1, matcher.image.ravel()[groups["pixel"]])
        expected = brute_probabilities(groups["first"], groups["mask"], groups["weight"] * rates)
        np.testing.assert_allclose(found, expected, atol=2e-3)
        doubtful += np.count_nonzero((expected > 0.05) & (expected < 0.95))
    assert doubtful > 50


def test_every_four_that_passes_the_check_is_found():
    random = np.random.default_rng(0)
    lines, times = random.integers(4, size=48), np.sort(random.integers(4000, size=48))
    spans = np.array([[-300.0, 900], [-700, 500]])
    search = Search.of(spans, check=120)
    ends = Ends.of(lines, times, search.offsets)
    found = {tuple(four) for four in ends.sources[find_fours(ends, search, 40).tags]}
    expected = set()
    for four in itertools.product(*(np.flatnonzero(lines == line) for line in range(4))):
        a, b, c, d = times[list(four)]
        if -300 <= a - b <= 900 and -700 <= c - d <= 500 and abs((a + b - c - d) / 2 - 120) <= 40:
            expected.add(four)
    assert found == expected
    assert len(found) > 20


@pytest.mark.slow
def test_the_exposure_is_what_each_test_photon_would_meet(busy):
    recording, (channels, times), _ = busy
    readout = DelayLines.of(recording.setup)
    buses = replace(readout.timing.buses, loss=(0,) * 4)
    model = DelayLines(readout.layout, replace(readout.timing, buses=buses)).model
    ends = model.ends(Stretch.of(channels - 1, times))
    photons = np.linspace(0, times[-1], 20_000).astype(np.int64)
    trials = Trials.of(model, ends, photons, photons >= 0)
    for row, col in ((0, 0), (3, 12), (15, 7)):
        x, y = model.centres[0][col] / 2, model.centres[1][row] / 2
        live = 0
        for line, late in enumerate((x, -x, y, -y)):
            due, own = photons + trial_lag(model) + late, ends.times[slice(*ends.starts[line:][:2])]
            live += due - own[np.searchsorted(own, due) - 1] > model.dead_time[line]
        for placed, needed in ((False, 4), (True, 3)):
            found = trials.exposure(model, placed=placed)[row, col]
            assert found == pytest.approx(np.mean(live >= needed), abs=0.004)
