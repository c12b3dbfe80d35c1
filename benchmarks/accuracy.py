"""How good the estimators and priors are: their tables in docs/validation.md.

    python benchmarks/accuracy.py [TABLE ...]

Unless a table says otherwise: 32×32, 100,000 frames, 3 PPF, seeds 0, 1, 2 and so on. The picture
of text is from scikit-image, which the test extra installs.
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import skimage.data
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar

import mux_core as mux
from mux_core.simulation.scenes import PHOTOGRAPHS

FRAMES = 100_000
DRAWN = ("stars", "spots", "target", "text", "flat")
Rows = Iterator[Iterable[Any]]


def scene(name: str, size: int) -> np.ndarray:
    return mux.scene(
        skimage.data.page()[20:, 10:][:size, :size] if name == "text" else name, shape=size
    )


def runs(flux: np.ndarray, trials: int, n_frames: int = FRAMES) -> Iterator[mux.Frames]:
    return (mux.simulate(flux, n_frames, rng=seed) for seed in range(trials))


def decibels(ratio: Any) -> float:
    return float(10 * np.log10(ratio))


def covered(flux: np.ndarray, result: mux.Result) -> float:
    assert result.std is not None
    return float(np.mean(np.abs(result.flux - flux) <= 1.96 * result.std))


def bound() -> Rows:
    """mle over 40 trials: against multiphoton (matched scale) and the Monte Carlo bound."""
    yield (
        "scene",
        "PSNR over multiphoton (dB)",
        "MSE over the bound (dB)",
        "95% intervals cover",
        "approximate bound (dB)",
    )
    for name in [*PHOTOGRAPHS, "stars"]:
        flux, results, gains = mux.scene(name), [], []
        for frames in runs(flux, 40):
            mle, papers = mux.reconstruct(frames), mux.reconstruct(frames, "multiphoton")
            gains.append(mux.psnr(flux, mle.flux) - mux.psnr(flux, papers.flux, scale="matched"))
            results.append(mle)
        least = mux.crb(flux, FRAMES).mean()
        yield (
            name,
            f"{np.mean(gains):+.1f}",
            f"{decibels(np.mean([mux.mse(flux, r.flux) for r in results]) / least):+.2f}",
            f"{np.mean([covered(flux, result) for result in results]):.1%}",
            f"{decibels(mux.crb(flux, FRAMES, method='approximate').mean() / least):+.2f}",
        )


def large() -> Rows:
    """mle's MSE over the bound in dB, on the pixels that are 3 standard deviations above zero."""
    yield "array", "frames × trials", *PHOTOGRAPHS, "stars (100,000 × 150)"
    for size, n_frames, trials in ((64, 1_000_000, 4), (128, 2_000_000, 2)):
        excess = []
        # A few bright pixels make up the error of stars, so its mean needs many trials.
        for name, length, count in [
            *((p, n_frames, trials) for p in PHOTOGRAPHS),
            ("stars", FRAMES, 150),
        ]:
            flux = mux.scene(name, shape=size)
            least = mux.crb(flux, length)
            lit = flux > 3 * np.sqrt(least)
            errors = [(mux.reconstruct(f).flux - flux)[lit] ** 2 for f in runs(flux, count, length)]
            excess.append(f"{decibels(np.mean(errors) / least[lit].mean()):+.2f}")
        yield f"{size}×{size}", f"{n_frames:,} × {trials}", *excess


def brightness() -> Rows:
    """mle over the photographs: 20 trials each up to 3 PPF, 2 above."""
    yield (
        "PPF",
        "total flux error",
        "least gain over pairwise (dB)",
        "95% intervals cover",
        "frames by belief propagation",
    )
    for ppf in (0.1, 1, 3, 6, 10, 15, 30):
        errors, gains, coverage, shares = [], [], [], []
        for name in PHOTOGRAPHS:
            flux, gain = mux.scene(name, ppf=ppf), []
            for frames in runs(flux, 20 if ppf <= 3 else 2):
                mle, pairwise = mux.reconstruct(frames), mux.reconstruct(frames, "pairwise")
                gain.append(mux.psnr(flux, mle.flux) - mux.psnr(flux, pairwise.flux))
                errors.append(mux.flux_error(flux, mle.flux))
                coverage.append(covered(flux, mle))
                shares.append(mle.approximate_share)
            gains.append(np.mean(gain))
        yield (
            ppf,
            f"{np.mean(errors):+.2%}",
            f"{min(gains):+.2f}",
            f"{np.mean(coverage):.1%}",
            f"{np.mean(shares):.0%}",
        )


