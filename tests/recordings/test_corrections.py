import numpy as np
import pytest

import mux_core as mux

RNG = np.random.default_rng(0)
FLUX = mux.scene("camera", shape=16, ppf=1.5)
EFFICIENCY, DARK = RNG.uniform(0.4, 1, (16, 16)), RNG.uniform(0.001, 0.004, (16, 16))
DETECTOR = mux.Detector(pixel_efficiency=EFFICIENCY, pixel_dark=DARK, row_dark=0.002)
TRUTH = FLUX * EFFICIENCY.mean()
EVEN = np.full((16, 16), 0.006)


def recorded(flux, seed, n_frames=60_000):
    return mux.simulate(flux, n_frames, detector=DETECTOR, rng=seed)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "pairwise"])
def test_corrected_error_bars_cover_the_truth(method):
    scores, plain = [], []
    for seed in range(0, 18, 3):
        recording = mux.Recording(recorded(FLUX, seed))
        dark, flat = recorded(0 * FLUX, seed + 1), recorded(EVEN, seed + 2)
        image = recording.reconstruct(method, dark=dark, flat=flat)
        assert image.label.endswith("dark and flat corrected")
        scores.append((image.flux - TRUTH) / image.std)
        plain.append((image.flux - TRUTH) / recording.reconstruct(method).std)
    assert 0.93 < np.mean(np.abs(scores) < 1.96) < 0.97
    assert np.mean(np.abs(plain) < 1.96) < 0.85  # the corrections' own noise matters


def test_exact_maps():
    image = mux.reconstruct(recorded(FLUX, 0))
    corrected = mux.correct(image, dark=DARK, flat=DARK + 7 * EFFICIENCY)
    gain = EFFICIENCY / EFFICIENCY.mean()
    np.testing.assert_allclose(corrected.flux, (image.flux - DARK) / gain)
    np.testing.assert_allclose(corrected.std, image.std / gain)


def test_the_prior_comes_after_the_corrections():
    recording = mux.Recording(recorded(FLUX, 0))
    others = {"dark": recorded(0 * FLUX, 1), "flat": recorded(EVEN, 2)}
    plain, smooth = (recording.reconstruct(prior=prior, **others) for prior in (None, "tv"))
    assert smooth.std is None and smooth.label.endswith("corrected + TV prior")
    assert mux.psnr(TRUTH, smooth.flux) > mux.psnr(TRUTH, plain.flux) + 1


def test_a_dark_recording_of_longer_frames_is_scaled():
    wiring = {"rows": "1-2", "cols": "3-4"}
    light, dark = (mux.simulate_tags(np.full((2, 2), rate), 50_000, rng=0) for rate in (0.3, 0.1))
    dark = mux.Recording(dark, window="400ns", **wiring)
    image = mux.Recording(light, window="100ns", **wiring).reconstruct(dark=dark)
    assert (np.abs(image.flux - 0.2) < 4 * image.std).all() and image.std.max() < 0.005


def test_a_dark_and_a_flat_of_other_lengths_than_the_run_are_scaled():
    def counted(rate, seconds):
        photons = np.asarray(rate, float) * seconds
        nowhere = np.zeros(photons.shape, bool)
        facts = {"n_frames": 1, "frames_used": 1, "saturated": nowhere, "unmeasured": nowhere}
        facts |= {"frame_seconds": seconds, "frameless": True, "method": "full", "label": "Counts"}
        return mux.Result(flux=photons, std=np.sqrt(photons), **facts)

    run, dark, flat = (
        counted([[600, 1600]], 1),
        counted([[100, 100]], 10),
        counted([[600, 1600]], 4),
    )
    image = mux.correct(run, dark=dark)
    np.testing.assert_allclose(image.rate, [[500, 1500]])
    np.testing.assert_allclose(image.rate_std**2, [[610, 1610]])
    total = image.region([[True, True]])
    assert (total.rate, total.rate_std**2) == pytest.approx((2000, 2220))
    np.testing.assert_allclose(mux.correct(run, dark=dark, flat=flat).rate, 1000)
    with pytest.raises(mux.MuxError, match="need their length"):
        mux.correct(run, dark=mux.full_readout([[0.1, 0.1]], 10))


def test_pixels_that_the_flat_does_not_light_are_unmeasured():
    flat = mux.simulate(EVEN * (np.arange(16) > 0), 60_000, rng=1)
    image = mux.Recording(recorded(FLUX, 0)).reconstruct(flat=flat)
    assert image.unmeasured[:, 0].all() and image.unmeasured.sum() == 16
    assert "too little light on 16 pixels" in image.warnings[-1]


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({"dark": np.zeros((2, 2))}, "has the shape"),
        ({"flat": 0 * FLUX}, "nowhere clearly brighter"),
    ],
)
def test_unusable_corrections_are_refused(others, message):
    with pytest.raises(mux.MuxError, match=message):
        mux.correct(mux.reconstruct(recorded(FLUX, 0, 100)), **others)
