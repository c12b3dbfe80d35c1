"""The total-variation prior."""

import numpy as np
import pytest
from scipy import ndimage, optimize

import mux_core as mux
from mux_core.priors.total_variation import denoise
from mux_core.simulation.scenes import PHOTOGRAPHS


@pytest.mark.slow
def test_the_denoiser_finds_the_minimum_that_a_generic_optimiser_finds():
    rng = np.random.default_rng(0)
    image, weights = rng.uniform(-0.3, 1, (4, 5)), rng.uniform(0.02, 0.2, (4, 5))

    def cost(x, rounding=0.0):
        x = x.reshape(image.shape)
        down, right = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        return ((x - image) ** 2 / (2 * weights)).sum() + np.sqrt(
            down**2 + right**2 + rounding
        ).sum()

    best = image.clip(0).ravel()
    for rounding in (1e-4, 1e-7, 1e-10):
        best = optimize.minimize(cost, best, rounding, bounds=[(0, None)] * 20, tol=1e-13).x
    found = denoise(image, weights, np.ones(image.shape, bool), 2000, None)
    assert cost(found) <= cost(best) + 1e-6
    np.testing.assert_allclose(found.ravel(), best, rtol=0, atol=2e-3)


def gain(name, size=32, n_frames=100_000, seed=0):
    flux = mux.scene(name, shape=size)
    frames = mux.simulate(flux, n_frames, rng=seed)
    plain, smooth = (mux.reconstruct(frames, prior=prior).flux for prior in (None, "tv"))
    return mux.psnr(flux, smooth) - mux.psnr(flux, plain)


@pytest.mark.slow
def test_it_gains_2_db_on_the_photographs_and_harms_no_scene():
    gains = {name: gain(name) for name in [*PHOTOGRAPHS, "stars", "spots", "target"]}
    assert np.mean([gains[name] for name in PHOTOGRAPHS]) >= 2
    assert min(gains.values()) >= -0.2


@pytest.mark.slow
def test_it_gains_4_db_at_128x128():
    assert np.mean([gain(name, 128, 400_000) for name in PHOTOGRAPHS]) >= 4


@pytest.mark.slow
@pytest.mark.parametrize(("size", "photons"), [(128, 1), (128, 4), (128, 30), (256, 1)])
@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_it_keeps_up_with_the_blur_that_the_truth_would_choose(name, size, photons):
    flux = mux.scene(name, shape=size)
    frames = mux.simulate(flux, photons * size**2 // 3, rng=0)
    result = mux.reconstruct(frames, "pairwise", clip=False, prior="tv")
    widths = np.geomspace(0.6, 9, 25)
    blurs = (ndimage.gaussian_filter(result.without_prior.flux, w).clip(0) for w in widths)
    assert mux.psnr(flux, result.flux) >= max(mux.psnr(flux, blur) for blur in blurs) - 0.2


@pytest.fixture(scope="module")
def frames():
    return mux.simulate(mux.scene("camera", shape=16), 20_000, rng=0)


@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_it_is_off_by_default_labelled_and_without_error_bars(frames, method):
    plain, smooth = mux.reconstruct(frames, method), mux.reconstruct(frames, method, prior="tv")
    assert plain.prior is None and "prior" not in plain.label and plain.std is not None
    assert smooth.prior == "tv" and "TV prior" in smooth.label and smooth.std is None
    unclipped = mux.reconstruct(frames, method, clip=False)
    assert smooth.flux.sum() == pytest.approx(unclipped.flux.sum())


def test_the_strength_can_be_set(frames):
    chosen = mux.reconstruct(frames, prior="tv")
    none, same, strong = (
        mux.reconstruct(frames, prior="tv", prior_strength=strength).flux
        for strength in (0, chosen.prior_strength, 1000)
    )
    np.testing.assert_allclose(none, mux.reconstruct(frames).flux)
    np.testing.assert_array_equal(same, chosen.flux)
    np.testing.assert_allclose(strong, none.mean(), rtol=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": "wavelet"}, "'wavelet'"),
        ({"method": "naive", "prior": "tv"}, "needs error bars"),
        ({"prior_strength": 1}, "no effect"),
        ({"prior": "tv", "prior_strength": -1}, "prior_strength"),
    ],
)
def test_bad_options_are_named(frames, options, cause):
    with pytest.raises(mux.MuxError, match=cause):
        mux.reconstruct(frames, **options)