def best_blur(flux: np.ndarray, frames: mux.Frames) -> float:
    """The PSNR of unclipped pairwise under the Gaussian blur that the truth shows to be best."""
    raw = mux.reconstruct(frames, "pairwise", clip=False).flux

    def loss(log_width: float) -> float:
        return -mux.psnr(flux, gaussian_filter(raw, np.exp(log_width)).clip(0))

    bounds = np.log([0.25, len(flux) / 4])
    fit = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.03})
    return -min(fit.fun, loss(-5))


def scores(flux: np.ndarray, n_frames: int, trials: int, method: str = "mle") -> np.ndarray:
    """The mean PSNR with no prior, the best blur, tv and learned."""
    found = []
    for frames in runs(flux, trials, n_frames):
        tv, learned = (mux.reconstruct(frames, method, prior=name) for name in ("tv", "learned"))
        assert tv.without_prior is not None
        plain, *smooth = (mux.psnr(flux, r.flux) for r in (tv.without_prior, tv, learned))
        found.append([plain, best_blur(flux, frames), *smooth])
    return np.mean(found, axis=0)


def priors() -> Rows:
    """PSNR in dB of mle: 5 trials at 32×32, and 2 at 128×128 with 400,000 frames."""
    yield "array", "scene", "no prior", "best blur", "tv", "learned"
    for size, n_frames, trials in ((32, FRAMES, 5), (128, 400_000, 2)):
        found = {
            name: scores(scene(name, size), n_frames, trials) for name in [*PHOTOGRAPHS, *DRAWN]
        }
        found["mean of the photographs"] = np.mean([found[name] for name in PHOTOGRAPHS], axis=0)
        for name in [*PHOTOGRAPHS, "mean of the photographs", *DRAWN]:
            yield f"{size}×{size}", name, *(f"{value:.1f}" for value in found[name])


def scarce() -> Rows:
    """PSNR in dB of pairwise, as the mean of one trial of each photograph."""
    yield (
        *("array", "photons a pixel", "no prior", "best blur", "tv", "learned"),
        *("tv − blur, least", "learned − tv, least"),
    )
    for size, photons in (128, 1), (128, 5), (128, 30), (512, 1), (512, 5), (1024, 1), (1024, 30):
        n_frames = photons * size**2 // 3
        found = np.array(
            [scores(mux.scene(name, shape=size), n_frames, 1, "pairwise") for name in PHOTOGRAPHS]
        )
        means = (f"{value:.1f}" for value in found.mean(axis=0))
        least = (f"{value:+.2f}" for value in np.diff(found)[:, 1:].min(axis=0))
        yield f"{size}×{size}", photons, *means, *least


def faint() -> Rows:
    """The share of a one-pixel star that stays on its pixel, on the sky of camera; 20 trials."""
    yield "height over the noise", "no prior", "tv", "learned"
    sky, place = mux.scene("camera"), (3, 26)
    noise = np.sqrt(mux.crb(sky, FRAMES)[place])
    for height in (2, 4, 8, 16):
        flux, found = sky.copy(), []
        flux[place] += height * noise
        for frames in runs(flux, 20):
            tv, learned = (mux.reconstruct(frames, prior=name) for name in ("tv", "learned"))
            assert tv.without_prior is not None
            found.append([r.flux[place] - sky[place] for r in (tv.without_prior, tv, learned)])
        yield f"{height} σ", *(f"{kept:.0%}" for kept in np.mean(found, axis=0) / (height * noise))


def backgrounds() -> Rows:
    """Every line fires alone in 0.2% to 3% of the frames; 10 trials, absolute scale."""
    yield "scene", "mle's total flux error", "mle over pairwise (dB)"
    dark = np.random.default_rng(0).uniform(0.002, 0.03, (2, 32))
    detector = mux.Detector(row_dark=dark[0], col_dark=dark[1])
    for name in PHOTOGRAPHS:
        flux, errors, gains = mux.scene(name), [], []
        for seed in range(10):
            frames = mux.simulate(flux, FRAMES, rng=seed, detector=detector)
            mle, pairwise = mux.reconstruct(frames), mux.reconstruct(frames, "pairwise")
            errors.append(mux.flux_error(flux, mle.flux))
            gains.append(mux.psnr(flux, mle.flux) - mux.psnr(flux, pairwise.flux))
        yield name, f"{np.mean(errors):+.2%}", f"{np.mean(gains):+.2f}"


TABLES = {
    table.__name__: table
    for table in (bound, large, brightness, backgrounds, priors, scarce, faint)
}

if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in TABLES]:
        sys.exit(f"no table {unknown[0]!r}; choose from {', '.join(TABLES)}")
    for table in [TABLES[name] for name in sys.argv[1:] or TABLES]:
        print(f"\n{table.__doc__}\n")
        for number, row in enumerate(table()):
            cells = list(map(str, row))
            print("| " + " | ".join(cells) + " |", flush=True)
            if not number:
                print("|---" * len(cells) + "|")
