"""Each closed-form estimator against an enumeration of its definition."""

import itertools

import brute
import numpy as np
import pytest
from scipy import stats

import mux_core as mux

SHAPES = [(2, 3), (3, 2), (3, 4), (4, 3), (1, 5), (2, 5)]


def sample(shape, ppf, seed, n_frames=3000):
    flux = np.random.default_rng(seed).uniform(0.05, 1, shape)
    return mux.simulate(flux * ppf / flux.sum(), n_frames, rng=seed)


def naive(frames):
    rows, cols = frames.to_dense()
    return (rows[:, :, None] & cols[:, None, :]).mean(axis=0), 0


def single_photon(frames):
    rows, cols = frames.to_dense()
    lone = (rows.sum(axis=1) == 1) & (cols.sum(axis=1) == 1)
    singles = (rows[lone, :, None] & cols[lone, None, :]).sum(axis=0)
    empty = (~rows.any(axis=1) & ~cols.any(axis=1)).sum()
    return singles / np.maximum(singles + empty, 1), len(rows) - lone.sum() - empty


def unambiguous(frames):
    rows, cols = frames.to_dense()
    q = np.zeros(frames.shape)
    for i, j in np.ndindex(frames.shape):
        in_row, in_col = ~np.delete(rows, i, 1).any(axis=1), ~np.delete(cols, j, 1).any(axis=1)
        q[i, j] = (rows[:, i] & cols[:, j])[in_row | in_col].mean()
    return q, ((rows.sum(axis=1) > 1) & (cols.sum(axis=1) > 1)).sum()


def multiphoton(frames, most):
    on = brute.patterns(frames.shape)
    on = on[on.sum(axis=(1, 2)) <= most]
    chance = brute.probabilities(single_photon(frames)[0], on)
    total, dropped = np.zeros(frames.shape), 0
    for rows, cols, count in brute.distinct(frames):
        if min(rows.sum(), cols.sum()) <= 1:
            total += count * np.outer(rows, cols)
            continue
        weights = chance * brute.giving(on, rows, cols)
        if weights.any():
            total += count * np.tensordot(weights / weights.sum(), on, 1)
        else:
            dropped += count
    return total / frames.n_frames, dropped


def pairwise(frames):
    rows, cols = (~side for side in frames.to_dense())
    neither = (rows[:, :, None] & cols[:, None, :]).mean(axis=0)
    return 1 - np.outer(rows.mean(axis=0), cols.mean(axis=0)) / neither, 0


@pytest.mark.parametrize("ppf", [0.5, 3])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("reference", [naive, single_photon, unambiguous, pairwise])
def test_counting_estimators_equal_their_definitions(reference, shape, ppf):
    frames = sample(shape, ppf, seed=1)
    q, dropped = reference(frames)
    result = mux.reconstruct(frames, reference.__name__, clip=False)
    np.testing.assert_allclose(result.q, q, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.flux, -np.log(1 - q), rtol=0, atol=1e-9)
    assert (result.frames_dropped, result.frames_used) == (dropped, 3000 - dropped)


@pytest.mark.slow
@pytest.mark.parametrize("most", [2, 3, 4])
@pytest.mark.parametrize(("ppf", "n_frames"), [(0.5, 3000), (3, 3000), (3, 150)])
@pytest.mark.parametrize("shape", [*SHAPES, pytest.param((4, 4), marks=pytest.mark.slow)])
def test_multiphoton_equals_an_enumeration_of_patterns(shape, ppf, n_frames, most):
    frames = sample(shape, ppf, seed=2, n_frames=n_frames)  # few frames leave some odds at zero
    q, dropped = multiphoton(frames, most)
    result = mux.reconstruct(frames, "multiphoton", max_photons=most)
    np.testing.assert_allclose(result.q, q, rtol=0, atol=1e-9)
    assert result.frames_dropped == dropped


