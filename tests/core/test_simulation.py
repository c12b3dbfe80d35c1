"""Simulated frames against the exact distribution of readouts."""

import brute
import numpy as np
import pytest
from scipy import stats

import mux_core as mux

FLUX = np.array([[0.15, 0.4, 0.05], [0.3, 0.0, 0.25]])


def assert_drawn_from(codes, chance):
    counts, expected = np.bincount(codes, minlength=chance.size), chance * codes.size
    assert not counts[chance == 0].any()
    common = expected >= 10
    rare = ~common & (chance > 0)
    if rare.any():
        counts = np.append(counts[common], counts[rare].sum())
        expected = np.append(expected[common], expected[rare].sum())
    else:
        counts, expected = counts[common], expected[common]
    assert stats.chisquare(counts, expected).pvalue > 1e-4


@pytest.mark.parametrize("scale", [0.01, 0.3, 1, 8])
@pytest.mark.parametrize("flux", [FLUX, FLUX.T, FLUX[:1], np.tile(FLUX, (2, 1)) / 2])
def test_readout_frequencies_match_the_exact_distribution(flux, scale):
    frames = mux.simulate(flux * scale, 300_000, rng=1)
    assert_drawn_from(brute.codes(frames), brute.readouts(flux * scale))


def test_the_chi_square_test_notices_three_percent_more_light():
    frames = mux.simulate(FLUX * 1.03, 300_000, rng=1)
    with pytest.raises(AssertionError):
        assert_drawn_from(brute.codes(frames), brute.readouts(FLUX))


@pytest.mark.parametrize("shape", [(64, 64), (65, 3000), (4096, 70)])
def test_a_few_lit_lines_of_a_large_array(shape):
    rows, cols = [0, shape[0] - 1], [1, 63, shape[1] - 2]
    cols[1] = 31 if shape[1] == 64 else 63
    flux = np.zeros(shape)
    flux[np.ix_(rows, cols)] = FLUX
    numbers, lines = mux.simulate(flux, 200_000, rng=2).to_hits()
    lit = [*rows, *(shape[0] + j for j in cols)]
    assert np.isin(lines, lit).all()
    codes = np.bincount(numbers, 1 << np.searchsorted(lit, lines), 200_000).astype(int)
    assert_drawn_from(codes, brute.readouts(FLUX))


@pytest.mark.parametrize("scale", [0.05, 1])
def test_successive_frames_are_independent(scale):
    flux = FLUX[:1, :2] * scale
    codes, chance = brute.codes(mux.simulate(flux, 600_000, rng=3)), brute.readouts(flux)
    assert_drawn_from(codes[0::2] * 8 + codes[1::2], np.outer(chance, chance).ravel())


def test_faults_match_a_photon_by_photon_simulation():
    rng, n = np.random.default_rng(4), 300_000
    pixel = rng.uniform(0.5, 1, (2, 3))
    row, col = np.array([0.9, 0.6]), np.array([1.0, 0.7, 0.8])
    detector = mux.Detector(
        pixel_efficiency=pixel,
        pixel_dark=0.02,
        row_efficiency=row,
        col_efficiency=col,
        row_dark=[0.03, 0.1],
        col_dark=0.05,
        dead_cols=[2],
    )
    counts = rng.binomial(rng.poisson(FLUX, (n, 2, 3)), pixel) + rng.poisson(0.02, (n, 2, 3))
    rows = rng.binomial(counts, row[:, None]).any(axis=2) | (rng.poisson([0.03, 0.1], (n, 2)) > 0)
    cols = rng.binomial(counts, col).any(axis=1) | (rng.poisson(0.05, (n, 3)) > 0)
    cols[:, 2] = False
    chance = brute.readouts(*detector.rates(FLUX))
    assert_drawn_from(brute.codes(mux.Frames.from_dense(rows, cols)), chance)
    frames = mux.simulate(FLUX, n, rng=4, detector=detector)
    assert_drawn_from(brute.codes(frames), chance)
    assert frames.dead_lines == (4,)


def test_tiles_are_independent_arrays():
    detector = mux.Detector(tile=2, row_dark=0.05)
    rows, cols = mux.simulate(FLUX, 300_000, rng=5, detector=detector).to_dense()
    left = brute.codes(mux.Frames.from_dense(rows[:, :2], cols[:, :2]))
    right = brute.codes(mux.Frames.from_dense(rows[:, 2:], cols[:, 2:]))
    chance = np.outer(
        brute.readouts(FLUX[:, :2], [0.05, 0.05, 0, 0]),
        brute.readouts(FLUX[:, 2:], [0.05, 0.05, 0]),
    )
    assert_drawn_from(left * 8 + right, chance.ravel())


def test_empty_frames_take_no_memory():
    frames = mux.simulate(FLUX * 1e-12, 10**16, rng=6)
    photons, expected = 10**16 - frames.census()["empty"], FLUX.sum() * 1e4
    assert abs(photons - expected) < 4 * expected**0.5
    assert frames.nbytes < 40 * photons
    np.testing.assert_allclose(mux.reconstruct(frames).flux * 1e12, FLUX, rtol=0, atol=0.03)


def test_every_kind_of_seed():
    frames = mux.simulate(FLUX, 1000, rng=7)
    assert frames == mux.simulate(FLUX, 1e3, rng=np.random.SeedSequence(7))
    assert frames == mux.simulate(FLUX.tolist(), 1000, rng=np.random.default_rng(7))
    assert frames != mux.simulate(FLUX, 1000, rng=8)
    assert mux.simulate(FLUX, 1000) != mux.simulate(FLUX, 1000)


def test_the_flux_is_left_as_it_was():
    flux = np.array([[100.0, 0.5]])
    mux.simulate(flux, 10, rng=0)
    assert flux.tolist() == [[100.0, 0.5]]


@pytest.mark.parametrize(
    ("flux", "n_frames", "options", "cause"),
    [
        ([[0.1, -1]], 10, {}, r"-1.0 at \[0, 1\]"),
        ([[np.nan]], 10, {}, "nan"),
        ([0.1, 0.2], 10, {}, "2-D"),
        ([["a"]], 10, {}, "real numbers"),
        (np.zeros((1, 5000)), 10, {}, "4,096"),
        (FLUX, -1, {}, "n_frames"),
        (FLUX, 2.5, {}, "n_frames"),
        (FLUX, 10**12, {}, "the limit is"),
        (FLUX, 8 * 10**10, {}, "GB of memory"),
        (FLUX, 10, {"rng": -1}, "rng"),
        (FLUX, 10, {"detector": "tiled"}, "Detector"),
        (FLUX, 10, {"detector": mux.Detector(row_dark=[1, 2, 3])}, "row_dark"),
        (FLUX, 10, {"detector": mux.Detector(dead_rows=[2])}, "dead row 2"),
    ],
)
def test_bad_arguments_are_named(flux, n_frames, options, cause):
    with pytest.raises(mux.MuxError, match=cause):
        mux.simulate(flux, n_frames, **options)


@pytest.mark.parametrize("fault", [{"row_efficiency": 1.2}, {"pixel_dark": -1}, {"tile": 0}])
def test_bad_detectors_are_named(fault):
    with pytest.raises(mux.MuxError, match=next(iter(fault))):
        mux.Detector(**fault)
