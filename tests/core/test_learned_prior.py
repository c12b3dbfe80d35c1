"""The learned prior: what it gains, and what a scientist has to be able to rely on."""

import importlib
import runpy
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import mux_core as mux
from mux_core.priors import apply_prior, network
from mux_core.priors.data import Data
from mux_core.simulation.scenes import PHOTOGRAPHS

BOTH = pytest.mark.parametrize("prior", ["tv", "learned"])


def with_prior(result, prior):
    return apply_prior(result, prior, None, None, None).flux


def gain_over_tv(flux, n_frames, seeds):
    results = [mux.reconstruct(mux.simulate(flux, n_frames, rng=seed)) for seed in range(seeds)]
    return np.mean(
        [
            mux.psnr(flux, with_prior(r, "learned")) - mux.psnr(flux, with_prior(r, "tv"))
            for r in results
        ]
    )


def test_the_weights_are_small_and_hold_only_numbers():
    assert network.WEIGHTS.stat().st_size < 2e6
    with np.load(network.WEIGHTS, allow_pickle=False) as weights:
        assert all(np.isfinite(weight).all() for weight in weights.values())


def test_a_layer_is_the_correlation_that_pytorch_trained():
    x = np.random.default_rng(0).normal(size=(70, 9, network.N_FEATURES)).astype(np.float32)
    with np.load(network.WEIGHTS) as weights:
        expected = [
            bias
            + sum(ndimage.correlate(x[..., k], w, mode="constant") for k, w in enumerate(kernels))
            for kernels, bias in zip(weights["first.weight"], weights["first.bias"], strict=True)
        ]
    np.testing.assert_allclose(network._convolve(x, "first"), np.dstack(expected), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "n_frames", "decibels"), [(32, 100_000, 0.7), (128, 400_000, 1.2)]
)
def test_it_beats_tv_on_photographs(size, n_frames, decibels):
    gains = [gain_over_tv(mux.scene(name, shape=size), n_frames, 1) for name in PHOTOGRAPHS]
    assert np.mean(gains) >= decibels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "n_frames"),
    [
        *(("stars", 32, 100_000), ("stars", 32, 1000), ("stars", 64, 20_000)),
        *(("text", 32, 100_000), ("flat", 32, 100_000), ("chelsea", 32, 3000), ("camera", 64, 500)),
    ],
)
def test_it_is_not_behind_tv_on_stars_text_a_flat_field_or_dim_images(name, size, n_frames):
    source = skimage.data.page()[20:52, 10:42] if name == "text" else name
    assert gain_over_tv(mux.scene(source, shape=size), n_frames, 4) >= -0.3


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("n_frames", [500, 30_000])
@pytest.mark.parametrize("name", ["camera", "stars", "phantom"])
def test_the_total_flux_is_kept(name, n_frames, prior):
    result = mux.reconstruct(mux.simulate(mux.scene(name), n_frames, rng=0), prior=prior)
    assert result.flux.sum() == pytest.approx(result.without_prior.flux.sum(), rel=1e-3)
    assert result.flux.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize("width", [0, 1])
@pytest.mark.parametrize(("sky", "photons"), [(0.2, 300), (20, 3000), (100, 3000)])
def test_an_isolated_stars_flux_is_kept(sky, photons, width):
    n_frames, star = 50_000, np.zeros((32, 32))
    star[11, 20] = photons
    flux, near = (sky + ndimage.gaussian_filter(star, width)) / n_frames, np.s_[7:16, 16:25]
    kept = []
    for seed in range(3):
        result = mux.reconstruct(mux.simulate(flux, n_frames, rng=seed), prior="learned")
        kept.append((result.flux - result.without_prior.flux)[near].sum() * n_frames)
    assert abs(np.mean(kept)) < 0.03 * photons


@BOTH
@pytest.mark.parametrize(("size", "n_frames"), [(8, 300), (32, 300), (32, 30_000), (96, 3000)])
def test_a_flat_field_stays_flat(size, n_frames, prior):
    for seed in range(3):
        frames = mux.simulate(mux.scene("flat", shape=size), n_frames, rng=seed)
        result = mux.reconstruct(frames, "pairwise", prior=prior)
        assert np.ptp(result.flux) == 0 and "no structure" in result.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("photons", [3, 30, 300])
def test_no_structure_is_invented_in_the_flat_part_of_a_scene(photons):
    # The step keeps the test for even light from answering in the network's place.
    flux, n_frames = np.where(np.arange(64) < 16, 3, np.ones((64, 1))) / 3072, 3072 * photons
    result = mux.reconstruct(mux.simulate(flux, n_frames, rng=0), prior="learned")
    field, noise = result.flux[:, 28:], result.without_prior.std[:, 28:].mean()
    assert field.std() < 0.12 * noise
    assert np.abs(field - 1 / 3072).max() < noise


@pytest.fixture(scope="module")
def data():
    frames = mux.simulate(mux.scene("camera", shape=(100, 75)), 50_000, rng=0)
    result = mux.reconstruct(frames, "pairwise")
    return Data.of(result, ~result.unmeasured)


@pytest.mark.parametrize("turn", [0, 3, 6])
def test_patches_leave_no_seams(data, turn, monkeypatch):
    learned = importlib.import_module("mux_core.priors.learned")
    whole = learned._turned(data, turn, None)
    monkeypatch.setattr(learned, "_PATCH", 40)
    apart = (learned._turned(data, turn, None) - whole) / np.sqrt(data.variance(whole))
    assert 0 < np.abs(apart).max() < 0.1


@BOTH
@pytest.mark.slow
def test_the_image_does_not_depend_on_the_number_of_threads(prior):
    frames, images = mux.simulate(mux.scene("coffee"), 10_000, rng=0), []
    before = mux.get_threads()
    try:
        for count in (1, 3):
            mux.set_threads(count)
            images.append(mux.reconstruct(frames, prior=prior).flux)
    finally:
        mux.set_threads(before)
    np.testing.assert_array_equal(*images)


@pytest.mark.slow
def test_the_training_data_follow_from_their_seed_and_state_their_own_noise():
    pictures = runpy.run_path(str(Path(__file__).parents[2] / "training" / "pictures.py"))

    def drawn():
        rng = np.random.default_rng(0)
        pool = pictures["scenes"](rng, 3)
        return [pictures["exposure"](rng, pictures["picture"](rng, pool, 48)) for _ in range(40)]

    np.testing.assert_array_equal(samples := drawn(), drawn())
    truth, estimate, floor, gain, _ = np.swapaxes(samples, 0, 1)
    scores = (estimate - truth) / np.sqrt(floor + gain * truth)
    assert abs(scores.mean()) < 0.02 and scores.std() == pytest.approx(1, abs=0.05)
