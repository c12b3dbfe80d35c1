"""The likelihood of time tags, against sums over every matching and a general optimiser."""

import itertools

import numpy as np
import pytest
from recordings.array_model import record
from scipy.optimize import minimize

from mux_core import Layout
from mux_core.camera.timing import Timing, pixel_parts
from mux_core.readouts.clusters import BINS
from mux_core.readouts.row_column import matching
from mux_core.readouts.row_column.events import STEPS
from mux_core.readouts.row_column.likelihood import maximise
from mux_core.readouts.row_column.readout import RowsAndColumns
from mux_core.stream.stretches import Stretch


def matchings(n_rows, n_cols):
    for size in range(min(n_rows, n_cols) + 1):
        for rows in itertools.combinations(range(n_rows), size):
            for cols in itertools.permutations(range(n_cols), size):
                yield list(zip(rows, cols, strict=True))


@pytest.mark.parametrize("seed", range(30))
def test_a_cluster_is_shared_out_as_the_sum_over_all_its_matchings(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_cols = rng.integers(1, 6, 2)
    rows, cols = (
        np.column_stack(
            [
                2 * rng.integers(low, high, n) + (rng.random(n) < 0.3),
                np.sort(rng.integers(3 * STEPS, size=n)),
            ]
        )
        for low, high, n in ((0, 3, n_rows), (3, 7, n_cols))
    )
    rates, alone, density = rng.random((3, 12)), rng.random(14) / 3, rng.random(BINS)
    cluster = np.concatenate([[n_rows, n_cols], rows.ravel(), cols.ravel()]).astype(np.uint16)
    found = np.zeros((3, 12)), np.zeros(14), np.zeros(BINS)
    parts = pixel_parts(Layout((3, 4))).astype(np.uint32)
    matching.share_clusters(cluster, parts, rates, alone, density, 1, matching.new_work(), *found)

    wanted, total = [np.zeros_like(each) for each in found], 0.0
    for pairs in matchings(n_rows, n_cols):
        codes = [row for r, row in enumerate(rows[:, 0]) if r not in dict(pairs)]
        codes += [col for c, col in enumerate(cols[:, 0]) if c not in dict(pairs).values()]
        weight, cells = alone[codes].prod(), []
        for r, c in pairs:
            (row, col), apart = (rows[r, 0], cols[c, 0]), abs(rows[r, 1] - cols[c, 1])
            state, pixel = row % 2 + 2 * (col % 2), row // 2 * 4 + col // 2 - 3
            cells.append((state, pixel, min(apart * BINS // STEPS, BINS - 1)))
            weight *= (
                0 if apart > STEPS or state == 3 else rates[state, pixel] * density[cells[-1][2]]
            )
        if weight:
            total += weight
            np.add.at(wanted[1], codes, weight)
            for state, pixel, apart in cells:
                wanted[0][state, pixel] += weight
                wanted[2][apart] += weight
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, theirs / total, atol=1e-12)


def exact_likelihood(lines, times, span, dead, jitter, blindness):
    """Return minus the log-likelihood of a 2×3 array, of its log rates and log backgrounds.

    It knows the true model: a sharp dead time and a Gaussian jitter. A tag's line is blind from the
    tag on, and a tag that has no partner came from the background or from a pixel on a blind line.
    """
    live = np.ones((5, span // 10), bool)
    for line, time in zip(lines, times, strict=True):
        live[line, time // 10 : (time + dead) // 10] = False
    join = np.logical_or if blindness == "lines" else np.logical_and
    exposure = 10 * np.append(join(live[:2, None], live[None, 2:]).sum(axis=2), live.sum(axis=1))
    sources = np.zeros((lines.size + 1, 11))  # of each tag if it came alone
    sources[np.arange(lines.size), 6 + lines] = 1
    for k, (line, time) in enumerate(zip(lines, times, strict=True)):
        for other in range(2, 5) if line < 2 else range(2):
            blind = blindness == "lines" and not live[other, max(time - 5 * jitter, 0) // 10]
            sources[k, min(line, other) * 3 + max(line, other) - 2] = blind
    factors, weights, owners = [], [], []
    breaks = np.flatnonzero(np.diff(times) > 7 * jitter) + 1
    for owner, cluster in enumerate(np.split(np.arange(lines.size), breaks)):
        rows, cols = cluster[lines[cluster] < 2], cluster[lines[cluster] >= 2]
        for pairs in matchings(rows.size, cols.size):
            r, c = rows[[a for a, _ in pairs]], cols[[b for _, b in pairs]]
            used = [*(lines[r] * 3 + lines[c] - 2), *(12 + np.setdiff1d(cluster, [*r, *c]))]
            factors.append(used + [11] * (8 - len(used)))
            apart = (times[r] - times[c]) / (2 * jitter)
            weights.append(np.prod(np.exp(-(apart**2)) / (2 * jitter * np.sqrt(np.pi))))
            owners.append(owner)
    factors, weights, owners = map(np.array, (factors, weights, owners))

    def cost(logs):
        rates = np.exp(logs)
        terms = np.concatenate([rates, [1], sources @ rates])[factors].prod(axis=1) * weights
        return exposure @ rates - np.log(np.bincount(owners, terms)).sum()

    return cost


@pytest.mark.slow
@pytest.mark.parametrize("blindness", ["lines", "pixels"])
def test_the_fit_is_the_maximum_of_the_exact_likelihood(blindness):
    truth, span, dead = np.array([[2, 6, 9], [7, 3, 5]]) * 1e6, 200_000_000, 40_000
    channels, times, _ = record(truth, span / 1e12, dead=dead / 1e12, blind=blindness, dark=5e5)
    lines, hold = channels - 1, np.full(5, dead)
    cost = exact_likelihood(lines, times, span, dead, 100, blindness)
    start = np.log(np.append(truth, [5e5] * 5) / 1e12)
    best = minimize(cost, start, method="L-BFGS-B", options={"ftol": 1e-13, "eps": 1e-6}).x
    steps = 0.01 * np.eye(11)
    curvature = [
        [
            sum(p * q * cost(best + p * a + q * b) for p in (1, -1) for q in (1, -1)) / 4e-4
            for a in steps
        ]
        for b in steps
    ]
    rates = np.exp(best[:6])
    std = rates * np.sqrt(np.diag(np.linalg.inv(curvature)))[:6]

    timing = Timing(100, 500, hold, hold, blindness)
    readout = RowsAndColumns(Layout((2, 3)), timing)
    fit = maximise(readout.count(Stretch.of(lines, times, (0, span)), keep_events=True))
    # The product also fits what the exact likelihood is told, so the two differ by a little noise.
    assert fit.converged
    assert np.abs((fit.rates.ravel() - rates) / std).max() < 0.75
    np.testing.assert_allclose(np.sqrt(fit.variance.ravel()), std, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("blind", ["lines", "pixels"])
def test_lines_that_are_nearly_always_held_never_show_the_wrong_blindness(blind):
    kinds = set()
    for seed in range(25):
        rng = np.random.default_rng(seed)
        side, hold = int(rng.choice([8, 16, 32])), 755_000
        total = rng.uniform(2, 14) * side / 5e-7
        rate = rng.random((side, side)) ** 2
        array = {"dead": 5e-7, "recovered": 7.5e-7, "jitter": 1e-9, "blind": blind, "seed": seed}
        channels, times, _ = record(rate * total / rate.sum(), 40_000 / total, **array)
        holds = np.full(2 * side, hold)
        readout = RowsAndColumns(Layout(side), Timing(1000, 5000, holds, holds, "lines"))
        kinds.add(readout.count(Stretch.of(channels - 1, times), keep_events=True).blindness(None))
    assert kinds <= {blind, None} and (blind == "lines" or "pixels" in kinds)
