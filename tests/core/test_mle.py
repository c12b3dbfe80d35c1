"""The maximum-likelihood estimate and its error bars."""

import brute
import numpy as np
import pytest
from scipy import optimize

import mux_core as mux
from mux_core.estimators import solver
from mux_core.simulation.scenes import PHOTOGRAPHS


def generic_maximum(frames, background):
    pixels = np.prod(frames.shape)
    counts = np.bincount(brute.codes(frames), minlength=2 ** sum(frames.shape))

    def loss(x):
        chance = brute.readouts(x[:pixels].reshape(frames.shape), x[pixels:])
        return -(counts[counts > 0] * np.log(chance[counts > 0])).sum() / 100

    start = np.full(pixels + background * sum(frames.shape), 0.1)
    fit = optimize.minimize(loss, start, method="SLSQP", bounds=[(1e-9, 9)] * start.size, tol=1e-10)
    return -100 * fit.fun


@pytest.mark.parametrize("background", [False, True])
@pytest.mark.parametrize(("seed", "ppf"), [(0, 0.5), (1, 3), (2, 3), (3, 6)])
def test_it_reaches_the_maximum_that_a_generic_optimiser_finds(seed, ppf, background):
    flux = np.random.default_rng(seed).uniform(0, 1, (3, 3)) ** 3
    detector = mux.Detector(row_dark=0.1, col_dark=0.05) if background else None
    frames = mux.simulate(flux * ppf / flux.sum(), 20_000, rng=seed, detector=detector)
    result = mux.reconstruct(frames)
    reached = brute.log_likelihood(result.flux, frames, result.line_background)
    assert result.converged and result.method == "mle"
    assert reached == pytest.approx(generic_maximum(frames, background), abs=0.05)
    assert result.log_likelihood == pytest.approx(reached, abs=0.01)


def trials(name, ppf, methods, count, n_frames=100_000):
    flux = mux.scene(name, ppf=ppf)
    runs = [mux.simulate(flux, n_frames, rng=seed) for seed in range(count)]
    return flux, *([mux.reconstruct(frames, method) for frames in runs] for method in methods)


def mean_psnr(flux, results, scale="absolute"):
    return np.mean([mux.psnr(flux, result.flux, scale=scale) for result in results])


@pytest.fixture(scope="module")
def standard():
    methods = ["mle", "pairwise", "multiphoton"]
    return [trials(name, 3, methods, 8) for name in PHOTOGRAPHS]


@pytest.mark.slow
def test_it_beats_multiphoton_by_4_db_on_the_photographs(standard):
    gains = [mean_psnr(f, mle) - mean_psnr(f, paper, "matched") for f, mle, _, paper in standard]
    assert np.mean(gains) >= 4


@pytest.mark.slow
def test_its_error_is_at_the_bound(standard):
    ratios = [
        np.mean([mux.mse(flux, result.flux) for result in mle]) / mux.crb(flux, 100_000).mean()
        for flux, mle, *_ in standard
    ]
    assert -0.5 < 10 * np.log10(np.mean(ratios)) <= 0.2


def coverage(flux, results):
    return np.mean([np.abs(result.flux - flux) <= 1.96 * result.std for result in results])


@pytest.mark.slow
def test_intervals_cover_93_to_97_percent(standard):
    for flux, mle, pairwise, _ in standard:
        assert 0.93 <= coverage(flux, mle) <= 0.97
        assert 0.93 <= coverage(flux, pairwise) <= 0.97


@pytest.mark.parametrize("ppf", [0.1, 1, 10])
@pytest.mark.slow
def test_total_flux_and_intervals_from_dim_to_bright(ppf):
    flux, mle, pairwise = trials("camera", ppf, ["mle", "pairwise"], 2 if ppf > 1 else 10)
    assert np.mean([result.flux.sum() for result in mle]) == pytest.approx(ppf, rel=0.01)
    assert mean_psnr(flux, mle) >= mean_psnr(flux, pairwise) - 0.2
    if ppf >= 1:  # a pixel that expects a few photons has no Gaussian interval
        assert 0.93 <= coverage(flux, mle) <= 0.97


@pytest.mark.slow
def test_very_bright_frames_go_through_belief_propagation():
    flux, (mle,), (pairwise,) = trials("camera", 30, ["mle", "pairwise"], 1, n_frames=10_000)
    assert mle.converged and mle.approximate_share > 0.9
    assert mux.psnr(flux, mle.flux) >= mux.psnr(flux, pairwise.flux) - 0.2


@pytest.mark.parametrize(
    ("name", "ppf", "n_frames"), [("camera", 3, 100), ("astronaut", 3, 1000), ("stars", 8, 30)]
)
@pytest.mark.slow
def test_converges_with_few_photons_a_pixel(name, ppf, n_frames):
    _, results = trials(name, ppf, ["mle"], 20, n_frames)
    assert all(result.converged for result in results)


def test_lines_that_fire_alone_are_fitted():
    flux = mux.scene("camera")
    dark = np.random.default_rng(0).uniform(0.002, 0.03, 64)
    detector = mux.Detector(row_dark=dark[:32], col_dark=dark[32:])
    frames = mux.simulate(flux, 100_000, rng=0, detector=detector)
    mle, pairwise = mux.reconstruct(frames), mux.reconstruct(frames, "pairwise")
    assert mle.flux.sum() == pytest.approx(3, rel=0.02)
    assert mux.psnr(flux, mle.flux) > mux.psnr(flux, pairwise.flux)
    np.testing.assert_allclose(mle.line_background, dark, rtol=0, atol=0.005)
    assert 0.93 <= coverage(flux, [mle]) <= 0.97


def test_what_each_method_does_with_a_one_sided_frame():
    clean = mux.simulate([[0.3, 0.1], [0.2, 0.4]], 1000, rng=0)
    one_sided, empty = (mux.Frames.from_dense([[k, 0]] * 50, [[0, 0]] * 50) for k in (1, 0))
    dropped = {
        method: mux.reconstruct([clean, one_sided], method).frames_dropped
        - mux.reconstruct(clean, method).frames_dropped
        for method in mux.METHODS
    }
    assert dropped == dict.fromkeys(mux.METHODS, 50) | {"naive": 0, "pairwise": 0, "mle": 0}
    np.testing.assert_array_equal(
        *(mux.reconstruct([clean, more], "naive").flux for more in (one_sided, empty))
    )
    assert mux.reconstruct(clean).line_background is None


def test_a_solver_that_runs_out_of_passes_says_so(monkeypatch):
    monkeypatch.setattr(solver, "MAX_PASSES", 2)
    result = mux.reconstruct(mux.simulate(mux.scene("camera", shape=8), 20_000, rng=0))
    assert (result.converged, result.iterations) == (False, 2)
    assert "without converging" in result.warnings[0]