@pytest.mark.parametrize("seed", range(3))
def test_multiphoton_equals_the_papers_closed_form_on_2x2(seed):
    frames = sample((2, 2), 2, seed)
    count = np.bincount(brute.codes(frames), minlength=16).reshape(4, 4).T  # [row bits, col bits]
    m0, m9 = count[0, 0], count[3, 3]
    m1, m2, m3, m4 = count[1, 1], count[1, 2], count[2, 1], count[2, 2]
    m5, m6, m7, m8 = count[1, 3], count[3, 1], count[3, 2], count[2, 3]
    a, b, c, d = (m / (m + m0) for m in (m1, m2, m3, m4))
    events = np.array(
        [
            a * d * (1 - b) * (1 - c),
            b * c * (1 - a) * (1 - d),
            a * b * d * (1 - c),
            a * b * c * (1 - d),
            a * c * d * (1 - b),
            b * c * d * (1 - a),
            a * b * c * d,
        ]
    )
    g9, g10, g11, g12, g13, g14, g15 = events / events.sum()
    expected = [
        m1 + m5 + m6 + m9 * (g9 + g11 + g12 + g13 + g15),
        m2 + m5 + m7 + m9 * (g10 + g11 + g12 + g14 + g15),
        m3 + m6 + m8 + m9 * (g10 + g12 + g13 + g14 + g15),
        m4 + m7 + m8 + m9 * (g9 + g11 + g13 + g14 + g15),
    ]
    q = mux.reconstruct(frames, "multiphoton").q
    np.testing.assert_allclose(q.ravel(), np.array(expected) / 3000, rtol=0, atol=1e-12)


def test_pairwise_clips_at_zero_unless_asked():
    frames = mux.simulate(mux.scene("spots", shape=8), 5000, rng=0)
    raw = mux.reconstruct(frames, "pairwise", clip=False).flux
    assert raw.min() < 0
    np.testing.assert_array_equal(mux.reconstruct(frames, "pairwise").flux, raw.clip(0))


@pytest.mark.parametrize("method", mux.METHODS)
def test_runs_of_frames_give_the_result_of_the_whole(method):
    frames = sample((3, 4), 2, seed=3)
    runs = (frames[a:b] for a, b in itertools.pairwise([0, 1, 700, 700, 3000]))
    whole, joined = mux.reconstruct(frames, method), mux.reconstruct(runs, method)
    np.testing.assert_array_equal(joined.flux, whole.flux)
    assert joined.n_frames == 3000


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 2), (3, 3), (3, 4)])
def test_random_draws_uniformly_from_the_smallest_patterns(shape):
    # One full frame in each of many tiles, so that every draw can be read back.
    m, n = shape
    layout = mux.Layout((60 * m, 60 * n), shape)
    frame = mux.Frames.from_hits(layout, 2, [0] * layout.n_lines, range(layout.n_lines))
    q = mux.reconstruct(frame, "random", rng=5).q
    drawn = np.round(2 * q).astype(bool).reshape(60, m, 60, n).swapaxes(1, 2).reshape(-1, m, n)
    on = brute.patterns(shape)
    smallest = on[brute.giving(on, True, True) & (on.sum(axis=(1, 2)) == max(shape))]
    counts = [(drawn == pattern).all(axis=(1, 2)).sum() for pattern in smallest]
    assert sum(counts) == 3600
    assert stats.chisquare(counts).pvalue > 1e-4


def test_random_follows_its_seed():
    frames = sample((3, 4), 3, seed=4)
    one, same, other = (mux.reconstruct(frames, "random", rng=k).flux for k in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one, other)


@pytest.mark.parametrize("shape", SHAPES)
def test_naive_bias_equals_the_expectation_over_all_patterns(shape):
    flux = np.random.default_rng(5).uniform(0, 0.8, shape)
    on, q = brute.patterns(shape), 1 - np.exp(-flux)
    crossed = on.any(axis=2, keepdims=True) & on.any(axis=1, keepdims=True)
    expected = np.tensordot(brute.probabilities(q, on), crossed, 1) - q
    np.testing.assert_allclose(mux.naive_bias(flux), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", ["single_photon", "unambiguous", "pairwise", "mle"])
def test_consistent_estimators_approach_the_truth(method):
    flux = np.array([[0.15, 0.4, 0.05], [0.3, 0.1, 0.25]])
    result = mux.reconstruct(mux.simulate(flux, 2_000_000, rng=6), method)
    np.testing.assert_allclose(result.flux, flux, rtol=0, atol=0.005)


def test_full_readout_is_a_binomial_draw_for_each_pixel():
    result = mux.full_readout(np.full((100, 100), 0.7), 40, rng=0)
    counts = np.bincount(np.round(40 * result.q).astype(int).ravel().clip(12, 28))[12:]
    chance = np.diff(stats.binom.cdf([-1, *range(12, 28), 40], 40, 1 - np.exp(-0.7)))
    assert stats.chisquare(counts, 10_000 * chance).pvalue > 1e-4
