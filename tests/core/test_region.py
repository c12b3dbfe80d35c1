"""Sums over regions, against exact answers and against the scatter of repeated recordings."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
import tifffile

import mux_core as mux

SIDE = 8
SCENE = np.random.default_rng(0).uniform(0.2, 1, (SIDE, SIDE))
SCENE[:3, :3] = 0
SCENE *= 2.5 / SCENE.sum()
EMPTY, ALL = np.s_[:3, :3], np.s_[:, :]
MASKS = [EMPTY, np.s_[5, :], np.s_[4:, 4:], ALL]
EFFICIENCY = np.random.default_rng(1).uniform(0.6, 1, SCENE.shape)


@pytest.fixture(scope="module")
def frames():
    return mux.simulate(SCENE, 20_000, rng=0)


def check_scatter(images, truth, masks=MASKS):
    """The limits are 15%, or a tenth of the scatter, and three standard errors of this test."""
    found = np.array([[(r.flux, r.std) for r in map(image.region, masks)] for image in images])
    errors = found[..., 0] - [truth[mask].sum() for mask in masks]
    scatter, repeats = errors.std(axis=0, ddof=1), len(found)
    np.testing.assert_allclose(errors.mean(axis=0) / scatter, 0, atol=0.1 + 3 / repeats**0.5)
    stated = np.sqrt((found[..., 1] ** 2).mean(axis=0))
    np.testing.assert_allclose(stated / scatter, 1, atol=max(0.15, 3 / (2 * repeats) ** 0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "detector"),
    [
        ("pairwise", {}),
        ("mle", {}),
        ("mle", {"tile": 5, "row_dark": 0.03, "col_dark": 0.03}),
        ("mle", {"wiring": "diagonals", "line_dark": 0.03}),
    ],
)
def test_sums_are_unbiased_and_scatter_as_they_say(method, detector):
    detector = mux.Detector(**detector)
    runs = (mux.simulate(SCENE, 3000, detector=detector, rng=seed) for seed in range(200))
    check_scatter((mux.reconstruct(run, method) for run in runs), SCENE)


@pytest.mark.slow
def test_after_a_noisy_dark_and_flat():
    detector = mux.Detector(pixel_efficiency=EFFICIENCY, pixel_dark=0.004)

    def image(seed):
        run, dark, flat = (
            mux.reconstruct(mux.simulate(flux, n, detector=detector, rng=3 * seed + k), "pairwise")
            for k, (flux, n) in enumerate(((SCENE, 20_000), (0 * SCENE, 3000), (even, 20_000)))
        )
        return mux.correct(run, dark=dark, flat=flat)

    even = np.full(SCENE.shape, 0.02)
    check_scatter(map(image, range(200)), SCENE * EFFICIENCY.mean())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_on_time_tags(method):
    timing = {"jitter": "500ps", "dead_time": "40ns", "blindness": "lines"}
    known = {"rows": "1-8", "cols": "9-16", "hold_off": "40ns", "measured": ["delays"], **timing}
    runs = (mux.simulate_tags(SCENE, 2000, rng=seed, **timing) for seed in range(60))
    check_scatter((mux.Recording(run, **known).reconstruct(method) for run in runs), SCENE * 2000)


def test_the_closed_form_s_variance_is_the_delta_method_s_over_every_readout():
    flux, weights = np.array([[0.1, 0.5, 0.0], [0.7, 0.2, 0.3]]), np.array([[1, 0, 2], [-1, 1, 1]])
    on = np.array(list(itertools.product([0, 1], repeat=6))).reshape(-1, 2, 3)
    chances = np.where(on, -np.expm1(-flux), np.exp(-flux)).prod(axis=(1, 2))
    rows, cols = ~on.any(axis=2, keepdims=True), ~on.any(axis=1, keepdims=True)

    def share(silent):
        return silent / np.tensordot(chances, silent, 1)

    influence = ((share(rows & cols) - share(rows) - share(cols)) * weights).sum(axis=(1, 2))
    exact = chances @ (influence - chances @ influence) ** 2
    region = mux.reconstruct(mux.simulate(flux, 400_000, rng=0), "pairwise").region(weights)
    assert region.std**2 * 400_000 == pytest.approx(exact, rel=0.02)


def test_where_there_is_light_a_region_is_the_sum_of_the_image(frames):
    image = mux.reconstruct(frames)
    mask = np.zeros(SCENE.shape, bool)
    mask[4:, 4:] = True
    assert image.region(mask) == image.region(np.s_[4:, 4:]) == image.region(mask.tolist())
    assert image.region(mask).flux == pytest.approx(image.flux[mask].sum())
    assert image.region((5, 6)).std == pytest.approx(image.std[5, 6], rel=0.02)
    assert image.region(mask).rate is None and "± " in str(image.region(mask))
    assert mux.reconstruct(frames, "naive").region(mask).std is None


def test_a_prior_changes_no_sum_and_its_tiff_keeps_the_plain_image(frames, tmp_path):
    plain, smooth = (mux.reconstruct(frames, prior=prior) for prior in (None, "tv"))
    dark = np.full(SCENE.shape, 0.001)
    for mask in MASKS:
        assert pickle.loads(pickle.dumps(smooth)).region(mask) == plain.region(mask)
        assert mux.correct(smooth, dark=dark).region(mask) == mux.correct(plain, dark=dark).region(
            mask
        )
    mux.write_result(tmp_path / "a.tif", smooth)
    expected = [smooth.flux, plain.flux, plain.std]
    np.testing.assert_allclose(tifffile.imread(tmp_path / "a.tif"), expected, rtol=1e-6)
    np.testing.assert_allclose(mux.read_image(tmp_path / "a.tif"), smooth.flux, rtol=1e-6)


@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_unmeasured_pixels_are_left_out_and_named(method):
    run = mux.simulate(SCENE, 5000, detector=mux.Detector(dead_rows=[7]), rng=0)
    image = mux.reconstruct(run, method)
    region = image.region(ALL)
    assert region.n_pixels == 56 and "8 of its pixels are unmeasured" in region.warnings[0]
    assert abs(region.flux - SCENE[:7].sum()) < 4 * region.std
    with pytest.raises(mux.MuxError, match="Every pixel"):
        image.region(np.s_[7, :])


def test_a_fit_with_no_closed_form_warns_only_in_the_dark(frames):
    image = dataclasses.replace(mux.reconstruct(frames), evidence=None)
    assert "may be biased" in image.region(EMPTY).warnings[0]
    assert not image.region(np.s_[4:, 4:]).warnings


@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_no_light_is_known_to_one_photon(method):
    region = mux.reconstruct(mux.simulate(0 * SCENE, 1000, rng=0), method).region(ALL)
    assert (region.flux, region.std) == (0, pytest.approx(1e-3))


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (np.ones((2, 2)), "has the shape"),
        (SCENE < 0, "no pixel"),
        (SCENE * np.nan, "not finite"),
        ((9, 9), "out of bounds"),
        ("star", "neither a map"),
    ],
)
def test_a_bad_mask_is_named(frames, mask, cause):
    with pytest.raises(mux.MuxError, match=cause):
        mux.reconstruct(frames, "pairwise").region(mask)
